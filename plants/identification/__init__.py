"""Fit plants to measurements."""

from plants.identification.fitting import identify
from plants.identification.report import Fit, Identified

__all__ = ["Fit", "Identified", "identify"]
