"""One script a figure. Each has `make() -> Outcome`, and the first line of its docstring is its title."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

from blocks import DataError, checks

#: The figures in the order of the gallery. Each is the module of that name, with _ for -.
FIGURES: tuple[str, ...] = (
    # Rostgaard, Poulsen and Ravn
    "beam-control-horizon",
    "beam-horizon",
    "beam-weight",
    "beam-pole-paths",
    "delta-accuracy",
    # Kouvaritakis, Rossiter and Gossner
    "stable-example",
    "stable-limits",
    "stable-against-gpc",
    # Fikar, Engell and Dostál
    "lq-diagram",
    "lq-limits",
    "lq-weight",
    # Błachuta
    "fast-gains",
    "kalman-start",
    "remark-two",
    # Adaptation
    "beam-adaptive",
    # Comparisons
    "compare-beam",
    "compare-wood-berry",
)


def script(name: str) -> ModuleType:
    """Return the module that makes a figure."""
    checks.choice(name, "a figure's name", FIGURES, error=DataError)
    return import_module(f"{__name__}.{name.replace('-', '_')}")


def title(name: str) -> str:
    """Return a figure's title."""
    return (script(name).__doc__ or name).splitlines()[0]
