import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from blocks import DesignError, MinimumVariance, Table, closed_loop
from plants import ARMAX, LeftFraction, minimum_variance_example, sample, wood_berry
from tests.blocks.controllers.innovation_cases import plants


def impulse_response(plant, controller, steps=400):
    return closed_loop(plant, controller, innovation=Table([1, 0])).simulate(steps=steps)


def test_astroms_variances():
    plant = minimum_variance_example()
    controller = MinimumVariance(plant)
    result = impulse_response(plant, controller)
    assert_allclose([controller.output_variance, controller.input_variance], [20 / 19, 275 / 19], rtol=1e-13)
    assert_allclose([sum(result["y"] ** 2), sum(result["u"] ** 2)], [20 / 19, 275 / 19], rtol=1e-13)
    assert_allclose(controller.closed_loop_poles()[:2], [-0.9, 0.7])


@given(plants(("stable", "unstable", "integrating", "delayed")))
def test_minimum_phase_output_is_the_prediction_error(plant):
    f = lfilter(plant.c, plant.a, np.eye(plant.model.delay)[0])
    controller = MinimumVariance(plant)
    assert_allclose(impulse_response(plant, controller, 30)["y"], np.r_[f, np.zeros(30 - len(f))], atol=1e-8)
    assert controller.output_variance == pytest.approx(f @ f, rel=1e-9)


@given(plants(("non-minimum-phase",)))
def test_no_input_that_dies_away_does_better(plant):
    unit = np.eye(400)[0]
    g = np.column_stack([lfilter(plant.b, plant.a, np.roll(unit, j)) for j in range(150)])
    least = np.linalg.lstsq(g, -lfilter(plant.c, plant.a, unit))[1][0]
    controller = MinimumVariance(plant)
    assert controller.output_variance == pytest.approx(least, rel=1e-8)
    assert abs(controller.closed_loop_poles()).max() < 1


def test_noise_polynomial_with_a_root_outside_raises_the_variance():
    assert MinimumVariance(ARMAX([1, -0.5], [0, 1], [1, 3])).output_variance == pytest.approx(9)


def test_setpoint_is_reached_after_the_delay():
    plant = ARMAX([1, -1.5, 0.7], [0, 0, 0, 1, 0.5], [1, -0.8])
    y = closed_loop(plant, MinimumVariance(plant), reference=2).simulate(steps=8)["y"]
    assert_allclose(y, [0, 0, 0, 2, 2, 2, 2, 2], atol=1e-12)


def test_several_outputs():
    plant = wood_berry()
    controller = MinimumVariance(plant)
    assert controller.output_variance.shape == (2,)
    assert_allclose(
        closed_loop(plant, controller, reference=[1, 0]).simulate(steps=50)["y"][-1], [1, 0], atol=1e-9
    )


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (sample(([1], [1, 0, 0]), 0.1), "zero on the unit circle"),
        (LeftFraction([1, -0.5], [[[0, 0]], [[1, 2]]]), "does not determine the inputs"),
    ],
)
def test_impossible_designs_say_why(plant, message):
    with pytest.raises(DesignError, match=message):
        MinimumVariance(plant)
