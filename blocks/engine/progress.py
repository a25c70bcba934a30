"""A progress bar that appears only when the work turns out to be long."""

from __future__ import annotations

import time
from typing import Any, Self

#: Seconds of work before the bar appears.
PATIENCE = 2.0


class Progress:
    """Counts work towards `total`. `show` is True for a bar at once, False for none, None to decide."""

    def __init__(self, total: int, unit: str, show: bool | None = None) -> None:
        self._total, self._unit, self._done = total, unit, 0
        self._due = None if show is False else time.monotonic() + (0 if show else PATIENCE)
        self._bar: Any = None

    def advance(self, amount: int = 1) -> None:
        """Count `amount` more as done."""
        self._done += amount
        if self._bar is not None:
            self._bar.update(amount)
        elif self._due is not None and self._done < self._total and time.monotonic() >= self._due:
            from tqdm import tqdm

            scale = self._total >= 10_000
            self._bar = tqdm(
                total=self._total, initial=self._done, unit=self._unit, unit_scale=scale, leave=False
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
