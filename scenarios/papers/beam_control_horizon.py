"""Figure 1 of Rostgaard, Poulsen and Ravn: the control horizon on the flexible beam."""

from __future__ import annotations

from blocks.view.style import styled
from scenarios.papers.beam_trials import PAPER, plot, trial
from scenarios.papers.claims import Claim, Outcome, falling, listed


@styled
def make() -> Outcome:
    """Vary Nᵤ with N₂ = 30 and λ = 0.002."""
    trials = {f"$N_u$ = {nu}": trial(nu=nu) for nu in (2, 6, 10)}
    figure = plot(rf"{PAPER}, Figure 1: varying $N_u$ with $N_2$ = 30, $\lambda$ = 0.002", trials)

    runs, shortest = trials.values(), [trial(nu=0), trial(nu=1)]
    rises, errors = [run.rise for run in runs], [run.error for run in runs]
    parts = [sorted(run.poles.real)[::2] for run in runs]
    real, pair = zip(*parts, strict=True)
    conditions = [run.controller.condition_number for run in runs]
    first_errors = [run.error for run in shortest]
    first_conditions = [run.controller.condition_number for run in shortest]
    claims = [
        Claim(
            "The output becomes faster and better as Nᵤ goes through 2, 6, 10.",
            falling(rises) and falling(errors),
            f"time to 90 %: {listed(rises)} s; integral of squared error: {listed(errors)}",
        ),
        Claim(
            "The poles move away from the imaginary axis.",
            falling(real) and falling(pair),
            f"real pole: {listed(real)}; real part of the pair: {listed(pair)}",
        ),
        Claim("The condition number of GᵀG + λI falls.", falling(conditions), listed(conditions)),
        Claim(
            "Any increase of Nᵤ improves the performance and the condition number (section 6.1).",
            falling(first_errors) and falling(first_conditions),
            f"Nᵤ = 0, 1: squared error {listed(first_errors)}; condition number {listed(first_conditions)}",
            finding="The step from Nᵤ = 0 to 1 makes both worse.",
        ),
    ]
    return Outcome(figure, claims)


if __name__ == "__main__":
    make().show()
