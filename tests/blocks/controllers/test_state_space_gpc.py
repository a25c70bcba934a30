import pickle

import control
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov
from scipy.signal import lfilter

from blocks import (
    LQG,
    DesignError,
    Diagram,
    KalmanFilter,
    Limits,
    LoopblocksWarning,
    Saturation,
    SimulationError,
    StateSpaceGPC,
    WhiteNoise,
    closed_loop,
)
from plants import ARMAX, StateSpace, flexible_beam, flexible_transmission, sample, wood_berry
from scenarios.papers.kalman_start import polynomial_controller
from tests.blocks.controllers.direct_qp import least_squares_within
from tests.blocks.controllers.innovation_cases import direct_gain, forced_response, plants

PLANT = ARMAX([1, -1.5, 0.7], [0, 0, 1, 0.5], [1, -0.8])
ESTIMATORS = ("stationary", "kalman", "chandrasekhar")
STABLE = ("stable", "non-minimum-phase", "delayed")


def noisy(plant, controller, steps=40, engine="auto", **keywords):
    loop = closed_loop(plant, controller, innovation=WhiteNoise(0.1), **keywords)
    return loop.simulate(steps=steps, engine=engine)


@given(plants(), st.integers(1, 8), st.integers(0, 5), st.sampled_from([0, 1e-6, 0.1, 10]))
def test_gain_is_the_least_squares_one(plant, moves, tail, weight):
    moves = moves if weight else min(moves, 3)  # Beyond that, least squares itself loses digits.
    horizon = moves + tail + plant.model.delay - 1
    expected = direct_gain(plant, horizon, moves, weight)
    assert_allclose(
        StateSpaceGPC(plant, horizon, moves, weight).gain, expected, atol=1e-8 * max(abs(expected))
    )


@given(plants(), st.integers(7, 150), st.sampled_from([1e-8, 0.01, 1, 100]))
def test_chandrasekhar_gain_is_the_riccati_one(plant, horizon, weight):
    slow, fast = (
        StateSpaceGPC(plant, horizon, None, weight, gain=g).gain for g in ("riccati", "chandrasekhar")
    )
    assert_allclose(fast, slow, atol=1e-10 * max(abs(slow)))


@pytest.mark.parametrize(
    ("a", "b", "n", "nu", "weight"),
    [
        ([1, -2.5, 1], [0, 1, 0.4], 30, 3, 0.1),  # P grows by 1e16 before the first Riccati step.
        ([1, -0.9, 0.2], [0, 1, 3], 60, 60, 0),  # Rounding would tip P off its unstable fixed point.
        ([1, -0.9, 0.2], [0, 1, 3], 14, 14, 1e-13),
    ],
)
def test_gain_keeps_its_digits_where_the_plain_recursion_cancels(a, b, n, nu, weight):
    plant = ARMAX(a, b)
    with mpmath.workdps(100):
        a, b, d = (mpmath.matrix(m.tolist()) for m in (plant.model.a, plant.model.b, plant.model.c.T))
        p = d * d.T
        for j in range(n):
            k = p * b / (weight + (b.T * p * b)[0]) * (j >= n - nu)
            p = a.T * (p - k * b.T * p) * a + d * d.T
    assert_allclose(StateSpaceGPC(plant, n, nu, weight).gain, [float(v) for v in k], rtol=1e-10, atol=1e-13)


@given(plants(), st.integers(1, 6), st.integers(0, 4))
def test_stationary_law_is_the_polynomial_controller(plant, moves, tail):
    horizon = moves + tail + plant.model.delay - 1
    ours = noisy(plant, StateSpaceGPC(plant, horizon, moves, 0.3), 25)["u"]
    theirs = noisy(plant, polynomial_controller(plant, horizon, moves, 0.3), 25)["u"]
    assert_allclose(ours, theirs, atol=1e-8 * max(abs(theirs)))


