"""What goes into a diagram, and what runs it."""

from blocks.controllers.limits import Limits
from blocks.engine.block import Block
from blocks.errors import (
    DataError,
    DesignError,
    LoopblocksError,
    LoopblocksWarning,
    SimulationError,
    WiringError,
)
from blocks.version import __version__

__all__ = [
    "Block",
    "DataError",
    "DesignError",
    "Limits",
    "LoopblocksError",
    "LoopblocksWarning",
    "SimulationError",
    "WiringError",
    "__version__",
]
