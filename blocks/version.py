"""The version of loopblocks."""

__version__ = "0.1.0"
