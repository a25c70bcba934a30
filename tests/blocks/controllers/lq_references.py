"""The LQ problem solved in state space, with none of PredictiveLQ's polynomials."""

import numpy as np
import scipy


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
    rows = []
    for kind, signal in {"u": du.cumsum(axis=0), "du": du, "y": one - e, "e": e}.items():
        (low,), (high,) = limits.bounds(kind, 1)
        rows += [signal - low * one] if np.isfinite(low) else []
        rows += [high * one - signal] if np.isfinite(high) else []
    cost = weight * du.T @ du + e[:-1].T @ e[:-1] + x.T @ p @ x
    # Lawson and Hanson's least-distance programme, by non-negative least squares.
    whiten = np.linalg.inv(np.linalg.cholesky(cost[:-1, :-1])).T
    best = np.append(-np.linalg.solve(cost[:-1, :-1], cost[:-1, -1]), 1)
    system = np.vstack([(np.vstack(rows)[:, :-1] @ whiten).T, -np.vstack(rows) @ best])
    residual = system @ scipy.optimize.nnls(system, one, maxiter=20_000)[0] - one
    if abs(residual[-1]) < 1e-4:
        return None
    return du @ (best - np.append(whiten @ residual[:-1] / residual[-1], 0))
