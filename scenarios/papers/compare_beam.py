"""Every single-loop design on the saturated beam, under the same noise.

Each is tuned by the rule of `fair_tuning`, and all that take an observer have the same one.
MinimumVariance has nothing to tune, and is shown as it is.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from blocks import (
    GPC,
    LQG,
    PID,
    Block,
    DeltaGPC,
    MinimumVariance,
    PredictiveLQ,
    Saturation,
    StableGPC,
    StateSpaceGPC,
    Step,
    WhiteNoise,
)
from blocks.view.style import new_figure, styled
from plants import flexible_beam
from scenarios.papers.claims import Claim, Outcome, listed
from scenarios.papers.fair_tuning import Contest
from scenarios.studies.plots import draw_bars, draw_response

BEAM = flexible_beam()
OBSERVER = np.poly([0.9] * 3)
CONTEST = Contest(
    BEAM,
    {"duration": 6, "reference": Step(at=0.5), "actuator": Saturation(-10, 10), "noise": WhiteNoise(2e-4)},
    sensitivity=2.5,
    noise_gain=2000,
)
#: Each design as a function of what is tuned, and the values that the rule gives.
DESIGNS: dict[str, tuple[Callable[..., Block], list[float]]] = {
    "DeltaGPC": (lambda w: DeltaGPC(BEAM, 60, None, w, BEAM.limits, observer=OBSERVER), [2e-5]),
    "GPC": (lambda w: GPC(BEAM, 60, None, w, BEAM.limits, observer=OBSERVER), [0.005]),
    "StableGPC": (lambda w: StableGPC(BEAM, 60, None, w, BEAM.limits, observer=OBSERVER), [0.005]),
    "PredictiveLQ": (lambda w: PredictiveLQ(BEAM, w, BEAM.limits, observer=OBSERVER), [0.005]),
    "StateSpaceGPC": (lambda w: StateSpaceGPC(BEAM, 60, None, w, BEAM.limits), [2e-4]),
    "LQG": (lambda w: LQG(BEAM, w), [2e-4]),
    "PID": (lambda kp, kd, lag: PID(kp, 0, kd, filter_time=lag), [10.2, -4.61, 0.352]),
}


@styled
def make() -> Outcome:
    """Run the step with each controller."""
    tuned = {name: design(*values) for name, (design, values) in DESIGNS.items()}
    study = CONTEST.run(tuned | {"MinimumVariance": MinimumVariance(BEAM)})

    figure = new_figure(9.5, 5.2)
    axes = figure.subplot_mosaic([["y", "iae"], ["u", "total_variation"]], width_ratios=(2.6, 1))
    for signal in "yu":
        draw_response(axes[signal], study, signal, 0, list(tuned))
    for metric in ("iae", "total_variation"):
        draw_bars(axes[metric], study, metric)
    axes["y"].set_title("A step on the saturated beam, with equal bounds on Ms and noise gain")
    axes["y"].legend(ncols=3, loc="lower right")
    axes["y"].text(0.1, 1.12, "the first six nearly coincide", fontsize=8, color="0.35")
    axes["u"].set_xlabel("time (s)")

    iae = {name: metrics["iae"] for name, metrics in study.metrics.items()}
    observed = [iae[name] for name in list(DESIGNS)[:6]]
    unweighted = study.metrics["MinimumVariance"]
    claims = [
        CONTEST.claim(tuned),
        Claim(
            "The six model-based designs with a weight are within 5 % of each other in IAE.",
            max(observed) < 1.05 * min(observed),
            f"IAE = {listed(observed)}",
        ),
        Claim(
            "They have less than half the IAE of the PID.",
            2 * max(observed) < iae["PID"],
            f"IAE = {iae['PID']:.4g} for the PID",
        ),
        Claim(
            "MinimumVariance, left out of the traces, holds the input on its limits and never settles.",
            unweighted["time_on_limit"] > 5 and np.isnan(unweighted["settling_time"]),
            f"on a limit for {unweighted['time_on_limit']:.3g} s, Ms = {unweighted['peak_sensitivity']:.3g}",
        ),
    ]
    return Outcome(figure, claims)


if __name__ == "__main__":
    make().show()
