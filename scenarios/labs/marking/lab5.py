"""Noise, the observer polynomial and the Kalman filter."""

from __future__ import annotations

from typing import Any

import numpy as np

from blocks import GPC, Block, KalmanFilter, Predictor, WhiteNoise, closed_loop
from plants import ARMAX, StateSpace, sample
from scenarios.labs.marking.trials import trial
from scenarios.labs.marking.verdicts import call, close, given, instance, need, number, numbers, within


def observer(answer: Any) -> str:
    polynomial = numbers(answer, np.size(given(answer)))
    need(
        len(polynomial) and polynomial[0] == 1,
        "Give T's coefficients, starting with 1. np.poly makes them from roots.",
    )
    oven = sample(([1], [50, 15, 1]), dt=1)
    gpc = GPC(oven, 20, 3, 0.1, observer=polynomial)
    noisy = closed_loop(oven, gpc, noise=WhiteNoise(0.01)).simulate(steps=5000)
    loaded = closed_loop(oven, gpc, load=1.0).simulate(steps=400)
    return within(
        ("standard deviation of u", noisy["u"].std(), 0.08, "Move the roots towards 1, or use more of them."),
        ("error under the load", abs(loaded["y"]).max(), 0.19, "The observer is too slow."),
    )


def error_variance(answer: Any) -> str:
    second_order = [1, -1.5, 0.7], [1, -0.6]
    for a, c, k in (
        (*second_order, 1),
        (*second_order, 2),
        (*second_order, 6),
        ([1, -1], [1, 0.3, 0.2], 4),
        ([1, -0.5], [1], 3),
    ):
        found = number(call(answer, list(a), list(c), k))
        need(
            close(found, Predictor(ARMAX(a, [0, 1], c), k, operator="shift").error_variance),
            f"For a = {a}, c = {c} and k = {k} you gave {found:.4g}. "
            "E has k coefficients, the first of them 1, and independent terms add their variances.",
        )
    return "Predictor(plant, k).error_variance gives the same."


def _filter(a: float, q: float, r: float) -> KalmanFilter:
    return KalmanFilter(StateSpace(a, 1, 1), process_noise=q, measurement_noise=r)


def kalman_gain(answer: Any) -> str:
    for a, q, r in ((0.9, 1.0, 1.0), (1.0, 0.1, 2.0), (1.2, 2.0, 0.5)):
        found, kalman = number(call(answer, a, q, r)), _filter(a, q, r)
        if not close(found, kalman.filter_gain):
            need(
                not close(found, kalman.predictor_gain),
                "That is aK, the predictor's gain. We want the filter's K.",
            )
        need(
            close(found, kalman.filter_gain),
            f"For a = {a}, q = {q} and r = {r} you gave {found:.4g}. "
            "Repeat the equations for K and P, with C = 1, until they settle.",
        )
    return "K depends on q and r only through their ratio."


def innovations_form(answer: Any) -> str:
    c, right = number(answer), np.squeeze(_filter(0.9, 1, 4).predictor_gain) - 0.9
    need(not close(-c, right), "Mind the sign: the polynomial is 1 + c z⁻¹.")
    need(close(c, right), "Write out y(t) − a y(t−1). The terms in x̂ cancel, and leave e(t) and e(t−1).")
    return "The root of C is the filter's pole. A noisier sensor moves it towards a: a slower observer."


def regulator(answer: Any) -> str:
    plant = ARMAX([1, -1.5, 0.7], [0, 0, 1, 0.5], [1, -0.6])
    run, _ = trial(plant, instance(answer, Block), innovation=WhiteNoise(1.0), steps=10_000)
    return within(
        ("variance of u", run["u"].var(), 0.15, "Raise the weight, and use the true C."),
        ("variance of y", run["y"].var(), 2.0, "Lower the weight, and use the true C."),
    )


EXERCISES = (observer, error_variance, kalman_gain, innovations_form, regulator)
