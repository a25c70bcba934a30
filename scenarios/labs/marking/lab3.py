"""Saturation, windup and constraints."""

from __future__ import annotations

from typing import Any

import numpy as np

from blocks import GPC, PID, Saturation
from plants import sample
from scenarios.labs.marking.trials import largest_move, trial
from scenarios.labs.marking.verdicts import call, close, instance, need, number, numbers, within


def settled_request(answer: Any) -> str:
    drift = 0.25 * 0.3 + (1.2 - number(answer)) / 6
    need(
        abs(drift) < 1e-3,
        f"At that v the integral still changes by {drift:.3g} a second. Put I(k+1) = I(k), and solve for v.",
    )
    return "The request stays just beyond the limit, and kp plays no part."


def anti_windup(answer: Any) -> str:
    oven = sample(([1], [50, 15, 1]), dt=0.5)
    _, metrics = trial(oven, instance(answer, PID), reference=1.0, actuator=Saturation(0, 1.2), duration=200)
    return within(
        ("overshoot in per cent", metrics["overshoot"], 1, "Try a shorter tracking_time."),
        ("settling time", metrics["settling_time"], 26, "The heater must stay full on for most of the rise."),
    )


def least_time(answer: Any) -> str:
    time = number(answer)
    need(time > 0, "The time is positive.")
    distance = (time / 2) ** 2
    need(
        close(distance, 4, 0.01),
        f"In that time the trolley can go {distance:.3g} m and stop. For how long does it push, and brake?",
    )
    return "Full force to half way, and then full brakes. The constrained GPC comes close to that."


def input_constraints(answer: Any) -> str:
    random = np.random.default_rng(0)
    for n, previous, low, high in ((1, 0.0, -1.0, 1.0), (3, 0.4, -1.0, 2.0), (4, 3.0, 1.5, 4.0)):
        pair = call(answer, n, previous, low, high)
        need(isinstance(pair, tuple | list) and len(pair) == 2, "Return two things: M and c.")
        c = numbers(pair[1], np.size(pair[1]))
        matrix = numbers(pair[0], len(c), n)
        for inputs in random.uniform(low - 0.3, high + 0.3, (1000, n)):
            moves = np.diff(inputs, prepend=previous)
            allowed = low <= inputs.min() and inputs.max() <= high
            need(
                (matrix @ moves <= c).all() == allowed,
                f"From u = {previous:g}, with the limits {low:g} and {high:g}, "
                f"you {'forbid' if allowed else 'allow'} the moves {moves.round(2).tolist()}. "
                "Each input is the previous one plus a sum of moves, and has two limits.",
            )
    return "Only c depends on the present state, so the solver can be set up once."


def greatest_speed(answer: Any) -> str:
    speed = number(answer)
    need(speed > 0, "The speed is positive.")
    need(
        close(speed**2 / 2, 4.5, 0.01),
        f"From that speed, full brakes stop the trolley in {speed**2 / 2:.3g} m.",
    )
    return "Any faster, and the QP is infeasible whatever the tuning."


def careful_trolley(answer: Any) -> str:
    trolley = sample(([1], [1, 0, 0]), dt=0.2)
    run, metrics = trial(trolley, instance(answer, GPC), reference=4.0, duration=30)
    return within(
        ("largest force", abs(run["u"]).max(), 1, "Give the controller a limit on u."),
        ("largest change of force", largest_move(run), 0.25, "Give the controller a limit on du."),
        (
            "furthest position",
            run["y"].max(),
            4,
            "It needs a limit on y, and a horizon that covers the braking.",
        ),
        ("number of infeasible samples", metrics["infeasible"], 0, "Lengthen the horizons."),
        ("settling time", metrics["settling_time"], 4.6, "Lower the weight, or allow more moves."),
    )


EXERCISES = (settled_request, anti_windup, least_time, input_constraints, greatest_speed, careful_trolley)
