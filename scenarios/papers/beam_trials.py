"""What Figures 1 to 3 of the beam paper share: a step response for each tuning, and their plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from blocks import DeltaGPC, Result, Step, closed_loop
from blocks.algebra.polynomials import Complex
from blocks.view.style import SETPOINT, new_figure
from plants import flexible_beam

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAPER = "Rostgaard, Poulsen and Ravn"


@dataclass(frozen=True)
class Trial:
    """A controller on the beam, and its response to a unit step."""

    controller: DeltaGPC
    result: Result

    @property
    def poles(self) -> Complex:
        """The closed-loop poles as s = ln(z)/dt, without the observer's."""
        return np.divide(np.log(self.controller.design_poles()), self.result.dt)

    @property
    def rise(self) -> float:
        """The time at which the output first passes 0.9."""
        return float(self.result.t[self.result["y"] > 0.9].min(initial=np.inf))

    @property
    def error(self) -> float:
        """The integral of the squared error."""
        return float(np.sum((1 - self.result["y"]) ** 2) * self.result.dt)

    @property
    def effort(self) -> float:
        """The integral of the squared input."""
        return float(np.sum(self.result["u"] ** 2) * self.result.dt)


def trial(n2: int = 30, nu: int = 6, weight: float = 0.002) -> Trial:
    """Run the beam for 30 s with the paper's N₂, Nᵤ and λ, its T = 1 and its dead-beat observer."""
    beam = flexible_beam(dt=0.02)
    gpc = DeltaGPC(beam, horizon=n2, control_horizon=nu + 1, weight=weight, T=1)
    return Trial(gpc, closed_loop(beam, gpc, reference=Step(1.0)).simulate(duration=30))


def plot(title: str, trials: dict[str, Trial]) -> Figure:
    """Draw the first 5 s of each labelled trial's output and input, and its poles."""
    figure = new_figure(9, 4.8)
    axes = figure.subplot_mosaic("yp;up", width_ratios=(2, 1), height_ratios=(3, 2))
    for (label, run), marker in zip(trials.items(), "osD^", strict=False):
        shown = run.result.t <= 5
        t, y, u = run.result.t[shown], run.result["y"][shown], run.result["u"][shown]
        axes["y"].plot(t, y, label=label)
        axes["u"].step(t, u, where="post")
        axes["p"].plot(run.poles.real, run.poles.imag, marker, fillstyle="none", mew=1.3, label=label)
    axes["y"].axhline(1, label="setpoint", **SETPOINT)
    axes["y"].set(title="Output", ylabel="tip position y")
    axes["y"].legend(loc="lower right", ncols=len(trials) + 1, columnspacing=1.2)
    axes["y"].tick_params(labelbottom=False)
    axes["u"].set(title="Input", xlabel="time (s)", ylabel="motor voltage u (V)")
    axes["p"].axvline(0, color="0.55", linewidth=0.8, zorder=1)
    axes["p"].set(title="Closed-loop poles, s = ln(z)/dt", xlabel="Re s (1/s)", ylabel="Im s (rad/s)")
    axes["p"].margins(x=0.08)
    axes["p"].legend(loc="center left", bbox_to_anchor=(0, 0.7), edgecolor="0.6", framealpha=1)
    figure.suptitle(title)
    return figure
