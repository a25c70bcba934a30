"""The one place that calls the quadratic-programming solver, DAQP."""

from __future__ import annotations

import numpy as np
import scipy

from blocks.checks import Array

#: What DAQP takes for infinity.
UNBOUNDED = 1e30
#: How far a row may be outside its bounds and still count as met. Rows come scaled to their limits.
TOLERANCE = 1e-10


def whitening(root: Array) -> Array:
    """Return the matrix W with ‖root·W·ω‖ = ‖ω‖ for every ω."""
    if not root.shape[1]:
        return np.empty((0, 0))
    triangle = np.linalg.qr(root, mode="r")
    return scipy.linalg.solve_triangular(triangle, np.eye(len(triangle)))


class LeastDeparture:
    """Finds the w of least ‖root·w‖ with lower ≤ rows·w ≤ upper, for bounds that change.

    The solver is set up once, and each solve starts from the limits that were active in the last.
    A `switched` solver is told each time how many leading entries of w are free, and pins the rest at 0.
    """

    def __init__(self, root: Array, rows: Array, *, switched: bool = False) -> None:
        import daqp

        self._to_w = whitening(root)
        rows = rows @ self._to_w
        reach = np.linalg.norm(rows, axis=1)
        moves = reach > 1e-11 * reach.max(initial=0)
        # A row that w cannot move is met or not, whatever the solver does.
        self._fixed, self._moved = None if moves.all() else ~moves, moves
        self._count, self._solver = len(rows), None
        self._pins = len(self._to_w) * switched  # W is triangular, so pinning ω's tail pins w's.
        if moves.any():
            scale = float(np.exp(np.log(reach[moves]).mean()))
            self._to_w /= scale
            size, bound = len(self._to_w), np.ones(self._pins + moves.sum())
            self._solver = daqp.Model()
            self._solver.setup(np.eye(size), None, rows[moves] / scale, bound, -bound)
            self._solver.settings = {"primal_tol": TOLERANCE, "iter_limit": 1000 + 20 * len(rows)}
            self._cold = np.zeros(len(bound), dtype=np.intc)
        self._multipliers = np.zeros(self._pins + moves.sum())

    def solve(self, lower: Array, upper: Array, free: int | None = None) -> Array | None:
        """Return w, or its `free` entries if switched, or None if the bounds cannot be met."""
        if self._fixed is not None:
            if max(lower[self._fixed].max(), -upper[self._fixed].min()) > TOLERANCE:
                return None
            lower, upper = lower[self._moved], upper[self._moved]
        if (solver := self._solver) is None:
            return np.zeros(len(self._to_w))[:free]
        if self._pins:
            pins = np.full(self._pins, UNBOUNDED)
            pins[free:] = 0
            lower, upper = np.concatenate((-pins, lower)), np.concatenate((pins, upper))
        for start in (None, self._cold):  # A warm start can fail where a cold one does not.
            if solver.update(None, None, None, upper, lower, start) >= 0:
                solution, _, flag, info = solver.solve()
                if flag > 0:
                    self._multipliers = info["lam"]
                    return self._to_w.dot(solution)[:free]
        return None

    def pressure(self) -> Array:
        """Return how hard each row pushed on the last solution: the size of its multiplier."""
        pressure = np.zeros(self._count)
        pressure[self._moved] = abs(self._multipliers[self._pins :])
        return pressure
