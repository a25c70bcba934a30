import pickle

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

from blocks import DesignError, Diagram, Predictor, Step, WhiteNoise
from plants import ARMAX, flexible_beam, wood_berry

A, B, C = [1, -1.5, 0.7], [0, 0, 1, 0.5], [1, -0.6, 0.2]
PLANT = ARMAX(A, B, C, dt=0.5)
operators = pytest.mark.parametrize("operator", ["delta", "shift"])


def run(plant, predictor, source, noise):
    diagram = Diagram(plant.dt)
    diagram.add("input", source, out="u")
    diagram.add("noise", WhiteNoise(noise), out="e")
    diagram.add("plant", plant, u="u", e="e", out="y")
    diagram.add("predictor", predictor, u="u", y="y", out="ahead", aligned="aligned")
    return diagram.simulate(steps=80, seed=0)


@operators
@pytest.mark.parametrize("k", [1, 2, 3, 9])
def test_the_error_is_the_noise_that_came_since(operator, k):
    plant = PLANT.replace(x0=[1, -2, 0.5], u0=2, y0=7)
    predictor = pickle.loads(pickle.dumps(Predictor(plant, k, operator=operator)))
    result = run(plant, predictor, WhiteNoise(1), 1)
    e_q = scipy.signal.lfilter(C, A, np.eye(k)[0])
    assert_allclose(result["y"] - result["aligned"], scipy.signal.lfilter(e_q, 1, result["e"]), atol=1e-11)
    assert predictor.error_variance == pytest.approx(e_q @ e_q, rel=1e-13)


@operators
def test_within_the_delay_the_prediction_needs_no_future_input(operator):
    result = run(PLANT, Predictor(PLANT, 2, operator=operator), WhiteNoise(1), 1)
    assert_allclose(result["ahead"][:-2], result["aligned"][2:], atol=1e-12)


@operators
def test_beyond_the_delay_the_input_is_taken_to_stay(operator):
    result = run(PLANT, Predictor(PLANT, 6, operator=operator), Step(1, at=5), 0)
    assert not result["ahead"][:10].any()
    assert_allclose(result["ahead"][10:-6], result["y"][16:], atol=1e-12)


def test_the_polynomials_are_the_papers():
    p = Predictor(PLANT, 4, T=0.25)
    a, b, c = PLANT.model.delta_polynomials(0.25)
    assert_allclose(np.polyadd(np.convolve(a, p.E), p.F), np.convolve(np.poly([-4] * 3), c), rtol=1e-12)
    assert_allclose(
        np.polyadd(np.convolve(c, p.G), p.H), np.convolve([1, 4], np.convolve(p.E, b)), rtol=1e-12
    )


def test_polynomials_that_overflow_are_refused_though_the_block_works():
    predictor = Predictor(flexible_beam(), 300)
    in_shift = Predictor(flexible_beam(), 300, operator="shift")
    assert predictor.error_variance == pytest.approx(in_shift.E @ in_shift.E, rel=1e-9)
    with pytest.raises(DesignError, match="overflow"):
        _ = predictor.E


@pytest.mark.parametrize(
    ("plant", "steps", "message"),
    [
        (PLANT, 0, "at least 1"),
        (PLANT, 1.5, "whole number"),
        (PLANT, 10**6, "2000 allowed"),
        (ARMAX([1, -0.5], [1]), 1, "sample of delay"),
        (wood_berry(), 1, "one input and one output"),
    ],
)
def test_bad_input_is_refused(plant, steps, message):
    with pytest.raises(DesignError, match=message):
        Predictor(plant, steps)
