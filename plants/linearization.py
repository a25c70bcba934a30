"""Equilibria and derivatives of a function f(x, u) that can only be evaluated."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from blocks import DesignError
from blocks.algebra.staircase import norms
from blocks.checks import Array

Function = Callable[[Array, Array], Array]


def _value(f: Function, x: Array, u: Array, width: int) -> Array:
    """Return f, or NaN outside its domain."""
    try:
        with np.errstate(all="ignore"):
            value = f(x, u)
    except (ArithmeticError, ValueError):
        return np.full(width, np.nan)
    return np.where(np.isfinite(value), value, np.nan)


def jacobian(f: Function, x: Array, u: Array) -> tuple[Array, Array]:
    """Return ∂f/∂x and ∂f/∂u.

    Central differences over a ladder of steps are extrapolated, and each entry takes the step at
    which neighbouring estimates agree best. So the variables may be in any units.
    """
    point, n, centre = np.r_[x, u], len(x), f(x, u)
    steps = np.exp2(np.ceil(np.log2(np.maximum(abs(point), 1))) - np.arange(4, 44, 2)[:, None])
    slopes = np.empty((len(steps), len(centre), len(point)))
    for level, index in np.ndindex(steps.shape):
        move = steps[level, index] * np.eye(len(point))[index]
        above, below = (_value(f, z[:n], z[n:], len(centre)) for z in (point + move, point - move))
        slopes[level, :, index] = (above - below) / (2 * steps[level, index])
    estimates = slopes[1:] + (slopes[1:] - slopes[:-1]) / 15
    largest = np.nan_to_num(abs(estimates)).max(axis=0)
    rounding = (
        np.finfo(float).eps * (largest @ abs(point) + abs(centre))[:, None] + 1e-15 * largest * steps[0]
    )
    errors = np.nan_to_num(abs(np.diff(estimates, axis=0)) + rounding / steps[2:, None], nan=np.inf)
    result = np.take_along_axis(estimates[1:], errors.argmin(axis=0)[None], axis=0)[0]
    if not np.isfinite(result).all():
        raise DesignError(
            f"the equations have no derivative at x = {x.tolist()} and u = {u.tolist()}. Choose an operating "
            "point inside their domain, with u0 and about."
        )
    return result[:, :n], result[:, n:]


def equilibrium(f: Function, x: Array, u: Array) -> Array:
    """Return a state near `x` at which f is zero, by Newton's method with shortened steps."""
    start = x
    for _ in range(60):
        rate, (a, b) = f(x, u), jacobian(f, x, u)
        scale = abs(a) @ np.maximum(abs(x), 1e-6 * abs(np.r_[x, start]).max()) + abs(b) @ abs(u)
        rows = norms(a, 1)
        step = np.linalg.lstsq(a / rows, -rate / rows[:, 0], rcond=1e-11)[0]
        size = np.linalg.norm(rate / rows[:, 0])
        trials = (x + step / 2**halvings for halvings in range(30))
        better = next(
            (z for z in trials if np.linalg.norm(_value(f, z, u, len(x)) / rows[:, 0]) < size), None
        )
        if better is None or (abs(rate) <= 1e-15 * scale).all():
            break
        x = better
    if not (abs(rate) <= 1e-9 * scale).all():
        raise DesignError(
            f"the plant has no linear model, since no equilibrium for u0 = {u.tolist()} was found from "
            f"x = {start.tolist()}: the rates stay at {rate.tolist()}. Give the u0 that holds the plant "
            "still, and a state near that point as about."
        )
    return x
