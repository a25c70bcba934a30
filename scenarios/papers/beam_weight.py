"""Figure 3 of Rostgaard, Poulsen and Ravn: the control weight on the flexible beam."""

from __future__ import annotations

from blocks.view.style import styled
from scenarios.papers.beam_trials import PAPER, plot, trial
from scenarios.papers.claims import Claim, Outcome, falling, listed, rising


@styled
def make() -> Outcome:
    """Vary λ with Nᵤ = 6 and N₂ = 30."""
    trials = {rf"$\lambda$ = {weight}": trial(weight=weight) for weight in (0.0008, 0.002, 0.008)}
    figure = plot(rf"{PAPER}, Figure 3: varying $\lambda$ with $N_u$ = 6, $N_2$ = 30", trials)

    runs = trials.values()
    rises = [run.rise for run in runs]
    errors, efforts = [run.error for run in runs], [run.effort for run in runs]
    real, pair = zip(*(sorted(abs(run.poles))[:2] for run in runs), strict=True)
    conditions = [run.controller.condition_number for run in runs]
    claims = [
        Claim(
            "The output becomes slower as λ goes through 0.0008, 0.002, 0.008.",
            rising(rises),
            f"time to 90 %: {listed(rises)} s",
        ),
        Claim(
            "The poles move towards the origin.",
            falling(real) and falling(pair),
            f"|s| of the real pole: {listed(real)}; of the pair: {listed(pair)}",
        ),
        Claim(
            "λ trades the output's error against the control effort.",
            rising(errors) and falling(efforts),
            f"integral of squared error: {listed(errors)}; of squared input: {listed(efforts)}",
        ),
        Claim("A lower λ raises the condition number of GᵀG + λI.", falling(conditions), listed(conditions)),
    ]
    return Outcome(figure, claims)


if __name__ == "__main__":
    make().show()
