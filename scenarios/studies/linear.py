"""The linear loop inside a diagram: what it does while no limit acts."""

from __future__ import annotations

import math

import numpy as np

from blocks import PID, Block, Constant, Diagram, Gain, LoopblocksError, RateLimit, Result, Saturation, Sum
from blocks.algebra import margins, response
from blocks.algebra.loop import Loop
from blocks.basic.system import LinearBlock, spans
from blocks.controllers.controller import LinearController
from blocks.engine.context import Context
from blocks.engine.linearize import linearize
from blocks.engine.wiring import Placement, Wiring
from plants import ODE, Plant
from scenarios.studies.metrics import rows

# Names that no user's block or signal has.
_PROBE, _UNDISTURBED, _CUT = "\0probe", "\0y", "\0cut"


def linear_loop(diagram: Diagram, result: Result) -> Loop | None:
    """Return the loop from a disturbance on `y` to `y`, with all its states.

    Saturations and rate limits pass their input, a constrained controller runs its linear law and
    a differential equation is linearised. Any other nonlinear block in the loop, several rates or
    no loop at all give None. `result` tells the widths of the signals.
    """
    inside = _downstream(diagram._wiring)
    written = {signal for placed in inside.values() for signal in placed.writes().values()}
    if "y" not in result or "y" not in written:
        return None
    cut = [signal for signal in ("v", "u") if signal in written][:1]
    renamed = {"y": _UNDISTURBED} | dict.fromkeys(cut, _CUT)
    widths = {name: len(rows(signal)) for name, signal in result.items()} | {_PROBE: len(rows(result["y"]))}
    wiring = Wiring(diagram.dt)
    try:
        for name, placed in inside.items():
            block = _small_signal(placed, diagram.dt * placed.every, widths)
            signals = {port: signal for port, signal in placed.reads().items() if port in block.inputs}
            for port, signal in placed.writes().items():
                signals |= {port: renamed.get(signal, signal)} if port in block.outputs else {}
            wiring.add(name, block, signals, placed.every)
        wiring.add(_UNDISTURBED, Sum("++"), {"a": _UNDISTURBED, "b": _PROBE, "out": "y"}, None)
        for signal in wiring.unwritten():
            wiring.add(f"\0source {signal}", Constant(np.zeros(widths[signal])), {"out": signal}, None)
        opened = linearize(wiring, [*cut, _PROBE], [_CUT] * len(cut) + ["y"])[0]
        return Loop(opened, sum(widths[signal] for signal in cut))
    except LoopblocksError:
        return None


def robustness(loop: Loop | None, peak: bool = True) -> dict[str, float]:
    """Return the metrics `stable` and `peak_sensitivity`."""
    if loop is None or loop.doubtful:
        return {"stable": math.nan, "peak_sensitivity": math.nan}
    height = margins.peak_gain(loop.system, loop.idle) if loop.stable and peak else math.nan
    return {"stable": float(loop.stable), "peak_sensitivity": height}


def grows(loop: Loop | None, steps: int) -> bool:
    """Say whether a mode of the loop grows by a quarter or more over a run."""
    return loop is not None and abs(loop.poles).max(initial=0) > 1.25 ** (1 / steps) and not loop.doubtful


def _downstream(wiring: Wiring) -> dict[str, Placement]:
    """Return the blocks that `y` acts on. The others, such as a noise filter, are outside the loop."""
    readers: dict[str, list[str]] = {}
    for name, placed in wiring.blocks.items():
        for signal in placed.reads().values():
            readers.setdefault(signal, []).append(name)
    found: dict[str, Placement] = {}
    pending = ["y"]
    while pending:
        for name in readers.pop(pending.pop(), ()):
            found[name] = wiring.blocks[name]
            pending += found[name].writes().values()
    return found


def _small_signal(placed: Placement, dt: float, widths: dict[str, int]) -> Block:
    """Return a linear stand-in for a block, or the block itself."""
    block = placed.block
    if block.linear:
        return block
    if isinstance(block, Saturation | RateLimit):
        return Gain(1.0)
    if isinstance(block, ODE):
        return Plant(block.model)
    if not isinstance(block, LinearController | PID):
        return block
    needs = block.widths({port: widths[signal] for port, signal in placed.reads().items()})
    ports = {port: needs[port] for port in placed.reads()}
    system = block.realization(Context("controller", dt, ports | {"out": needs["out"]}))
    feedback = {port: ports[port] for port in ports if port != "r"}  # The setpoint may be a whole preview.
    columns = np.r_[tuple(spans(ports)[port] for port in feedback)]
    system = response.part(system, slice(needs["out"]), columns)
    return LinearBlock(system, feedback, {"out": needs["out"]}, dt=dt)
