"""Blocks, sampling and the beam."""

from __future__ import annotations

from typing import Any

import numpy as np

from blocks import PID, Diagram, Filter, closed_loop
from plants import flexible_beam, sample
from scenarios.labs.marking.trials import radius
from scenarios.labs.marking.verdicts import (
    Unanswered,
    call,
    close,
    instance,
    need,
    number,
    numbers,
    within,
)

_BEAM_POLES = np.roots([1, 0.265, 48.12, 0])


def one_step(answer: Any) -> str:
    gain, final = numbers(answer, 2)
    y = closed_loop(Filter([0, 0.1], [1, -0.9], dt=1), PID(gain), reference=1.0).simulate(steps=3)["y"]
    need(
        gain and close(y[2], y[1]),
        f"With that gain y goes 0, {y[1]:.3g}, {y[2]:.3g}. Collect the terms in y(k−1).",
    )
    need(close(final, y[2]), "The gain is right. For the final value, put y(k) = y(k−1).")
    return "The loop is as fast as it can be, and still has an offset."


def no_offset(answer: Any) -> str:
    diagram = instance(answer, Diagram)
    if set(diagram.blocks) == {"setpoint", "error", "lag"}:
        raise Unanswered
    run = diagram.simulate(duration=40)
    y, u = run["y"], run["u"]
    as_given = np.allclose(y[1:], 0.9 * y[:-1] + 0.1 * u[:-1]) and np.allclose(run["e"], 1 - y)
    need(as_given, "Leave the setpoint, the error and the lag as they were given.")
    need(np.ptp(u) > 0, "That input never changes, so it could not answer a load. Compute u from e.")
    hint = "Only an integrator gives an input while the error is zero. If you have one, change its gain."
    return within(("error from 10 s on", abs(1 - y[run.t >= 10]).max(), 0.01, hint))


def sampled_lag(answer: Any) -> str:
    a, b = numbers(answer, 2)
    denominator, numerator, _ = sample(([2], [5, 1]), dt=1.5).model.polynomials()
    need(close(a, -denominator[1]), "a is the sampled pole, exp(sh). Where is the pole s of G?")
    need(close(b, numerator[1]), "a is right. For b, the steady gain b/(1 − a) must be that of G.")
    return "sample(([2], [5, 1]), dt=1.5) gives the same."


def blind_period(answer: Any) -> str:
    period = number(answer)
    need(0 < period <= 5, "The period must be above 0, and at most 5 s.")
    cycles = period * _BEAM_POLES.imag.max() / (2 * np.pi)
    need(
        cycles > 0.5 and abs(cycles - round(cycles)) < 0.01,
        f"That is {cycles:.2f} cycles of the beam. When does every sample catch the same phase?",
    )
    return "The resonant poles now lie on the positive real axis, and look like a slow lag."


def critical_gain(answer: Any) -> str:
    gain, beam = number(answer), flexible_beam()
    need(gain > 0, "The gain is positive.")
    need(radius(PID(0.995 * gain), beam) < 1, "The loop is already unstable below that gain.")
    need(radius(PID(1.005 * gain), beam) > 1, "The loop is still stable above that gain.")
    return "Even there, the slow pole has a time constant of about four seconds."


def conversion(answer: Any) -> str:
    for roots, h in (([0.5], 0.1), ([0.9, 0.7], 0.5), ([1, 0.8 + 0.3j, 0.8 - 0.3j], 0.02)):
        in_q = np.poly(roots)
        found = numbers(call(answer, in_q, h), len(in_q))
        need(
            found[0] and np.allclose(found / found[0], np.poly((np.array(roots) - 1) / h), atol=1e-5),
            f"For {in_q.round(3).tolist()} and h = {h} you gave {found.round(3).tolist()}. "
            "Substitute q = 1 + hδ, or move each root and rebuild the polynomial with np.poly.",
        )
    return "Each root z has become (z − 1)/h, which tends to s as h shrinks."


def _pole_error(form: str, digits: int, dt: float = 1e-4) -> float:
    model = flexible_beam(dt).model
    exact = model.polynomials(check=False)[0] if form == "q" else model.delta_polynomials(dt)[0]
    roots = np.roots([float(f"{c:.{digits}g}") for c in exact]) + 0j
    poles = np.log(roots if form == "q" else 1 + dt * roots) / dt
    return float(abs(_BEAM_POLES[:, None] - poles).min(axis=1).max())


def digits_needed(answer: Any) -> str:
    for form, digits in zip("qδ", numbers(answer, 2), strict=True):
        fewest = 1 + max(n for n in range(1, 16) if _pole_error(form, n) >= 0.01)
        need(
            digits >= fewest,
            f"In {form}, that many digits, or some greater number, leave too large an error.",
        )
        need(digits == fewest, f"In {form}, fewer digits will do.")
    return "Single precision, with its 7 digits, is ample for one form and too little for the other."


EXERCISES = (one_step, no_offset, sampled_lag, blind_period, critical_gain, conversion, digits_needed)
