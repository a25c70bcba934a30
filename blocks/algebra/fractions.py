"""Matrix fractions A⁻¹B and BA⁻¹ in z⁻¹, to and from state space."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from blocks.algebra.characteristic import transfer_function
from blocks.algebra.polynomials import as_matrix, beside, evaluate, pad, transpose, trim
from blocks.algebra.realization import Realization
from blocks.algebra.response import Fingerprint, delay, dual, part
from blocks.algebra.staircase import TOLERANCES, balance, minimal, norms, staircase
from blocks.checks import Array
from blocks.errors import DesignError

Fraction = tuple[Array, Array]

#: The largest relative error in the response that expanded polynomials in z⁻¹ may have.
ACCURACY = 1e-6


def observer_form(a: Array, b: Array) -> Realization:
    """Return the block-observer realisation of A⁻¹B, where A[0] = I.

    The state has a block of `rows` entries for each power of z⁻¹, and y is its first block + B[0]u.
    """
    a, b = as_matrix(a), as_matrix(b)
    length, (rows, columns) = max(len(a), len(b)), b.shape[1:]
    a, b, n = pad(a, length), pad(b, length), (length - 1) * rows
    c = np.eye(rows, n)
    transition = np.eye(n, k=rows) - a[1:].reshape(n, rows) @ c
    return Realization(transition, (b[1:] - a[1:] @ b[0]).reshape(n, columns), c, b[0])


def controller_form(a: Array, b: Array) -> Realization:
    """Return the block-controller realisation of BA⁻¹, where A[0] = I."""
    return dual(observer_form(transpose(as_matrix(a)), transpose(as_matrix(b))))


def _error(fingerprint: Fingerprint, fraction: Fraction) -> float:
    """Return the relative error of a left fraction's response."""
    a, b = fraction
    return fingerprint.error(lambda z: np.linalg.solve(evaluate(a, z), evaluate(b, z)))


def _refuse(error: float, order: int) -> DesignError:
    return DesignError(
        f"polynomials in z⁻¹ cannot hold this model of order {order}: rounding their coefficients "
        f"changes its response by {min(error, 1):.0e} of its size, and {ACCURACY:.0e} is allowed. Sample more "
        "slowly, reduce the order, or use a method that works in δ or in state space, such as DeltaGPC."
    )


def require_accurate(system: Realization, fraction: Fraction) -> None:
    """Raise a DesignError unless the left fraction responds as the system does."""
    error = _error(Fingerprint.of(balance(system)[0]), fraction)
    if error > ACCURACY:
        raise _refuse(error, system.order)


def row_fraction(system: Realization) -> Fraction:
    """Return A⁻¹B of a system with one output, with nothing cancelled."""
    a, b = transfer_function(system)
    for column, numerator in enumerate(b):
        numerator[: delay(part(system, inputs=[column]))] = 0
        numerator[len(trim(numerator, 1e-14)) :] = 0
    return as_matrix(trim(a, 1e-15)), trim(b.T[:, None, :])


def _diagonal(rows: list[Realization]) -> Fraction:
    """Return the left fraction with a diagonal A, from the system behind each output."""
    fractions = [row_fraction(row) for row in rows]
    denominators = beside(*(a for a, _ in fractions))
    return denominators * np.eye(len(rows)), transpose(beside(*(transpose(b) for _, b in fractions)))


def _rows(system: Realization) -> list[Realization]:
    return [minimal(part(system, outputs=[row]))[0] for row in range(len(system.c))]


def diagonal_fraction(system: Realization) -> Fraction:
    """Return A⁻¹B with each row's least common denominator on the diagonal of A."""
    a, b = _diagonal(_rows(system))
    fingerprint = Fingerprint.of(balance(system)[0])
    return _best(system, fingerprint, iter([_clean(a, b, 1e-12, norms(abs(b).max(axis=0), 1)), (a, b)]))


