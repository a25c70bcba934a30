"""Studies, the figures of the papers, teaching labs and the command line."""

from scenarios.studies.comparison import Comparison, compare

__all__ = ["Comparison", "compare"]
