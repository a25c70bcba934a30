"""Plant blocks, benchmark plants, and models identified from measurements."""

from plants.beam import flexible_beam
from plants.forms import ARMAX, LeftFraction, RightFraction, StateSpace
from plants.logs import Log, read_log
from plants.plant import Plant
from plants.sampled import sample

__all__ = [
    "ARMAX",
    "LeftFraction",
    "Log",
    "Plant",
    "RightFraction",
    "StateSpace",
    "flexible_beam",
    "read_log",
    "sample",
]
