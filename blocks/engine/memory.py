"""Refuse work that cannot fit in memory before starting it."""

from __future__ import annotations

from pathlib import Path

from blocks.errors import SimulationError

#: The share of the free memory that one piece of work may take.
SHARE = 0.8


def _available() -> int:
    """Return the free memory in bytes, which a container's limit may cap."""
    import psutil

    free = int(psutil.virtual_memory().available)
    try:
        return min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return free


def require_memory(numbers: int, purpose: str, remedy: str) -> None:
    """Raise a SimulationError unless `numbers` floats fit in memory."""
    size = 8 * numbers
    if size > 100e6 and size > (limit := SHARE * _available()):
        raise SimulationError(
            f"{purpose} needs {size / 1e9:,.1f} GB, at 8 bytes a number, and the limit is "
            f"{limit / 1e9:,.1f} GB ({SHARE:.0%} of the free memory). {remedy}"
        )
