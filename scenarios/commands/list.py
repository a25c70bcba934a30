"""`loopblocks list`."""

from __future__ import annotations

import argparse

from scenarios import papers

HELP = "Name the figures."


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments: there are none."""


def run(args: argparse.Namespace) -> int:
    """Print each figure's name and title."""
    room = max(map(len, papers.FIGURES))
    for name in papers.FIGURES:
        print(f"{name:<{room}}  {papers.title(name)}")
    return 0
