"""Linear and saturated loops against other simulators and against hand-written code."""

from __future__ import annotations

import compileall
from collections.abc import Iterator
from importlib import import_module

import numpy as np
import scipy

from benchmarks import beam_loop, gains
from benchmarks.beam_peers import PEERS
from benchmarks.harness import Row, agree, in_new_process, installed, race
from blocks import Diagram, Table
from plants import StateSpace


def beam() -> Iterator[Row]:
    """The saturated beam loop, with the default install."""
    loop, long, short = beam_loop.diagram(), 100_000, 2000
    runners = {name: build(short) for name, (module, build) in PEERS.items() if installed(module)}
    runners["numpy loop"] = lambda: beam_loop.numpy_loop(short)
    ours = loop.simulate(steps=long, engine="compiled")
    assert abs(ours["v"]).max() > beam_loop.LIMIT
    for name, run in runners.items():
        agree(name, run(), ours["y"])
    times = race(
        {
            "ours": lambda: loop.simulate(steps=long, engine="compiled"),
            "built": lambda: beam_loop.diagram().simulate(steps=short),
            **runners,
        }
    )
    for name in runners:
        target = {"python-control": 150, "numpy loop": 5}.get(name)
        yield Row(
            f"Beam loop: loopblocks, {name}",
            times["ours"] / long * 1e6,
            times[name] / short * 1e6,
            "µs",
            target,
        )
    work = "Design, build and run 2,000 steps: loopblocks, numpy loop"
    yield Row(work, times["built"] * 1e3, times["numpy loop"] * 1e3, "ms", at_least=1)


def numba() -> Iterator[Row]:
    """The same loop for a million steps under numba, and what its compilation costs."""
    if not installed("numba"):
        return
    loop, by_hand, steps = beam_loop.diagram(), beam_loop.numba_loop(), 10**6
    agree("the numba loop", by_hand(steps), loop.simulate(steps=steps, engine="numba")["y"])
    times = race({"ours": lambda: loop.simulate(steps=steps, engine="numba"), "hand": lambda: by_hand(steps)})
    yield Row(
        "Beam loop, 10⁶ steps: numba by hand, loopblocks",
        times["hand"] * 1e3,
        times["ours"] * 1e3,
        "ns",
        at_most=3,
    )
    setup = "from benchmarks import beam_loop; loop = beam_loop.diagram(); beam_loop.matrices()"
    starts = ("beam_loop.numba_loop()(10)", "loop.simulate(steps=10, engine='numba')")
    hand, ours = (in_new_process(setup, start)[0] for start in starts)
    yield Row("Importing numba and compiling: by hand, loopblocks", hand, ours, "s")


def dense() -> Iterator[Row]:
    """A dense plant of 200 states."""
    rng, steps = np.random.default_rng(0), 10_000
    a, b, c, u = (
        rng.normal(size=(200, 200)) / 16,
        rng.normal(size=(200, 1)),
        rng.normal(size=(1, 200)),
        rng.normal(size=steps),
    )
    loop = Diagram(1)
    loop.add("input", Table(u), out="u")
    loop.add("plant", StateSpace(a, b, c), u="u", out="y")
    runners = {
        "ours": lambda: loop.simulate(steps=steps)["y"],
        "dlsim": lambda: scipy.signal.dlsim((a, b, c, 0, 1), u)[1][:, 0],
    }
    agree("dlsim", runners["dlsim"](), runners["ours"]())
    ours, theirs = (seconds / steps * 1e6 for seconds in race(runners).values())
    yield Row("Dense plant, 200 states: loopblocks, `scipy.signal.dlsim`", ours, theirs, "µs", at_least=1)


def chandrasekhar() -> Iterator[Row]:
    """The state-space GPC gain over 200 samples, by the two recursions."""
    for order, target in ((50, None), (200, 30)):
        runners = {"fast": gains.chandrasekhar(order), "slow": gains.riccati(order)}
        agree("the Riccati gain", runners["slow"](), runners["fast"]())
        fast, slow = (seconds * 1e3 for seconds in race(runners).values())
        yield Row(f"GPC gain at order {order}: Chandrasekhar, Riccati", fast, slow, "ms", target)


def imports() -> Iterator[Row]:
    """Importing, in a fresh interpreter, from bytecode as after any `pip install`."""
    for package in ("blocks", "plants"):
        compileall.compile_dir(import_module(package).__path__[0], quiet=1)
    rounds = [
        [in_new_process("", f"import {names}")[0] for names in ("blocks, plants", "control")]
        for _ in range(5)
    ]
    ours, theirs = np.min(rounds, axis=0)
    yield Row("`import blocks, plants`, `import control`", ours, theirs, "s", at_least=3)
