"""Monte Carlo comparisons, sweeps and the figures."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import beam_loop
from benchmarks.harness import Row, agree, in_new_process, installed
from blocks import Saturation, WhiteNoise
from plants import flexible_beam
from scenarios import compare, sweep

_SETUP = "from benchmarks.studies import beam_loop, noise_runs; beam_loop.matrices()"


def noise_runs(runs: int, engine: str = "auto") -> Any:
    """Compare one controller with nothing, over noise runs of 1,000 steps of the saturated beam loop."""
    return compare(
        flexible_beam(),
        {"δ GPC": beam_loop.controller()},
        steps=1000,
        runs=runs,
        reference=1.0,
        actuator=Saturation(-beam_loop.LIMIT, beam_loop.LIMIT),
        noise=WhiteNoise(1e-5),
        engine=engine,
    )


def monte_carlo() -> Iterator[Row]:
    """Noise runs with metrics, each study in a fresh interpreter so that it pays for its compilation."""
    agree("the numpy loop", beam_loop.numpy_loop(1000), beam_loop.diagram().simulate(steps=1000)["y"])
    for runs, engine, target in ((1000, "compiled", 4), (10_000, "numba", 20)):
        if engine != "numba" or installed("numba"):
            by_hand = "for _ in range(200): beam_loop.numpy_loop(1000)"
            turns = [
                [in_new_process(_SETUP, s)[0] for s in (f"noise_runs({runs}, {engine!r})", by_hand)]
                for _ in range(3)
            ]
            ours, one = np.min(turns, axis=0) / (1, 200)
            yield Row(
                f"{runs:,} noise runs, {engine} engine: `compare`, numpy loop", ours, one * runs, "s", target
            )
    small, large = (in_new_process(_SETUP, f"noise_runs({runs}, 'compiled')") for runs in (1000, 10_000))
    yield Row("Time of 1,000 and 10,000 runs", small[0], large[0], "s", at_most=12)
    yield Row("Memory of 1,000 and 10,000 runs", small[1] / 1e6, large[1] / 1e6, "MB", at_most=12)


def cores() -> Iterator[Row]:
    """A sweep on two cores and on one. This is wall-clock time, with the workers' start included."""
    grid, times, results = {"weight": np.geomspace(0.001, 0.1, 200)}, [], []
    for workers in (2, 1):
        start = time.perf_counter()
        results.append(
            sweep(beam_loop.diagram, grid, steps=150_000, workers=workers, engine="compiled", progress=False)
        )
        times.append(time.perf_counter() - start)
    agree("the sweep on two cores", results[0].metrics["iae"], results[1].metrics["iae"], 0)
    yield Row(
        "Sweep of 200 points by 150,000 steps, wall clock: two cores, one",
        times[0],
        times[1],
        "s",
        at_least=1.6,
    )


def figures() -> Iterator[Row]:
    """`loopblocks figures`, on the wall clock."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "scenarios.cli", "figures", "--out", folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        yield Row(
            "`loopblocks figures`, wall clock, and a minute", time.perf_counter() - start, 60, "s", at_least=1
        )
