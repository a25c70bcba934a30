"""Blocks without inputs, whose values are computed many samples at a time."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from blocks.checks import Array
from blocks.engine.block import Block, Equation
from blocks.engine.context import Context

Samples = NDArray[np.int64]


class Source(Block):
    """A block whose output `out` depends on time and chance alone.

    A subclass defines `values`, and sets `width` if it has several channels.
    """

    width: int = 1

    def values(self, x: Any, samples: Samples, dt: float) -> Array:
        """Return a row for each sample number in the column `samples`.

        `x` is what `initial_state` returned. Successive calls ask for successive samples. The rows
        are broadcast to `width` columns.
        """
        raise NotImplementedError(f"{type(self).__name__} must define values(self, x, samples, dt).")

    def widened(self, width: int) -> Self:
        """Return a scalar source as one of `width` channels. Each channel of noise is independent."""
        if self.width != 1:
            return self
        twin = copy.copy(self)
        twin.__dict__["width"] = width
        return twin

    def widths(self, inputs: Mapping[str, int]) -> Mapping[str, int]:
        return {"out": self.width}

    def equations(self) -> list[Equation]:
        return [Equation(self.values, writes=("out",))]


class Feed:
    """One source's values in one run, on the diagram's clock.

    `ahead` lists the ticks, counted from the present, whose values are laid end to end in a row.
    """

    def __init__(self, source: Source, context: Context, ahead: range) -> None:
        self._source, self._context, self._ahead = source, context, ahead
        self._state = source.initial_state(context)
        self._rows = np.empty((0, source.width))
        self._first = 0

    def take(self, start: int, stop: int) -> Array:
        """Return a row for each tick in [start, stop). `start` never goes back between calls."""
        every = self._context.every
        first, end = start // every, (stop - 1 + self._ahead[-1]) // every + 1
        rows, made = self._rows[first - self._first :], self._first + len(self._rows)
        if end > made:
            new = np.empty((end - made, self._source.width))
            new[:] = self._source.values(self._state, np.arange(made, end)[:, None], self._context.dt)
            rows = np.concatenate((rows, new)) if len(rows) else new
        self._rows, self._first = rows, first
        if every == 1 and len(self._ahead) == 1:
            return rows[: stop - start]
        ticks = np.arange(start, stop)[:, None] + np.array(self._ahead)
        return rows[ticks // every - first].reshape(stop - start, -1)
