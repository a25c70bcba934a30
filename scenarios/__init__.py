"""Studies, the figures of the papers, teaching labs and the command line."""

from scenarios.studies.comparison import Comparison, compare
from scenarios.studies.scenario import run_scenario
from scenarios.studies.surface import Sweep
from scenarios.studies.sweeping import sweep

__all__ = ["Comparison", "Sweep", "compare", "run_scenario", "sweep"]