@settings(max_examples=15)
@given(plants())
def test_long_horizon_gives_the_lq_gain(plant):
    model = plant.model
    expected = control.dlqr(model.a, model.b, model.c.T @ model.c, 0.5)[0][0]
    assert_allclose(StateSpaceGPC(plant, 400, weight=0.5).gain @ model.a, expected, atol=1e-8)


@settings(max_examples=20)
@given(plants(STABLE), st.sampled_from(ESTIMATORS[1:]))
def test_time_varying_law_acts_on_the_conditional_mean(plant, estimator):
    """The mean of the next state comes from the joint Gaussian of all the data, with no recursion."""
    model, steps = plant.model, 12
    a, b, c, d, n = model.a, model.b[:, 0], model.k[:, 0], model.c[0], model.order
    controller = StateSpaceGPC(plant, 10, estimator=estimator)
    result = noisy(plant.replace(x0=np.ones(n)), controller, steps)
    prior = np.eye(n + steps)
    prior[:n, :n] = solve_discrete_lyapunov(a, np.outer(c, c))
    state, known, rows, surprises = np.eye(n, n + steps), np.zeros(n), [], []
    for v, y, u in zip(np.eye(steps, n + steps, k=n), result["y"], result["u"], strict=True):
        rows.append(d @ state + v)
        surprises.append(y - d @ known)
        state, known, seen = a @ state + np.outer(c, v), a @ known, np.array(rows)
        mean = known + state @ prior @ seen.T @ np.linalg.solve(seen @ prior @ seen.T, surprises)
        assert u == pytest.approx(-controller.gain @ mean, abs=1e-8)
        known = known + b * u


def test_given_covariance_gives_law_seven_on_the_kalman_block():
    plant = ARMAX([1, -1.9, 0.88], [0, 1, 0.5], [1, 0.6])
    model, controller = plant.model, StateSpaceGPC(plant, 10, estimator="kalman", covariance=[4, 2])
    loop = closed_loop(plant.replace(x0=[1, -2]), controller, innovation=WhiteNoise())
    loop.add("filter", KalmanFilter(plant, time_varying=True, covariance=[4, 2]), u="u", y="y", out="x")
    result = loop.simulate(steps=200)
    expected = -(result["x"] @ (model.a - model.k @ model.c).T + np.outer(result["y"], model.k))
    assert_allclose(result["u"], expected @ controller.gain, atol=1e-11)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_noise_polynomial_with_a_root_outside_acts_as_its_mirror_image(estimator):
    outside, inside = (ARMAX(PLANT.a, PLANT.b, [1, c]) for c in (-2, -0.5))
    first, second = (noisy(PLANT, StateSpaceGPC(p, 10, estimator=estimator))["u"] for p in (outside, inside))
    assert_allclose(first, second, atol=1e-11)


def test_an_integrator_that_the_noise_does_not_drive_suits_both_time_varying_filters():
    plant = ARMAX(np.poly([1, 0.8]), [0, 1, 0.5], np.poly([1, -0.6]))
    first, second = (noisy(plant, StateSpaceGPC(plant, 10, estimator=e))["u"] for e in ESTIMATORS[1:])
    assert abs(first).max() > 0.01
    assert_allclose(first, second, atol=1e-12)


@given(plants(), st.booleans())
def test_setpoint_is_reached(plant, integral):
    controller = StateSpaceGPC(plant, 40, weight=0.1, integral=integral)
    assert closed_loop(plant, controller, reference=2).simulate(steps=400)["y"][-1] == pytest.approx(2)


@pytest.mark.parametrize("estimator", ESTIMATORS[:2])
@pytest.mark.parametrize("factor", [0.8, 1.2])
@pytest.mark.parametrize(
    "plant",
    [
        PLANT,
        flexible_beam(),
        flexible_transmission(),
        sample(([1], [10, 1]), 1, 2.7),
        ARMAX([1, -1.1], [0, 1]),
    ],
)
def test_integral_action_removes_offset(plant, factor, estimator):
    model = plant.model
    true = StateSpace(model.a, factor * model.b, model.c, dt=model.dt)
    controller = StateSpaceGPC(plant, 60, weight=0.002, integral=True, estimator=estimator)
    result = closed_loop(true, controller, reference=1, load=0.3, disturbance=-0.2).simulate(steps=1200)
    assert_allclose(result["y"][-10:], 1, atol=1e-6)


