"""The saturated beam loop: a step, a 3-state controller on r and y, a saturation and the beam.

Here it is in loopblocks and written by hand. Each version takes a number of steps and returns y.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from blocks import DeltaGPC, Diagram, Saturation, Step
from blocks.checks import Array
from plants import flexible_beam

DT, LIMIT = 0.02, 10.0


def controller(weight: float = 0.002) -> DeltaGPC:
    """Return the δ GPC of the beam paper."""
    return DeltaGPC(flexible_beam(DT), horizon=30, control_horizon=7, weight=weight)


def diagram(weight: float = 0.002) -> Diagram:
    """Design the controller and build the loop."""
    loop = Diagram(DT)
    loop.add("setpoint", Step(1.0), out="r")
    loop.add("controller", controller(weight), r="r", y="y", out="v")
    loop.add("amplifier", Saturation(-LIMIT, LIMIT), u="v", out="u")
    loop.add("beam", flexible_beam(DT), u="u", out="y")
    return loop


@cache
def matrices() -> tuple[Array, ...]:
    """Return A, B, C of the beam, and then A, B, C, D of the controller."""
    beam, law = flexible_beam(DT).model, controller().to_control()
    return tuple(np.array(m) for m in (beam.a, beam.b, beam.c, law.A, law.B, law.C, law.D))


def numpy_loop(steps: int) -> Array:
    """Run the loop as one would write it in a script."""
    a, b, c, ac, bc, cc, dc = matrices()
    b, c, cc, dc = b[:, 0], c[0], cc[0], dc[0]
    x, xc, log = np.zeros(3), np.zeros(3), np.empty((steps, 4))
    for k in range(steps):
        y = c @ x
        seen = np.array([1.0, y])
        v = cc @ xc + dc @ seen
        u = min(max(v, -LIMIT), LIMIT)
        log[k] = 1.0, v, u, y
        x, xc = a @ x + b * u, ac @ xc + bc @ seen
    return log[:, 3]


def numba_loop() -> Callable[[int], Array]:
    """Return the loop written out in scalars and compiled, recording the same four signals."""
    from numba import njit

    @njit
    def run(log: Array, a: Array, b: Array, c: Array, ac: Array, bc: Array, cc: Array, dc: Array) -> None:
        x0 = x1 = x2 = z0 = z1 = z2 = 0.0
        for k in range(log.shape[1]):
            r, y = 1.0, c[0, 0] * x0 + c[0, 1] * x1 + c[0, 2] * x2
            v = cc[0, 0] * z0 + cc[0, 1] * z1 + cc[0, 2] * z2 + dc[0, 0] * r + dc[0, 1] * y
            u = min(max(v, -LIMIT), LIMIT)
            log[0, k], log[1, k], log[2, k], log[3, k] = r, v, u, y
            x0, x1, x2 = (
                a[0, 0] * x0 + a[0, 1] * x1 + a[0, 2] * x2 + b[0, 0] * u,
                a[1, 0] * x0 + a[1, 1] * x1 + a[1, 2] * x2 + b[1, 0] * u,
                a[2, 0] * x0 + a[2, 1] * x1 + a[2, 2] * x2 + b[2, 0] * u,
            )
            z0, z1, z2 = (
                ac[0, 0] * z0 + ac[0, 1] * z1 + ac[0, 2] * z2 + bc[0, 0] * r + bc[0, 1] * y,
                ac[1, 0] * z0 + ac[1, 1] * z1 + ac[1, 2] * z2 + bc[1, 0] * r + bc[1, 1] * y,
                ac[2, 0] * z0 + ac[2, 1] * z1 + ac[2, 2] * z2 + bc[2, 0] * r + bc[2, 1] * y,
            )

    def loop(steps: int) -> Array:
        run(log := np.empty((4, steps)), *matrices())
        return log[3]

    return loop
