"""Figure 2 of Rostgaard, Poulsen and Ravn: the output horizon on the flexible beam."""

from __future__ import annotations

from blocks.view.style import styled
from scenarios.papers.beam_trials import PAPER, plot, trial
from scenarios.papers.claims import Claim, Outcome, falling, listed, rising


@styled
def make() -> Outcome:
    """Vary N₂ with Nᵤ = 6 and λ = 0.002."""
    trials = {f"$N_2$ = {n2}": trial(n2=n2) for n2 in (10, 20, 30, 40)}
    figure = plot(rf"{PAPER}, Figure 2: varying $N_2$ with $N_u$ = 6, $\lambda$ = 0.002", trials)

    runs = trials.values()
    rises, errors = [run.rise for run in runs], [run.error for run in runs]
    conditions = [run.controller.condition_number for run in runs]
    slowest = [trial(n2=n2, nu=n2 - 1).poles.real.max() for n2 in range(1, 7)]
    zero = abs(trial().controller.model.zeros()).max()
    longer = [trial(n2=n2).error for n2 in (50, 60)]
    claims = [
        Claim(
            "The output becomes faster and better as N₂ goes through 10, 20, 30, 40.",
            falling(rises) and falling(errors),
            f"time to 90 %: {listed(rises)} s; integral of squared error: {listed(errors)}",
        ),
        Claim("The condition number of GᵀG + λI rises.", rising(conditions), listed(conditions)),
        Claim(
            "On a non-minimum-phase plant N₂ has a lower bound.",
            zero > 1 and slowest[0] > 0 > slowest[-1],
            f"zero at z = {zero:.4g}; largest Re s for N₂ = 1 to 6, all moves free: {listed(slowest, 2)}",
        ),
        Claim(
            "Any increase of N₂ improves the performance (section 6.1).",
            falling(longer),
            f"integral of squared error for N₂ = 50, 60: {listed(longer)}",
            finding="With Nᵤ fixed the squared error stops falling: it is larger at N₂ = 60 than at 50.",
        ),
    ]
    return Outcome(figure, claims)


if __name__ == "__main__":
    make().show()