def _from_staircase(system: Realization, tolerance: float) -> Fraction:
    """Return the row-reduced left fraction of a minimal system, from the staircase of its dual.

    In the dual, each basis vector v carries polynomials in z with G·p = n + C(zI − A)⁻¹v. Where a
    chain ends v is zero, which leaves one column of the fraction.
    """
    system = dual(system)
    basis, steps = staircase(system, tolerance)
    outputs, inputs = system.d.shape
    carried = np.zeros((len(basis), len(basis) + 1, inputs + outputs))
    degrees: list[int] = []
    result = np.zeros((len(basis) + 1, inputs, inputs + outputs))
    for step in steps:
        pair, weights = np.zeros(carried.shape[1:]), step.weights.copy()
        if step.parent is None:
            degree, pair[0, step.input], pair[0, inputs:] = 0, 1, system.d[:, step.input]
        else:
            degree, pair[1:] = degrees[step.parent] + 1, carried[step.parent, :-1]
            pair[0, inputs:] = system.c @ basis[step.parent]
            weights[step.parent] += 1
        pair -= np.tensordot(weights, carried[: len(weights)], axes=1)
        if step.length:
            carried[len(degrees)] = pair / step.length
            degrees.append(degree)
        else:
            result[: degree + 1, step.input] = pair[degree::-1] / pair[degree, step.input]
    return result[:, :, :inputs], result[:, :, inputs:]


def _clean(a: Array, b: Array, tolerance: float, units: Array) -> Fraction:
    """Make exact zeros of the coefficients that are only rounding. `units` is each output's size."""
    sizes = abs(a) * units.T
    a = np.where(sizes > tolerance * sizes.max(axis=(0, 2), keepdims=True), a, 0.0)
    sizes = abs(b) / (abs(b).max(axis=(0, 2), keepdims=True) + 1e-300)
    return trim(a), trim(np.where(sizes > tolerance * sizes.max(axis=(0, 1), keepdims=True), b, 0.0))


def _best(system: Realization, fingerprint: Fingerprint, candidates: Iterator[Fraction]) -> Fraction:
    """Return the first candidate that is about as accurate as any, or raise if none will do."""
    tried = []
    for fraction in candidates:
        tried.append((_error(fingerprint, fraction), fraction))
        if tried[-1][0] < 1e-11:
            return fraction
    least = min(error for error, _ in tried)
    if least > ACCURACY:
        raise _refuse(least, system.order)
    return next(fraction for error, fraction in tried if error <= min(30 * least, ACCURACY))


def left_fraction(system: Realization, *, monic: bool = True) -> Fraction:
    """Return a coprime A⁻¹B of the least degree, with a diagonal A if that is minimal.

    With `monic`, A[0] = I. Otherwise A[0] is only invertible, and each row of [A, B] has the least
    degree, so the degrees add up to the order. Making A[0] = I can mix rows of unequal degree.
    """
    reduced, _ = balance(minimal(system)[0])
    fingerprint = Fingerprint.of(balance(system)[0])
    units = norms((abs(fingerprint.values) / norms(fingerprint.size.max(axis=0), 0)).max(axis=0), 1)

    def fractions() -> Iterator[Fraction]:
        rows = _rows(system)
        if sum(row.order for row in rows) <= reduced.order:
            yield _diagonal(rows)
        for tolerance in TOLERANCES:
            a, b = _from_staircase(reduced, tolerance)
            if monic:
                a, b = np.linalg.solve(a[0], a), np.linalg.solve(a[0], b)
                a[0] = np.eye(len(a[0]))
            yield a, b

    def candidates() -> Iterator[Fraction]:
        lags = [delay(part(system, inputs=[column])) for column in range(system.b.shape[1])]
        for a, b in fractions():
            for column, lag in enumerate(lags):
                b[:lag, :, column] = 0
            for tolerance in (1e-10, 1e-12, 1e-14, 0):
                yield _clean(a, b, tolerance, units)

    return _best(system, fingerprint, candidates())


def right_fraction(system: Realization, *, monic: bool = True) -> Fraction:
    """Return a coprime BA⁻¹ of the least degree. See `left_fraction`, reading columns for rows."""
    a, b = left_fraction(dual(system), monic=monic)
    return transpose(a), transpose(b)
