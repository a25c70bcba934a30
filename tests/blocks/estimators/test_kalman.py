import pickle

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from blocks import DesignError, Diagram, Gain, KalmanFilter, Table, WhiteNoise
from plants import ARMAX, StateSpace


def filtered(kalman, engine="auto", **signals):
    diagram = Diagram(kalman.dt)
    for name, values in signals.items():
        diagram.add(name, Table(values), out=name)
    ports = {name: name for name in (*signals, "predicted", "innovation")}
    diagram.add("filter", kalman, **ports, out="x")
    return diagram.simulate(steps=len(signals["y"]), engine=engine)


def test_filter_and_predictor_gains_are_named_apart():
    kalman = KalmanFilter(StateSpace(0.9, 1, 1), 1, 1)
    assert_allclose([kalman.filter_gain, kalman.predictor_gain], [[0.597407], [0.537667]], atol=5e-7)
    result = filtered(kalman, u=[0, 0], y=[1, 0])
    assert_allclose([result["x"][0], result["predicted"][1]], [0.597407, 0.537667], atol=5e-7)


@given(st.integers(0, 10_000))
def test_stationary_filter_is_python_controls(seed):
    rng = np.random.default_rng(seed)
    a, b, c, w, v = (rng.standard_normal(shape) for shape in ((3, 3), (3, 1), (2, 3), (3, 3), (2, 2)))
    w, v = w @ w.T, v @ v.T + np.eye(2)
    kalman = KalmanFilter(StateSpace(0.6 * a, b, c), w, v)
    gain, covariance, _ = control.dlqe(0.6 * a, np.eye(3), c, w, v)
    assert_allclose(kalman.predictor_gain, gain, atol=1e-9)
    assert_allclose(0.6 * a @ kalman.filter_gain, gain, atol=1e-9)
    assert_allclose(kalman.error_covariance, covariance, atol=1e-9 * covariance.max())


@pytest.mark.parametrize("engine", ["reference", "compiled"])
def test_time_varying_filter_is_the_batch_least_squares_estimate(engine):
    rng, steps = np.random.default_rng(0), 8
    a, b, c, d, bd, dd = (rng.standard_normal((2, 2)) for _ in range(6))
    u, y, load = rng.standard_normal((3, steps, 2))
    plant = StateSpace(a, b, c, d, bd=bd, dd=dd, x0=[1, 2], u0=3, y0=4, d0=5)
    kalman = KalmanFilter(plant, 0.25, 4, time_varying=True, covariance=9)
    result = filtered(pickle.loads(pickle.dumps(kalman)), engine, u=u + 3, y=y + 4, d=load + 5)
    picks = np.split(np.eye(2 * steps), steps)
    rows, values = [picks[0] / 3], [np.array([1, 2]) / 3]
    for t in range(steps):
        if t:
            rows.append((picks[t] - a @ picks[t - 1]) / 0.5)
            values.append((b @ u[t - 1] + bd @ load[t - 1]) / 0.5)
        rows.append(c @ picks[t] / 2)
        values.append((y[t] - d @ u[t] - dd @ load[t]) / 2)
        best = np.linalg.lstsq(np.vstack(rows), np.concatenate(values))[0]
        assert_allclose(result["x"][t], picks[t] @ best, atol=1e-10)


def test_started_at_its_stationary_covariance_the_filter_is_stationary():
    plant = StateSpace([[1, 0.1], [0, 1.05]], [0, 1], [1, 0], 0.5, bd=[1, 0], u0=1, y0=2, d0=3)
    fixed = KalmanFilter(plant)
    varying = KalmanFilter(plant, time_varying=True, covariance=fixed.error_covariance)
    u, y = np.random.default_rng(1).standard_normal((2, 30))
    first, second = (filtered(kalman, u=u, y=y) for kalman in (fixed, varying))
    for name in ("x", "predicted", "innovation"):
        assert_allclose(first[name], second[name], atol=1e-11)


def test_a_constant_is_averaged_though_no_stationary_filter_exists():
    kalman = KalmanFilter(StateSpace(1, 1, 1), 0, 1, time_varying=True, covariance=1)
    y = np.array([3.0, 1, 4, 1, 5])
    assert_allclose(filtered(kalman, u=0 * y, y=y)["x"], np.cumsum(y) / np.arange(2, 7))
    with pytest.raises(DesignError, match="no stationary Kalman filter"):
        _ = kalman.filter_gain


@pytest.mark.parametrize("time_varying", [False, True])
def test_own_noise_model_recovers_the_innovation_inside_a_loop(time_varying):
    plant, loop = ARMAX([1, -1.5, 0.7], [0, 1, 0.5], [1, -0.6]), Diagram(1)
    loop.add("noise", WhiteNoise(), out="e")
    loop.add("plant", plant, u="u", e="e", out="y")
    loop.add("filter", KalmanFilter(plant, time_varying=time_varying), u="u", y="y", out="x", innovation="v")
    loop.add("feedback", Gain([[-0.3, 0]]), u="x", out="u")
    result = loop.simulate(steps=100)
    assert_allclose(result["v"][70:], result["e"][70:], atol=1e-12)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"process_noise": -1}, "positive semidefinite"),
        ({"process_noise": [[1, 2], [2, 1]]}, "positive semidefinite"),
        ({"process_noise": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"process_noise": np.eye(3)}, "2×2 matrix"),
        ({"measurement_noise": 0}, "positive definite"),
        ({"measurement_noise": np.nan}, "finite"),
        ({"covariance": 1}, "time_varying=True"),
        ({}, "do not show an unstable mode"),
    ],
)
def test_bad_input_says_why(keywords, message):
    with pytest.raises(DesignError, match=message):
        KalmanFilter(StateSpace(np.diag([0.5, 2]), [1, 1], [1, 0]), **keywords)
