"""Stability, and plants with several inputs."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from blocks import GPC, Block, PredictiveLQ, StableGPC, closed_loop
from plants import ARMAX, Plant, wood_berry
from scenarios.labs.marking.trials import radius, trial
from scenarios.labs.marking.verdicts import close, given, instance, need, number, numbers, whole, within

_A, _B = np.array([1, -1.1]), np.array([0, -1, 1.5])


def input_pole(answer: Any) -> str:
    pole = number(answer)
    poles = GPC(ARMAX([1, -0.5], [0, 2, 5]), horizon=1, weight=0).closed_loop_poles()
    right = poles[abs(poles).argmax()].real
    need(not close(-pole, right), "Mind the sign: does u keep its sign from one sample to the next?")
    need(close(pole, right), "Put y(t+1) = y(t) = r, and solve for u(t) in terms of u(t−1).")
    return "It is the plant's zero. The output is perfect at the samples while the input diverges."


def counterexample(answer: Any) -> str:
    plant = instance(answer, Plant)
    need(
        abs(plant.model.poles()).max(initial=0) < 1,
        "The plant itself must have every pole inside the unit circle.",
    )
    largest = radius(GPC(plant, horizon=10, weight=1))
    need(
        largest > 1 + 1e-9,
        f"That loop is stable, with |z| = {largest:.3f}. Try a plant with a long inverse response.",
    )
    return f"The loop has a pole with |z| = {largest:.4f}."


def admissible_plan(answer: Any) -> str:
    moves = numbers(answer, np.size(given(answer)))
    need(1 <= len(moves) <= 10, "Give a list of 1 to 10 moves.")
    y = scipy.signal.lfilter(_B, _A, np.pad(moves, (0, 3)).cumsum())
    need(
        abs(y[-1] - y[-2]) < 2e-3,
        "The output does not come to rest. Try np.convolve([1, -1.1], c), for any list c.",
    )
    need(close(y[-1], 1, 0.01), f"The output comes to rest, but at {y[-1]:.3g}. Scale the moves.")
    within(("largest move", abs(moves).max(), 1, "Spread the work over more samples."))
    return "Every admissible plan is A times a polynomial c. StableGPC searches over c."


def _cost(controller: Block) -> float:
    run = closed_loop(ARMAX(_A, _B), controller, reference=1.0).simulate(steps=100)
    return float(np.sum((1 - run["y"][1:]) ** 2) + np.sum(np.diff(run["u"], prepend=0) ** 2))


def nearly_infinite(answer: Any) -> str:
    horizon, plant = whole(answer, 2, 30), ARMAX(_A, _B)
    least = _cost(PredictiveLQ(plant, weight=1))
    excess, shorter = (
        100 * (_cost(StableGPC(plant, n, n)) / least - 1) for n in (horizon, max(horizon - 1, 2))
    )
    need(excess <= 1, f"That horizon costs {excess:.3g} % more than the infinite one.")
    need(shorter > 1, "That is within 1 %, but so is a shorter horizon.")
    return f"It costs {excess:.2f} % more than the infinite horizon."


def robust(answer: Any) -> str:
    controller = instance(answer, Block)
    _, metrics = trial(ARMAX(_A, _B), controller, reference=1.0, steps=150)
    for gain in np.linspace(0.75, 1.25, 11):
        stable = radius(controller, ARMAX(_A, gain * _B)) < 1
        need(
            stable,
            f"The loop is unstable at a true gain of {gain:g}. Gentler control has wider margins here.",
        )
    return within(("settling time", metrics["settling_time"], 25, "It is robust, but too gentle."))


def final_inputs(answer: Any) -> str:
    inputs, gain = numbers(answer, 2), wood_berry().model.dc_gain()
    need(
        close(inputs, np.linalg.solve(gain, [1, 0]), 0.01),
        f"Those inputs give the outputs {(gain @ inputs).round(3).tolist()}. Solve G u = r.",
    )
    return "The reflux is twice what the first loop alone would need, because the steam works against it."


def decoupled(answer: Any) -> str:
    run, _ = trial(wood_berry(), instance(answer, Block), reference=[1, 0], duration=200)
    return within(
        ("bottom error", abs(run["y"][:, 1]).max(), 0.02, "Raise that output's weight."),
        ("largest input", abs(run["u"]).max(), 0.25, "Raise the weight on the moves, or give Limits."),
        (
            "top error from 20 minutes on",
            abs(1 - run["y"][20:, 0]).max(),
            0.05,
            "Lower the weight on the moves.",
        ),
    )


EXERCISES = (input_pole, counterexample, admissible_plan, nearly_infinite, robust, final_inputs, decoupled)
