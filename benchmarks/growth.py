"""Time and memory at ten times the usual size. Linear growth gives a ratio of 10."""

from __future__ import annotations

import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Row, in_new_process, installed, race
from blocks import Delay, Diagram, Filter, Sine

_SETUP = "from benchmarks import beam_loop, growth; loop = beam_loop.diagram(); loop.simulate(steps=100)"


def chain(blocks: int) -> Diagram:
    """Return a sine through a chain of lags, each with feedthrough."""
    diagram = Diagram(1)
    diagram.add("source", Sine(frequency=0.01), out="0")
    for i in range(blocks):
        diagram.add(f"lag {i}", Filter([0.9], [1, -0.1]), u=str(i), out=str(i + 1))
    return diagram


def delay(samples: int) -> Diagram:
    """Return a sine through one delay."""
    diagram = Diagram(1)
    diagram.add("source", Sine(frequency=0.01), out="u")
    diagram.add("delay", Delay(samples), u="u", out="y")
    return diagram


def _tenfold(work: str, statement: str, size: int) -> Iterator[Row]:
    small, large = (
        min(in_new_process(_SETUP, statement.format(n)) for _ in range(2)) for n in (size, 10 * size)
    )
    yield Row(f"Time of {work}", small[0], large[0], "s", at_most=12)
    yield Row(f"Memory of {work}", small[1] / 1e6, large[1] / 1e6, "MB", at_most=12)


def growth() -> Iterator[Row]:
    """Steps, blocks and the length of a delay."""
    run = "loop.simulate(steps={}, engine='compiled', progress=False"
    yield from _tenfold("10⁶ and 10⁷ steps", f"{run})", 10**6)
    one, four = (in_new_process(_SETUP, f"{run.format(10**7)}, record={r})")[1] / 1e7 for r in (["y"], None))
    yield Row("Memory a sample with one signal recorded, and with all four", one, four, "bytes")
    yield from _tenfold(
        "200 and 2,000 blocks, built and run for 1,000 steps", "growth.chain({}).simulate(steps=1000)", 200
    )
    steps = 500_000
    times = race({str(n): partial(delay(n).simulate, steps, engine="compiled") for n in (1000, 10_000)})
    short, long = (seconds / steps * 1e6 for seconds in times.values())
    yield Row("A step with a delay of 1,000 and of 10,000 samples", short, long, "µs", at_most=1.2)


def interrupt() -> Iterator[Row]:
    """How long an endless run goes on after Ctrl-C, on the wall clock."""
    for engine in ("reference", "compiled", "numba")[: 2 + installed("numba")]:
        code = (
            f"{_SETUP}; loop.simulate(steps=100, record=[], engine={engine!r}); print(flush=True)\n"
            f"try: loop.simulate(steps=10**14, record=[], engine={engine!r}, progress=False)\n"
            "except KeyboardInterrupt: print(flush=True)"
        )
        with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as process:
            assert process.stdout
            process.stdout.readline()
            time.sleep(1)
            start = time.perf_counter()
            process.send_signal(signal.SIGINT)
            process.stdout.readline()
            waited = time.perf_counter() - start
        yield Row(
            f"Stopping the {engine} engine with Ctrl-C, and a fifth of a second",
            waited * 1e3,
            200,
            "ms",
            at_least=1,
        )
