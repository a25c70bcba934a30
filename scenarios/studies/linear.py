"""The linear loop inside a diagram: what it does while no limit acts."""

from __future__ import annotations

import math

import numpy as np

from blocks import PID, Block, Constant, Diagram, Gain, LoopblocksError, RateLimit, Result, Saturation, Sum
from blocks.algebra import margins, response
from blocks.algebra.realization import Realization
from blocks.basic.system import LinearBlock, spans
from blocks.controllers.controller import LinearController
from blocks.engine.context import Context
from blocks.engine.linearize import linearize
from blocks.engine.wiring import Placement, Wiring
from plants import ODE, Plant
from scenarios.studies.metrics import rows

# Names that no user's block or signal has.
_PROBE, _UNDISTURBED = "\0probe", "\0y"


def sensitivity(diagram: Diagram, result: Result) -> Realization | None:
    """Return the system from a disturbance on `y` to `y`, with every state of the loop.

    Saturations and rate limits pass their input, a constrained controller runs its linear law and
    a differential equation is linearised. Any other nonlinear block in the loop, several rates or
    no loop at all give None. `result` tells the widths of the signals.
    """
    inside = _downstream(diagram._wiring)
    if "y" not in result or not any("y" in placed.writes().values() for placed in inside.values()):
        return None
    widths = {name: len(rows(signal)) for name, signal in result.items()} | {_PROBE: len(rows(result["y"]))}
    wiring = Wiring(diagram.dt)
    try:
        for name, placed in inside.items():
            block = _small_signal(placed, diagram.dt * placed.every, widths)
            signals = {port: signal for port, signal in placed.reads().items() if port in block.inputs}
            for port, signal in placed.writes().items():
                signals |= {port: _UNDISTURBED if signal == "y" else signal} if port in block.outputs else {}
            wiring.add(name, block, signals, placed.every)
        wiring.add(_UNDISTURBED, Sum("++"), {"a": _UNDISTURBED, "b": _PROBE, "out": "y"}, None)
        for signal in wiring.unwritten():
            wiring.add(f"\0source {signal}", Constant(np.zeros(widths[signal])), {"out": signal}, None)
        return margins.without_idle_modes(linearize(wiring, [_PROBE], ["y"])[0])
    except LoopblocksError:
        return None


def robustness(system: Realization | None, peak: bool = True) -> dict[str, float]:
    """Return the metrics `stable` and `peak_sensitivity` of what `sensitivity` gave."""
    if system is None:
        return {"stable": math.nan, "peak_sensitivity": math.nan}
    stable = response.decays(system)
    height = margins.peak_gain(system) if stable and peak else math.nan
    return {"stable": float(stable), "peak_sensitivity": height}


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