def test_without_integral_action_a_load_leaves_an_offset():
    result = closed_loop(PLANT, StateSpaceGPC(PLANT, 10), load=0.3).simulate(steps=200)
    assert abs(result["y"][-1]) > 0.1


@settings(max_examples=20)
@given(plants(), st.sampled_from(["riccati", "chandrasekhar"]))
def test_limited_moves_are_those_of_the_qp_in_raw_inputs(plant, gain):
    horizon, lag = plant.model.delay + 6, plant.model.delay
    moves = 4 if gain == "riccati" else 7
    steady = plant.a.sum() / plant.b.sum()
    free = closed_loop(plant, StateSpaceGPC(plant, horizon, moves, 0.1), reference=1).simulate(steps=1)
    top, rate = abs(steady) + 0.3 * abs(free["u"][0]), 0.4 * abs(free["u"][0])
    limits = Limits(u=(-top, top), du=(-rate, rate))
    controller = StateSpaceGPC(plant, horizon, moves, 0.1, limits, gain=gain)
    result = closed_loop(plant, controller, reference=1).simulate(steps=10)
    assert result["active"][0] == 1
    g, change = forced_response(plant, horizon, moves)[lag - 1 :], np.eye(moves) - np.eye(moves, k=-1)
    for t, prediction in enumerate(controller.predictions(result)):
        past = result["u"][:t]
        coasting = lfilter(plant.b, plant.a, np.r_[past, np.full(horizon + 1, steady)])[t + lag :]
        first = np.eye(moves)[0] * ((past[-1] if t else 0) - steady)
        upper, lower = (np.r_[np.full(moves, s * top - steady), first + s * rate] for s in (1, -1))
        cost, error = np.vstack([g, np.sqrt(0.1) * np.eye(moves)]), np.pad(1 - coasting, (0, moves))
        best = least_squares_within(cost, error, np.vstack([np.eye(moves), change]), lower, upper)
        assert result["u"][t] == pytest.approx(steady + best[0], abs=1e-7)
        assert_allclose(prediction.u, steady + best, atol=1e-7)
        assert_allclose(prediction.y[lag - 1 :], coasting + g @ best, atol=1e-6)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_takes_limits(estimator):
    plant = PLANT.replace(x0=[1, -1, 0])

    def run(limits):
        controller = StateSpaceGPC(PLANT, 10, None, 0.1, limits, estimator=estimator)
        return controller, noisy(plant, controller, reference=1)

    assert_allclose(run(Limits(u=(-99, 99)))[1]["u"], run(None)[1]["u"], atol=1e-12)
    controller, result = run(Limits(u=(-0.3, 0.3), du=(-0.2, 0.2)))
    assert abs(result["u"]).max() == pytest.approx(0.3)
    assert abs(np.diff(result["u"], prepend=0)).max() <= 0.2
    assert_allclose([p.u[0] for p in controller.predictions(result)], result["u"], atol=1e-9)


def test_output_limit_that_cannot_be_met_is_softened():
    plant, limits = StateSpace(0.9, 0.1, 1, x0=2), Limits(u=(-1, 1), y=(None, 1))
    with pytest.warns(LoopblocksWarning, match="limit on y"):
        result = closed_loop(plant, StateSpaceGPC(plant, 10, limits=limits)).simulate(steps=6)
    assert_allclose(result["y"][1:4], [1.7, 1.43, 1.187])
    with pytest.raises(SimulationError):
        closed_loop(plant, StateSpaceGPC(plant, 10, limits=limits, on_infeasible="raise")).simulate(steps=6)


@pytest.mark.parametrize("limits", [None, Limits(u=(0, 9), du=(-1, 1))])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_nothing_moves_at_the_operating_point(estimator, limits):
    plant = sample(([2], [5, 1]), 0.5, 1.2, u0=4, y0=30)
    controller = StateSpaceGPC(plant, 10, limits=limits, estimator=estimator)
    assert_allclose(closed_loop(plant, controller, reference=30).simulate(steps=20)["u"], 4, atol=1e-13)
    assert closed_loop(plant, controller, reference=31).simulate(steps=200)["y"][-1] == pytest.approx(31)


