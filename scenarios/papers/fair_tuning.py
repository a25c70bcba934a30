"""The rule by which the comparison figures tune every controller alike.

A tuning is allowed if two numbers of its linear loop are within bounds: the peak sensitivity, and the
noise gain, which is the RMS of u for unit sensor noise. Among the allowed tunings each controller gets
the one with the least IAE in the figure's own experiment, to within 1 %. Weights come from the series
1, 2, 5, 10, ..., and a PID's gains from a Nelder–Mead search.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from blocks import Block, WhiteNoise
from plants import Plant
from scenarios import Comparison, compare
from scenarios.papers.claims import Claim


@dataclass(frozen=True)
class Contest:
    """A plant, the keywords of `compare` for the experiment on it, and the two bounds."""

    plant: Plant
    experiment: Mapping[str, Any]
    sensitivity: float
    noise_gain: float

    def run(self, controllers: Mapping[str, Block]) -> Comparison:
        """Return the experiment with each controller."""
        return compare(self.plant, controllers, progress=False, **self.experiment)

    def usage(self, controllers: Mapping[str, Block]) -> dict[str, float]:
        """Return the larger of the shares that each controller takes of the bounds. Up to 1 is allowed."""
        steps, std = 1000, 1e-7  # Too little noise to reach a limit.
        study = compare(self.plant, controllers, steps=steps, noise=WhiteNoise(std), progress=False)
        shares = {}
        for name, metrics in study.metrics.items():
            gain = math.sqrt(np.sum(metrics["effort"]) / (steps * self.plant.dt)) / std
            share = max(metrics["peak_sensitivity"] / self.sensitivity, gain / self.noise_gain)
            shares[name] = share if metrics["stable"] else math.inf
        return shares

    def scores(self, controllers: Mapping[str, Block]) -> dict[str, float]:
        """Return what the rule minimises: the IAE of all outputs, or infinity if a bound is broken."""
        allowed = {name: controllers[name] for name, share in self.usage(controllers).items() if share <= 1}
        metrics = self.run(allowed).metrics if allowed else {}
        return {
            name: float(np.sum(metrics[name]["iae"])) if name in allowed else math.inf for name in controllers
        }

    def claim(self, controllers: Mapping[str, Block]) -> Claim:
        """Return the claim that every controller keeps to the bounds."""
        shares = self.usage(controllers)
        return Claim(
            f"Every tuned loop has Ms ≤ {self.sensitivity:g} and a noise gain ≤ {self.noise_gain:g}.",
            max(shares.values()) <= 1,
            "share of the nearer bound: " + ", ".join(f"{name} {s:.2f}" for name, s in shares.items()),
        )
