"""Riccati equations for control gains, over a finite and an infinite horizon.

Equation numbers are those of Błachuta, "On fast state-space algorithms for predictive control".
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy

from blocks.checks import Array
from blocks.errors import DesignError

#: Where b′Pb is this many times λ, the subtraction in (10) loses digits and a factor of P takes over.
_CANCELLATION = 1e4


class Gains(NamedTuple):
    """The law for each free move j, the present one first: uⱼ = −k[j]·A xⱼ.

    Departing from it by w costs curvature[j]·w², where curvature[j] is the λ + b′Pⱼ₊₁b of (24).
    """

    k: Array
    curvature: Array


def look_ahead(a: Array, d: Array, k: int) -> Array:
    """Return d_{k−1} of (11), which gives the output k − 1 samples after a state."""
    for _ in range(k - 1):
        d = d @ a
    return d


def riccati_gains(a: Array, b: Array, d: Array, n: int, nu: int, lam: float) -> Gains:
    """Return the gains (24) from the Lyapunov steps (9) and the Riccati steps (10).

    `d` is d_{k−1}, and `n`, `nu` and `lam` are N, Nᵤ and λ. The last P that is needed is P₁.
    """
    p = stage = d[:, None] * d
    for _ in range(n - nu):
        p = a.T @ p @ a + stage  # (9)
    gains, curvatures = [], []
    for j in reversed(range(nu)):
        s = p @ b
        curvatures.append(lam + b @ s)
        if not 0 < curvatures[-1] <= _CANCELLATION * lam:
            return _square_root_gains(a, b, d, n, nu, lam)
        gains.append(s / curvatures[-1])  # (24)
        if j:
            p = a.T @ (p - s[:, None] * gains[-1]) @ a + stage  # (10)
            p = (p + p.T) / 2
    return Gains(np.array(gains[::-1]), np.array(curvatures[::-1]))


def _square_root_gains(a: Array, b: Array, d: Array, n: int, nu: int, lam: float) -> Gains:
    """Run (9) and (10) on S, where P = S′S. Nothing is subtracted, and with λ = 0 the rank of P is kept."""
    root = d[None]
    for _ in range(n - nu):
        root = np.linalg.qr(np.vstack([root @ a, d]), mode="r")
    effort = np.sqrt(lam) * np.eye(int(lam > 0), len(b) + 1)
    gains, curvatures = [], []
    for _ in range(nu):
        reach = root @ b
        curvatures.append(lam + reach @ reach)
        gains.append(reach @ root / curvatures[-1])
        triangle = np.linalg.qr(np.vstack([np.column_stack([reach, root @ a]), effort]), mode="r")
        root = np.vstack([triangle[1:, 1:], d])
    return Gains(np.array(gains[::-1]), np.array(curvatures[::-1]))


def lyapunov(a: Array, q: Array) -> Array:
    """Return the X with X = A X A′ + Q, for a stable A."""
    if not a.size:
        return q
    a, (scale, _) = scipy.linalg.matrix_balance(a, permute=False, separate=True)
    units = np.outer(scale, scale)
    x = units * scipy.linalg.solve_discrete_lyapunov(a, q / units, method="bilinear")
    return (x + x.T) / 2


def stabilising_solution(a: Array, b: Array, q: Array, r: Array, fault: str) -> Array:
    """Return the P = A′PA − A′PB(R + B′PB)⁻¹B′PA + Q whose law is stable. R may be singular.

    If there is none, the DesignError has the message `fault`.
    """
    if not a.size:
        return q
    for balanced in (True, False):
        with suppress(ValueError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            start = scipy.linalg.solve_discrete_are(a, b, (q + q.T) / 2, (r + r.T) / 2, balanced=balanced)
            if (p := _refined(a, b, q, r, start)) is not None:
                return p
    raise DesignError(fault)


def _refined(a: Array, b: Array, q: Array, r: Array, p: Array) -> Array | None:
    """Return P after Newton's steps have settled, or None if they do not or its law is not stable."""
    last = np.inf
    for _ in range(40):
        gain = np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)
        loop = a - b @ gain
        if abs(np.linalg.eigvals(loop)).max() > 1 - 1e-9:
            return None
        step = lyapunov(loop.T, loop.T @ p @ loop - p + gain.T @ r @ gain + q)
        p = p + step
        change = abs(step).max() / (abs(p).max() or 1.0)
        if change < 1e-13 or 0.9 * last < change < 1e-6:
            return p
        last = change
    return None
