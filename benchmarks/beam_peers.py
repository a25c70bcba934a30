"""The saturated beam loop in other simulators. Each function builds it, and returns one that runs it."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Callable

import numpy as np

from benchmarks.beam_loop import DT, LIMIT, matrices
from blocks.checks import Array

Runner = Callable[[], Array]


def python_control(steps: int) -> Runner:
    """`interconnect` with `input_output_response`."""
    import control

    a, b, c, *law = matrices()
    parts = [
        control.ss(*law, DT, inputs=["r", "y"], outputs="v"),
        control.nlsys(None, lambda t, x, v, _: np.clip(v, -LIMIT, LIMIT), inputs="v", outputs="u", dt=DT),
        control.ss(a, b, c, 0, DT, inputs="u", outputs="y"),
    ]
    loop = control.interconnect(parts, inputs="r", outputs=["y", "u", "v"])
    return lambda: control.input_output_response(loop, np.arange(steps) * DT, 1.0).outputs[0]


def pathsim(steps: int) -> Runner:
    """PathSim's discrete blocks read each other one sample late.

    The beam therefore reports its next output, CA·x + CB·u, which makes up for that sample.
    """
    from pathsim import Connection, Simulation
    from pathsim.blocks import Clip, Constant, DiscreteStateSpace, Scope

    a, b, c, *law = matrices()
    setpoint, clip, scope = Constant(1.0), Clip(-LIMIT, LIMIT), Scope()
    controller, beam = DiscreteStateSpace(*law, T=DT), DiscreteStateSpace(a, b, c @ a, c @ b, T=DT)
    wires = [
        Connection(setpoint, controller[0]),
        Connection(beam, controller[1], scope[0]),
        Connection(controller, clip, scope[1]),
        Connection(clip, beam, scope[2]),
    ]
    simulation = Simulation([setpoint, controller, clip, beam, scope], wires, dt=DT, log=False)

    def run() -> Array:
        simulation.run((steps - 1) * DT, reset=True)
        return np.r_[0, scope.read()[1][0]][:steps]

    return run


def bdsim(steps: int) -> Runner:
    """bdsim's clock first ticks at t = dt, so its log is one sample late."""
    import bdsim

    a, b, c, *law = matrices()
    with contextlib.redirect_stdout(io.StringIO()):
        simulator = bdsim.BDSim(
            sysargs=False, graphics=False, progress=False, quiet=True, banner=False, toolboxes=False
        )
        loop = simulator.blockdiagram()
        clock = loop.clock(DT, "s")
        controller, beam = loop.LTI_SS_S(clock, *law), loop.LTI_SS_S(clock, a, b, c)
        clip = loop.CLIP(min=-LIMIT, max=LIMIT)
        loop.connect(loop.CONSTANT(1.0), controller[0])
        loop.connect(beam, controller[1])
        loop.connect(controller, clip)
        loop.connect(clip, beam)
        loop.compile(verbose=False)

    def run() -> Array:
        with contextlib.redirect_stdout(io.StringIO()):
            out = simulator.run(loop, T=steps * DT, dt=DT, watch=[beam, clip, controller])
        return np.asarray(out.y)[1:, 0]

    return run


def pysimblocks(steps: int) -> Runner:
    """pySimBlocks' state-space block has no feedthrough, so a gain and a sum supply the controller's."""
    from pySimBlocks import Model, SimulationConfig, Simulator
    from pySimBlocks.blocks.operators import Gain, Mux, Saturation, Sum
    from pySimBlocks.blocks.sources import Constant
    from pySimBlocks.blocks.systems import LinearStateSpace

    a, b, c, ac, bc, cc, dc = matrices()

    def run() -> Array:
        model = Model("beam")
        for block in (
            Constant("r", [[1.0]]),
            Mux("seen", 2),
            LinearStateSpace("law", ac, bc, cc),
            Gain("direct", dc, Gain.MULT_LEFT),
            Sum("v", "++"),
            Saturation("u", -LIMIT, LIMIT),
            LinearStateSpace("beam", a, b, c),
        ):
            model.add_block(block)
        for wire in (
            *("r out seen in1", "beam y seen in2", "seen out law u", "seen out direct in"),
            *("law y v in1", "direct out v in2", "v out u in", "u out beam u"),
        ):
            model.connect(*wire.split())
        logged = ["beam.outputs.y", "u.outputs.out", "v.outputs.out"]
        logs = Simulator(model, SimulationConfig(DT, (steps - 1) * DT, logging=logged)).run()
        return np.ravel(logs[logged[0]])

    return run


#: Each peer's module and builder, by name.
PEERS = {
    "python-control": ("control", python_control),
    "PathSim": ("pathsim", pathsim),
    "bdsim": ("bdsim", bdsim),
    "pySimBlocks": ("pySimBlocks", pysimblocks),
}
