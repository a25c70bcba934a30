"""The multivariable designs against decentralised PID on the Wood–Berry column.

The setpoints step in turn, and then the feed rate, which no controller measures. Each controller is
tuned by the rule of `fair_tuning`. The PIDs pair the top with the reflux and the bottom with the steam.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from blocks import GPC, LQG, PID, Block, Saturation, StableGPC, Step, WhiteNoise
from blocks.view.style import styled
from plants import wood_berry
from scenarios.papers.claims import Claim, Outcome
from scenarios.papers.fair_tuning import Contest

COLUMN = wood_berry()
OBSERVER = np.poly([0.9, 0.9])
CONTEST = Contest(
    wood_berry(feed=True),
    {
        "duration": 300,
        "reference": Step([1, 1], at=[10, 100]),
        "measured_disturbance": Step(0.34, at=200),
        "actuator": Saturation(-0.5, 0.5),
        "noise": WhiteNoise(0.01),
    },
    sensitivity=2,
    noise_gain=1,
)
#: Each design as a function of what is tuned, and the values that the rule gives.
DESIGNS: dict[str, tuple[Callable[..., Block], list[float]]] = {
    "GPC": (lambda w: GPC(COLUMN, 60, None, w, COLUMN.limits, observer=OBSERVER), [20]),
    "StableGPC": (lambda w: StableGPC(COLUMN, 60, None, w, COLUMN.limits, observer=OBSERVER), [100]),
    "LQG": (lambda w: LQG(COLUMN, w, integral=True), [0.5]),
    "PID": (
        lambda *k: PID(k[:2], k[2:4], k[4:], derivative_weight=0),
        [0.23, -0.0869, 0.0299, -0.0153, 0.14, -0.249],
    ),
}


@styled
def make() -> Outcome:
    """Run the two steps and the change of feed with each controller."""
    tuned = {name: design(*values) for name, (design, values) in DESIGNS.items()}
    study = CONTEST.run(tuned)
    figure = study.plot(title="Wood–Berry column: two setpoint steps, then a step in the feed at 200 min")

    iae = {name: metrics["iae"].sum() for name, metrics in study.metrics.items()}
    upset = {name: abs(result["y"][:100, 1]).max() for name, result in study.results.items()}

    def beats_pid(text: str, values: Mapping[str, Any]) -> Claim:
        others = max(value for name, value in values.items() if name != "PID")
        return Claim(text, others < values["PID"], ", ".join(f"{n} {v:.3g}" for n, v in values.items()))

    claims = [
        CONTEST.claim(tuned),
        beats_pid("Every multivariable design has less IAE than the two PIDs.", iae),
        beats_pid("A step at the top upsets the bottom less with each of them.", upset),
    ]
    return Outcome(figure, claims)


if __name__ == "__main__":
    make().show()
