"""The orthogonal staircase, and minimal realisations from it.

Everything works on A − I, which has the same staircase as A and keeps its digits at fast sampling.
No single tolerance suits every rank decision, so each reduction is checked against the response of
the system that it came from, and tried again more strictly if it fails.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy

from blocks.algebra import exact
from blocks.algebra.exact import Step
from blocks.algebra.realization import Realization
from blocks.algebra.response import Fingerprint, dual, response
from blocks.checks import Array

#: Rank tolerances, in the order in which they are tried.
TOLERANCES = (1e-7, 1e-10, 1e-13)


def norms(matrix: Array, axis: int) -> Array:
    """Return the largest entry along `axis` as a power of two, so that dividing by it is exact."""
    largest = abs(matrix).max(axis=axis, keepdims=True, initial=0)
    return np.exp2(np.rint(np.log2(np.where(largest > 0, largest, 1))))


def _change(system: Realization, left: Array, right: Array) -> Realization:
    """Return the system in the state left·x, where left·right = I."""
    b, c = left @ system.b, system.c @ right
    if system.exact_increment is None:
        return Realization(left @ system.a @ right, b, c, system.d)
    return Realization.from_increment(left @ system.exact_increment @ right, b, c, system.d)


def balance(system: Realization) -> tuple[Realization, Array]:
    """Return the system in the state x/scale, whose rows and columns are alike in size, and the scale."""
    n, scale = system.order, np.ones(system.order)
    for _ in range(3 if n else 0):
        increment = system.increment * scale / scale[:, None]
        b, c = system.b / scale[:, None], system.c * scale
        level = abs(increment).max() or 1.0
        graph = np.zeros((n + 1, n + 1))
        graph[:n, :n] = abs(increment)
        graph[:n, n] = level * abs(b / norms(b, 0)).max(axis=1, initial=0)
        graph[n, :n] = level * abs(c / norms(c, 1)).max(axis=0, initial=0)
        np.fill_diagonal(graph, 0)
        factors = scipy.linalg.lapack.dgebal(graph, scale=1, permute=0)[3]
        scale = scale * factors[:n] / factors[n]
    return _change(system, np.diag(1 / scale), np.diag(scale)), scale


def staircase(system: Realization, tolerance: float) -> tuple[Array, list[Step]]:
    """Return orthonormal rows that span the reachable states, and the steps that found them."""
    n, increment = system.order, system.increment
    level = abs(increment).sum(axis=0).max(initial=0)
    basis, found, steps = np.zeros((n, n)), 0, []
    layer: list[tuple[int, int | None, Array, float]]
    layer = [(j, None, column, float(np.linalg.norm(column))) for j, column in enumerate(system.b.T)]
    while layer:
        following: list[tuple[int, int | None, Array, float]] = []
        while layer:
            known = basis[:found]
            # The candidate that adds most goes first, as in a QR factorisation with pivoting.
            gains = [np.linalg.norm(v - known @ v @ known) / (size or 1.0) for _, _, v, size in layer]
            channel, parent, vector, size = layer.pop(int(np.argmax(gains)))
            weights = np.zeros(found)
            for _ in range(2):
                share = known @ vector
                weights, vector = weights + share, vector - share @ known
            if parent is not None:
                weights[parent] += 1
            length = float(np.linalg.norm(vector))
            if found == n or length <= tolerance * size:
                length = 0.0
            else:
                basis[found] = vector / length
                following.append((channel, found, increment @ basis[found], level))
                found += 1
            steps.append(Step(channel, parent, weights, length))
        layer = following
    return basis[:found], steps


def _linked(links: Array, start: Array) -> np.ndarray:
    """Mark the states that a chain of non-zero entries joins to those marked in `start`."""
    marked = frontier = np.count_nonzero(start, axis=1) > 0
    while frontier.any():
        frontier = links[:, frontier].any(axis=1) & ~marked
        marked = marked | frontier
    return marked


def _reachable(system: Realization, tolerance: float) -> tuple[Realization, Array, Array]:
    """Return the reachable part, and the maps to and from its state. A tolerance of 0 is exact.

    The state is a choice of the old states, not a rotation of them, so zeros and delay lines survive.
    """
    n = system.order
    if tolerance:
        basis, _ = staircase(system, tolerance)
    else:
        with exact.long_arithmetic():
            basis = exact.reachable(exact.lengthen(system))[1].T.astype(float)
    if len(basis) == n:
        return system, np.eye(n), np.eye(n)
    normals = np.linalg.qr(basis.T, mode="complete")[0][:, len(basis) :].T
    preference = np.where(np.diag(system.a) == 0, 0.01, 1.0)
    order = scipy.linalg.qr(normals * preference, mode="r", pivoting=True)[1]
    dropped, kept = order[: len(normals)], np.sort(order[len(normals) :])
    left = np.eye(n)[kept]
    right = left.T.copy()
    right[dropped] = -np.linalg.solve(normals[:, dropped], normals[:, kept])
    right[abs(right) < max(1e-6 * tolerance, 1e-14)] = 0
    return _change(system, left, right), left, right


def connected(system: Realization) -> tuple[Realization, Array]:
    """Return the system without the states that no non-zero entries tie to both ends, and the map to it."""
    keep = _linked(system.a, system.b) & _linked(system.a.T, system.c.T)
    select = np.eye(system.order)[keep]
    return system if keep.all() else _change(system, select, select.T), select


def _reduce(system: Realization, tolerances: tuple[float, ...]) -> tuple[Realization, Array]:
    """Return the first reduction that responds as the system does, and the map to its state."""
    scaled, scale = balance(system)
    fingerprint = None
    for tolerance in tolerances:
        reached, first, _ = _reachable(scaled, tolerance)
        seen, chosen, second = _reachable(dual(reached), tolerance)
        if seen.order == system.order:
            break
        fingerprint = fingerprint or Fingerprint.of(scaled)
        if fingerprint.error(partial(response, dual(seen))) < 1e-9:
            units = chosen @ first @ scale
            reduced = _change(dual(seen), np.diag(units), np.diag(1 / units))
            return reduced, units[:, None] * (second.T @ first) / scale
    return system, np.eye(system.order)


def minimal(system: Realization) -> tuple[Realization, Array]:
    """Return a minimal realisation, and the matrix that takes the old state to the new one."""
    system, first = connected(system)
    system, second = _reduce(system, (0.0,) if exact.affordable(system) else ())
    system, third = _reduce(system, TOLERANCES)
    return system, third @ second @ first
