"""Analysis of a loop whose gains are too high for its closed-loop matrix to hold them."""

from __future__ import annotations

import numpy as np
import scipy

from blocks.algebra.polynomials import Complex
from blocks.algebra.realization import Realization
from blocks.checks import Array
from blocks.controllers.law import Law


def loop_poles(plant: Realization, law: Law) -> Complex:
    """Return the poles, slowest first, of a plant without feedthrough under a law in shift form.

    Multiplying the gains into the loop would square their effect on rounding. So u stays a variable
    of its own, and the poles are those of a pencil on the states and inputs that obey the law.
    """
    z, n, m = law.basis, plant.order + law.basis.order, len(law.move)
    x, state, u = np.split(np.eye(n + m), [plant.order, n])
    signals = z.x.T @ state + z.y.T @ plant.c @ x + z.applied.T @ u
    loop = np.vstack([plant.a @ x + plant.b @ u, law.following @ signals, law.move @ signals])
    loop = scipy.linalg.lapack.dgebal(loop, scale=1, permute=0)[0]
    obeying = np.linalg.qr((loop[n:] - u).T, mode="complete")[0][:, m:]
    roots = scipy.linalg.eigvals(loop[:n] @ obeying, obeying[:n])
    return roots[np.argsort(-abs(roots), kind="stable")]


def diverges(plant: Realization, law: Law, setpoint: Array, horizon: int) -> bool:
    """Say whether the loop's error grows after a step. At the highest gains, only a run can tell."""
    x, state, u = np.zeros(plant.order), np.zeros(law.basis.order), np.zeros(len(law.move))
    errors = np.empty((2, 200 + horizon + 2 * law.basis.order))
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(errors.size):
            y = plant.c @ x
            u = law.move @ np.concatenate([state, setpoint, y, u])
            x, state = plant.a @ x + plant.b @ u, law.following @ np.concatenate([state, setpoint, y, u])
            errors.flat[k] = abs(y / setpoint - 1).max()
    early, late = errors.max(axis=1)
    return not late < 10 * early
