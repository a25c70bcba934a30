"""The LQ problem solved in state space, with none of PredictiveLQ's polynomials."""

import numpy as np
import scipy

from tests.blocks.controllers.direct_qp import least_squares_within


def velocity_form(model, weight):
    """Return A, B, the Riccati solution and the gain for the state [Δx, y − r] and the input Δu."""
    n = model.order
    a = np.block([[model.a, np.zeros((n, 1))], [model.c @ model.a, 1]])
    b = np.vstack([model.b, model.c @ model.b])
    p = scipy.linalg.solve_discrete_are(a, b, np.diag([0.0] * n + [1.0]), [[weight]])
    return a, b[:, 0], p, np.linalg.solve(weight + b.T @ p @ b, b.T @ p @ a)[0]


def riccati_step(model, weight, steps):
    """Return Δu and y after a unit step of the setpoint."""
    a, b, _, k = velocity_form(model, weight)
    x, rows = -np.eye(len(a))[-1], []
    for _ in range(steps):
        rows.append((-k @ x, 1 + x[-1]))
        x = a @ x - b * (k @ x)
    return np.array(rows).T


def constrained_step(model, weight, limits, moves=150):
    """Return the optimal Δu after a unit step, from one QP over `moves` moves, or None if infeasible.

    The moves depart from a stabilising law, so that an unstable plant's predictions stay finite.
    """
    a, b, p, k = velocity_form(model, weight)
    x, du, y = np.zeros((len(a), moves + 1)), [], []
    x[-1, -1] = -1
    for free in np.eye(moves, moves + 1):
        du.append(free - k @ x)
        x = a @ x + np.outer(b, du[-1])
        y.append(x[-1])
    du, e = np.array(du), -np.array(y)
    one = np.eye(moves + 1)[-1]
    rows = np.vstack([du.cumsum(axis=0), du, one - e, e])
    ends = np.repeat([limits.bounds(kind, 1) for kind in ("u", "du", "y", "e")], moves, axis=0)[:, :, 0]
    values, vectors = np.linalg.eigh(p)
    cost = np.vstack([np.sqrt(weight) * du, e[:-1], np.sqrt(abs(values))[:, None] * vectors.T @ x])
    best = least_squares_within(cost[:, :-1], -cost[:, -1], rows[:, :-1], *(ends.T - rows[:, -1]))
    return None if best is None else du @ np.append(best, 1)
