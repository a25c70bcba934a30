"""Find the step in a setpoint, and measure the response to it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from blocks.checks import Array

#: A source that changes no more often than this in a run marks events. One that does is noise.
_MOST_EVENTS = 8
#: An output has settled only if it is in the band for at least this share of the window, at its end.
_DWELL = 0.1
#: A start and a setpoint that differ by less than this share of their size are the same.
SAME = 1e-7


@dataclass(frozen=True)
class Window:
    """The samples [first, stop) in which an output is asked to go from `before` to `after`."""

    first: int
    stop: int
    before: float
    after: float


def _changes(signal: Array) -> Array:
    """Return the samples at which any channel of a (channels, steps) signal differs from the one before."""
    return np.flatnonzero((signal[:, 1:] != signal[:, :-1]).any(axis=0)) + 1  # type: ignore[return-value]


def _events(source: Array) -> Array:
    """Return the samples at which a source steps, or at which a ramp sets in. Noise has none."""
    changes = _changes(source)
    if len(changes) and changes[0] + len(changes) == source.shape[1]:  # Once begun, it never holds still.
        return changes[:1] if changes[0] > 1 else changes[:0]
    return changes if len(changes) <= _MOST_EVENTS else changes[:0]


def windows(r: Array, start: Array, sources: Iterable[Array]) -> list[Window | None]:
    """Return each channel's first step, which lasts until any setpoint changes or a disturbance sets in.

    An output that starts away from its setpoint has a step at sample 0. A setpoint that does not
    hold still after it has moved, such as a ramp, has none.
    """
    events = np.concatenate([_changes(r), *map(_events, sources), [r.shape[1]]])
    found: list[Window | None] = []
    for setpoint, level in zip(r, start, strict=True):
        moves = _changes(setpoint[None])
        if abs(setpoint[0] - level) > SAME * abs(level):
            first = 0
        elif len(moves):
            first, level = int(moves[0]), setpoint[0]
        else:
            found.append(None)
            continue
        stop = int(events[events > first].min())
        found.append(Window(first, stop, level, setpoint[first]) if stop - first > 1 else None)
    return found


def step_metrics(y: Array, window: Window, dt: float, band: float) -> tuple[Array, Array, Array]:
    """Return the overshoot in per cent, the rise time and the settling time of each row of `y`."""
    progress = y[:, window.first : window.stop] - window.before
    progress /= window.after - window.before
    peak, length = progress.max(axis=1), progress.shape[1]
    rise = (progress >= 0.9).argmax(axis=1) - (progress >= 0.1).argmax(axis=1)
    outside = (progress > 1 + band) | (progress < 1 - band)
    dwell = np.where(outside.any(axis=1), outside[:, ::-1].argmax(axis=1), length)
    return (
        100 * np.maximum(peak - 1, 0),
        np.where(peak >= 0.9, rise * dt, np.nan),
        np.where(dwell >= max(2, _DWELL * length), (length - dwell) * dt, np.nan),
    )
