"""Decide whether a record starts from rest, and where the plant's operating point lies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from blocks.checks import Array
from plants.identification.dead_time import fit_dead_time
from plants.identification.estimate import Estimate
from plants.identification.record import Record


@dataclass(frozen=True)
class Origin:
    """The inputs and outputs from which deviations count, and whether the plant was at rest there."""

    u: Array
    y: Array
    rest: bool

    def sizes(self, u: Array, y: Array) -> tuple[Array, Array]:
        """Return the largest deviation of each input and output."""
        return abs(u - self.u).max(axis=0), abs(y - self.y).max(axis=0)

    def records(self, u: Array, y: Array) -> list[Record]:
        """Return a record for each output. Deviations of unit size keep offsets and units out of the fit."""
        u_size, y_size = self.sizes(u, y)
        return [Record((u - self.u) / u_size, output, self.rest) for output in ((y - self.y) / y_size).T]


def is_step_test(u: Array, before: Array | None) -> bool:
    """Say whether an input, which was `before` until the first sample, moves only near the start."""
    spans = np.ptp(u if before is None else np.vstack([before, u]), axis=0)
    return bool((np.ptp(u[len(u) // 4 :], axis=0) <= 0.05 * spans).any())


def find_origin(u: Array, y: Array, before: Array | None) -> Origin:
    """Return where the record starts.

    In a step test, an unknown first state could imitate the input's effect. So it is taken to start from
    rest unless its outputs visibly drift before the step. Any other record has to show that it does: by a
    flat start, and by a rough model that fits about as well from rest as from a free state.
    """
    step_test, free = is_step_test(u, before), Origin(u[0], y[0], False)
    first = u[0] if before is None else before
    moved = abs(u - first) > 0.05 * np.ptp(np.vstack([first, u]), axis=0)
    quiet = max(int(np.argmax(moved.any(axis=1))), 1)
    rest = Origin(np.median(u[:quiet], axis=0) if before is None else before, y[:quiet].mean(axis=0), True)
    if quiet < 10:
        return rest if step_test else free
    spans = np.ptp(y, axis=0)
    drift = abs(y[: quiet // 2].mean(axis=0) - y[quiet // 2 : quiet].mean(axis=0))
    if step_test:
        noise = np.diff(y[:quiet], axis=0).std(axis=0)
        return free if (drift > np.maximum(2 * noise, 0.02 * spans)).any() else rest
    if (y[:quiet].std(axis=0) > 0.005 * spans).any() or (drift * len(y) / quiet > 0.02 * spans).any():
        return free
    at_rest, moving = (
        np.array([fit_dead_time(record)[0].loss for record in origin.records(u, y)])
        * origin.sizes(u, y)[1] ** 2
        for origin in (rest, free)
    )
    return rest if (at_rest <= 1.3 * moving + (1e-6 * spans) ** 2).all() else free


def resting_point(estimates: list[Estimate], u: Array, y: Array, u0: Array | None) -> tuple[Array, Array]:
    """Return inputs and outputs, in the scaled units of `u` and `y`, at which the model rests.

    The inputs are `u0` if given, the first ones if the record starts at rest, and otherwise the mean ones.
    An integrator rests far from the data at those, and gets the resting point nearest to the means.
    """
    a = np.array([e.a.sum() for e in estimates])
    b = np.array([[p.sum() for p in e.b] for e in estimates])
    k = np.array([e.offset for e in estimates])

    def resting(inputs: Array) -> Array:
        with np.errstate(all="ignore"):
            return (b @ inputs + k) / a

    if u0 is not None:
        return u0, np.where(abs(a) > 1e-9, resting(u0), y.mean(axis=0))
    for inputs, outputs, margin in ((u[0], y[0], 0.05), (u.mean(axis=0), y.mean(axis=0), 0.5)):
        if (abs(resting(inputs) - outputs) <= margin * np.ptp(y, axis=0)).all() and (abs(a) > 1e-9).all():
            return inputs, resting(inputs)
    balance, mean = np.c_[-b, np.diag(a)], np.r_[u.mean(axis=0), y.mean(axis=0)]
    point = mean + np.linalg.lstsq(balance, k - balance @ mean)[0]
    return point[: u.shape[1]], point[u.shape[1] :]