def test_saturation_does_not_wind_up_the_load_estimate():
    plant = ARMAX([1, -0.9], [0, 0.1])
    controller = StateSpaceGPC(plant, 20, weight=0.01, integral=True)
    y = closed_loop(plant, controller, reference=1, actuator=Saturation(-1.1, 1.1)).simulate(steps=100)["y"]
    assert y.max() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_engines_and_a_pickled_copy_agree(estimator):
    controller = StateSpaceGPC(PLANT, 10, estimator=estimator)
    expected = noisy(PLANT, controller, engine="reference")["u"]
    for block in (controller, pickle.loads(pickle.dumps(controller))):
        assert_allclose(noisy(PLANT, block, engine="compiled")["u"], expected, atol=1e-13)
    assert_allclose(controller.closed_loop_poles(), StateSpaceGPC(PLANT, 10).closed_loop_poles())


def test_default_runs_under_numba():
    pytest.importorskip("numba")
    assert noisy(PLANT, StateSpaceGPC(PLANT, 10, integral=True), engine="numba").engine == "numba"


def test_applied_may_stay_unwired():
    controller, loop = StateSpaceGPC(PLANT, 10, estimator="kalman"), Diagram(1)
    loop.add("innovation", WhiteNoise(0.1), out="e")
    loop.add("setpoint", WhiteNoise(0), out="r")
    loop.add("controller", controller, r="r", y="y", out="u")
    loop.add("plant", PLANT, u="u", e="e", out="y")
    assert_allclose(loop.simulate(steps=40)["u"], noisy(PLANT, controller)["u"], atol=1e-14)


def test_fast_sampling_keeps_the_gain():
    beam = flexible_beam(0.001)
    fast = StateSpaceGPC(beam, 30_000, weight=0.01, gain="chandrasekhar")
    assert_allclose(fast.gain @ beam.model.a, LQG(beam, 0.01).gain, rtol=1e-9)


@pytest.mark.parametrize(
    ("plant", "keywords", "message"),
    [
        (wood_berry(), {}, "one input and one output"),
        (PLANT, {"horizon": 1}, "shorter than the plant's delay"),
        (PLANT, {"weight": -1}, "weight must be at least 0"),
        (PLANT, {"gain": "ricatti"}, "Did you mean 'riccati'"),
        (PLANT, {"estimator": "kalmann"}, "Did you mean 'kalman'"),
        (PLANT, {"gain": "chandrasekhar", "weight": 0}, "Use gain='riccati'"),
        (PLANT, {"gain": "chandrasekhar", "control_horizon": 3}, "Use gain='riccati'"),
        (flexible_beam(), {"estimator": "chandrasekhar"}, "stationary.*Use estimator='kalman'"),
        (PLANT, {"estimator": "chandrasekhar", "integral": True}, "integral action"),
        (PLANT, {"covariance": 1}, "Use estimator='kalman'"),
        (PLANT, {"integral": True, "drift": 0}, "drift must be greater than 0"),
        (ARMAX([1, -0.5], [0, 1], [1, 1]), {}, "root on the unit circle"),
        (ARMAX([1, -0.5], [0, 1, -1]), {}, "zero at z = 1"),
        (ARMAX([1, -2.5, 1], [0, 1, -2]), {}, "unstable common factor"),
        (ARMAX([1, -2], [0, 1]), {"horizon": 60, "control_horizon": 2}, "Lengthen control_horizon"),
        (ARMAX([1, -2], [0, 1]), {"horizon": 2000, "control_horizon": 1}, "Lengthen control_horizon"),
    ],
)
def test_impossible_designs_say_why(plant, keywords, message):
    with pytest.raises(DesignError, match=message):
        StateSpaceGPC(plant, **{"horizon": 10} | keywords)
