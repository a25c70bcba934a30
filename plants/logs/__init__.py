"""Read measured logs: a file becomes a grid of cells, the grid columns, and the columns a `Log`."""

from plants.logs.log import Log
from plants.logs.reader import read_log

__all__ = ["Log", "read_log"]
