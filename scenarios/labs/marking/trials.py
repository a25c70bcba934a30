"""Measure a student's controller."""

from __future__ import annotations

from typing import Any

import numpy as np

from blocks import Block, Result
from scenarios.labs.marking.verdicts import need
from scenarios.studies.comparison import compare


def radius(controller: Any, plant: Any = None) -> float:
    """Return the magnitude of the largest closed-loop pole."""
    return float(abs(controller.closed_loop_poles(plant)).max())


def trial(plant: Block, controller: Block, **settings: Any) -> tuple[Result, Any]:
    """Return the run and the metrics that `compare` gives, if the loop is stable."""
    need(
        controller.dt in (None, plant.dt),
        "That controller has another sample time. Design it for this plant.",
    )
    study = compare(plant, {"yours": controller}, progress=False, **settings)
    need(not study.errors, f"The loop fails: {study.errors.get('yours')}")
    metrics = study.metrics["yours"]
    need(metrics.get("stable") is not False, "The loop is unstable. Look at closed_loop_poles().")
    return study.results["yours"], metrics


def largest_move(run: Result) -> float:
    """Return the largest change of the input in a run that starts from 0."""
    return float(abs(np.diff(run["u"], prepend=0)).max())
