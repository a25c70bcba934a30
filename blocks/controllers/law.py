"""A linear control law, and the plan that a predictive controller makes around it.

A design writes every quantity as a matrix that gives it from z = [x, r, y, d, applied]: the
controller's state and its inputs, as deviations from the operating point. Sums and products of
such matrices then read like the equations of the paper.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from blocks.algebra.realization import Realization
from blocks.checks import Array


class Basis:
    """The matrices `x`, `r`, `y`, `d` and `applied`, which each pick their part of z.

    With `preview`, r holds the setpoint now and at that many later samples.
    """

    def __init__(
        self, order: int, inputs: int, outputs: int, *, preview: int = 0, disturbances: int = 0
    ) -> None:
        self.order, self.preview = order, preview
        sizes = {"r": (preview + 1) * outputs, "y": outputs, "d": disturbances, "applied": inputs}
        self.ports = {port: size for port, size in sizes.items() if size}
        self.size = order + sum(sizes.values())
        ends = np.cumsum([order, *sizes.values()])[:-1]
        self.x, self.r, self.y, self.d, self.applied = np.split(np.eye(self.size), ends)

    def setpoints(self, samples: range) -> Array:
        """Return the setpoints that many samples ahead, stacked. The last one known is held."""
        known = np.split(self.r, self.preview + 1)
        return np.vstack([known[min(sample, self.preview)] for sample in samples])


@dataclass(frozen=True, eq=False)
class Law:
    """u = move·z and x⁺ = following·z, from x = `x0`. `move` cannot depend on `applied`.

    A law in δ form is `incremental`: then x⁺ = x + following·z.
    """

    basis: Basis
    move: Array
    following: Array
    x0: Array | None = None
    incremental: bool = False

    def realization(self) -> Realization:
        """Return the system from [r, y, d, applied] to u."""
        n = self.basis.order
        build = Realization.from_increment if self.incremental else Realization
        return build(self.following[:, :n], self.following[:, n:], self.move[:, :n], self.move[:, n:])


@dataclass(frozen=True, eq=False)
class Forecast:
    """A signal over the horizon, sample after sample: free·z + forced·w.

    The free part is what the unconstrained optimum gives, and w is the departure from it.
    """

    free: Array
    forced: Array


@dataclass(frozen=True, eq=False)
class Plan:
    """What a predictive controller can do about limits: depart from its optimum by w, at the cost ‖root·w‖².

    Attributes
    ----------
    u
        The inputs from now on. The first is the one to apply.
    y
        The outputs from the next sample on.
    setpoints
        The setpoint for each row of y, from z.
    previous
        The last applied input, from z. Only a limit on du needs it.
    spare
        How many entries at the end of w stay zero unless the limits cannot be met otherwise.
    reserve
        The share of the limits on u that the last planned input leaves unused.
    """

    root: Array
    u: Forecast
    y: Forecast
    setpoints: Array
    previous: Array | None = None
    spare: int = 0
    reserve: float = 0.0

    def forecast(self, kind: str) -> Forecast:
        """Return the forecast of "u", "du", "y" or "e"."""
        if kind == "e":
            return Forecast(self.setpoints - self.y.free, -self.y.forced)
        if kind != "du":
            return self.u if kind == "u" else self.y
        assert self.previous is not None
        free, forced, m = self.u.free, self.u.forced, len(self.previous)
        return Forecast(
            free - np.vstack([self.previous, free[:-m]]), forced - np.vstack([0 * forced[:m], forced[:-m]])
        )
