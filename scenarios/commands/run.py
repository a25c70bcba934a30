"""`loopblocks run`."""

from __future__ import annotations

import argparse
from pathlib import Path

from blocks import DataError, checks
from scenarios import run_scenario
from scenarios.studies.study import SUFFIXES

HELP = "Run a scenario file: print its table and write its report."


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument("file", type=Path, metavar="FILE", help="a scenario, such as `loopblocks new` writes")
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help="(default: the scenario's name, as .html)"
    )
    parser.add_argument(
        "--save", type=Path, action="append", default=[], metavar="FILE", help="a .csv, .md or .tex table"
    )
    parser.add_argument("--workers", type=int, metavar="N", help="processes for a sweep (default: as pays)")
    parser.add_argument("--checkpoint", type=Path, metavar="FILE", help="a file from which a sweep resumes")


def run(args: argparse.Namespace) -> int:
    """Run the study, and return 1 if none of its loops could be built."""
    report = args.report or args.file.parent / f"{args.file.stem}.html"
    for path in args.save:
        checks.choice(path.suffix.lower(), f"the suffix of {path}", SUFFIXES, error=DataError)
    paths = [path.resolve() for path in (args.file, report, *args.save, args.checkpoint) if path]
    for path in paths:
        if paths.count(path) > 1:
            raise DataError(f"{path} is named for two things, and one would overwrite the other. Rename one.")
    study = run_scenario(args.file, workers=args.workers, checkpoint=args.checkpoint)
    print(study, end="\n\n", flush=True)
    for path in args.save:
        study.save(path)
        print(f"Table: {path}")
    study.report(report)
    print(f"Report: {report}")
    return int(all(trial.status == "failed" for _, trial in study._rows))
