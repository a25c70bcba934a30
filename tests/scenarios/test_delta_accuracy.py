import numpy as np
import pytest

from plants import flexible_beam
from scenarios.papers.delta_accuracy import errors, exact_response


def test_the_reference_is_the_beams_impulse_response():
    assert exact_response(0.02) == pytest.approx(flexible_beam().model.markov(31).ravel()[1:], abs=1e-17)


@pytest.mark.parametrize(
    ("dt", "expected"),
    [
        (0.02, (2e-13, 8e-16, 3e-5, 1e-7)),
        (0.001, (1e-9, 2e-15, 0.25, 6e-7)),
        (1e-4, (2e-6, 2e-15, 1e3, 3e-6)),
    ],
)
def test_the_errors_have_the_known_sizes(dt, expected):
    """Rounding errors are a matter of luck, so only their order of magnitude can be compared."""
    found = errors(dt)
    sizes = [found[f"{form}, float{bits}"] for bits in (64, 32) for form in ("shift", "δ")]
    assert abs(np.log10(np.divide(sizes, expected))).max() < 1.5
    assert found["δ, dead-beat observer"] < 3e-10
    assert found["δ, observer roots at −20"] < 3e-14
