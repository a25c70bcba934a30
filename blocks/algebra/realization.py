"""The four matrices of a discrete linear system."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from blocks.checks import Array


@dataclass(frozen=True, eq=False)
class Realization:
    """The system x⁺ = A x + B u, y = C x + D u. Every matrix is 2-D, and there may be no states.

    At fast sampling A is close to I, and rounding it loses the digits that matter. A system that
    comes from a δ form or from sampling therefore carries `exact_increment`, which is A − I computed
    without ever adding I.
    """

    a: Array
    b: Array
    c: Array
    d: Array
    exact_increment: Array | None = None

    @classmethod
    def from_increment(cls, increment: Array, b: Array, c: Array, d: Array) -> Realization:
        """Return the system x⁺ = x + increment·x + B u, y = C x + D u."""
        return cls(np.eye(len(increment)) + increment, b, c, d, increment)

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.a)

    @property
    def increment(self) -> Array:
        """A − I, as exactly as it is known."""
        return self.a - np.eye(self.order) if self.exact_increment is None else self.exact_increment
