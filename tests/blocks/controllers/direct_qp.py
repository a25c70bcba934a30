"""The reference QP of the controllers' tests. It shares nothing with DAQP."""

import numpy as np
import scipy


def least_squares_within(matrix, target, rows, low, high):
    """Minimise ‖matrix·v − target‖ with low ≤ rows·v ≤ high, or return None if no v meets them.

    Lawson and Hanson's reduction to non-negative least squares finds the active rows.
    """
    q, root = np.linalg.qr(matrix)
    to_v = np.linalg.inv(root)
    best = to_v @ (q.T @ target)
    sides, floors = np.vstack([rows, -rows]) @ to_v, np.r_[low - rows @ best, rows @ best - high]
    sides, floors = sides[np.isfinite(floors)], floors[np.isfinite(floors)]
    if (floors <= 0).all():
        return best
    system = np.vstack([sides.T, floors])
    active = scipy.optimize.nnls(system, np.eye(len(system))[-1], maxiter=20_000)[0] > 0
    step = np.linalg.lstsq(sides[active], floors[active], rcond=1e-11)[0]
    return best + to_v @ step if (sides @ step >= floors - 1e-8).all() else None
