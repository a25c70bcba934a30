"""Zeros and steady-state gains of a realisation."""

from __future__ import annotations

import numpy as np
import scipy

from blocks.algebra.characteristic import transfer_function
from blocks.algebra.exact import affordable
from blocks.algebra.polynomials import Complex
from blocks.algebra.realization import Realization
from blocks.algebra.response import Fingerprint, delay, integrators, part
from blocks.algebra.staircase import balance, minimal, norms
from blocks.checks import Array

_RANK = 1e-11


def _deflate(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array, Array, Array]:
    """Return a system with the same finite zeros whose D has full row rank.

    This is the orthogonal reduction of Emami-Naeini and Van Dooren: an output without feedthrough
    stays at zero only if the states that it sees do, so their updates become outputs in its place.
    """
    while True:
        u, values, _ = np.linalg.svd(d)
        rank = int((values > _RANK).sum())
        c, d = u.T @ c, u.T @ d
        _, values, v = np.linalg.svd(c[rank:])
        pinned = int((values > _RANK).sum())
        if not pinned:
            return a, b, c[:rank], d[:rank]
        seen, free = v[:pinned], v[pinned:]
        c, d = np.vstack([seen @ a, c[:rank]]) @ free.T, np.vstack([seen @ b, d[:rank]])
        a, b = free @ a @ free.T, free @ b


def zeros(system: Realization) -> Complex:
    """Return the finite z at which [[A − zI, B], [C, D]] loses rank."""
    if system.d.shape == (1, 1) and affordable(system):
        shift = system.exact_increment is not None
        numerator, lag = transfer_function(system, 1.0 if shift else None)[1][0], delay(system)
        return np.roots([] if lag is None else numerator[lag:]).astype(complex) + shift
    system, _ = balance(system)
    level = abs(system.increment).max(initial=0) or 1.0
    a, b, c, d = system.increment / level, system.b / level, system.c, system.d
    columns = norms(b, 0)
    b, d = b / columns, d / columns
    rows = norms(np.hstack([c, d]), 1)
    a, b, c, d = _deflate(a, b, c / rows, d / rows)
    a, c, b, d = (matrix.T for matrix in _deflate(a.T, c.T, b.T, d.T))
    if not len(a):
        return np.zeros(0, dtype=complex)
    null = np.linalg.svd(np.hstack([c, d]))[2][len(d) :].T
    values = scipy.linalg.eigvals(np.hstack([a, b]) @ null, null[: len(a)])
    return 1 + level * values[np.isfinite(values)]


def dc_gain(system: Realization) -> Array:
    """Return the gain at z = 1. Where a step makes the output drift, it is infinite with that sign."""
    if not integrators(system):
        increment = system.increment
        factors = scipy.linalg.lu_factor(increment)
        x = scipy.linalg.lu_solve(factors, system.b)
        # One refinement makes up for states of very different sizes.
        return system.d - system.c @ (x + scipy.linalg.lu_solve(factors, system.b - increment @ x))
    gain, fingerprint = np.empty(system.d.shape), Fingerprint.of(balance(system)[0])
    slowest, sizes = abs(fingerprint.z[0] - 1), fingerprint.size[0]
    for row, column in np.ndindex(gain.shape):
        pair, _ = minimal(part(system, [row], [column]))
        a, (b,) = transfer_function(pair, 1.0)
        count = integrators(pair, 1e-11)  # The reduction has added rounding of its own.
        # Rounding also ties a pair to the integrators of others, which then add nothing to its response.
        while count and abs(b[-1] / a[-1 - count]) < 1e-8 * sizes[row, column] * slowest**count:
            a, b, count = a[:-1], b[:-1], count - 1
        gain[row, column] = np.copysign(np.inf, b[-1] * a[-1 - count]) if count else b[-1] / a[-1]
    return gain
