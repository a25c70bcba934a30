"""Random ARMAX plants and direct solutions, for the controllers that stand on a Kalman filter."""

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from plants import ARMAX

KINDS = ("stable", "unstable", "non-minimum-phase", "integrating", "delayed")


def random_plant(kind, seed):
    """Poles are positive and zeros negative, so that none comes near cancelling."""
    rng = np.random.default_rng(seed)
    poles, zeros = rng.uniform(0.1, 0.9, rng.integers(1, 4)), -rng.uniform(0.1, 0.8, rng.integers(1, 3))
    poles[0] = {"unstable": rng.uniform(1.05, 1.3), "integrating": 1}.get(kind, poles[0])
    zeros[0] *= 1 / zeros[0] ** 2 if kind == "non-minimum-phase" else 1
    delay = rng.integers(3, 7) if kind == "delayed" else rng.integers(1, 3)
    b = np.r_[np.zeros(delay), rng.choice([-1, 1]) * rng.uniform(0.3, 2) * np.poly(zeros)]
    return ARMAX(np.poly(poles), b, np.poly(rng.uniform(-0.8, 0.8, 2)))


def plants(kinds=KINDS):
    return st.builds(random_plant, st.sampled_from(kinds), st.integers(0, 10_000))


def forced_response(plant, horizon, moves):
    """Return the matrix from the next `moves` inputs to the next `horizon` outputs."""
    return toeplitz(lfilter(plant.b, plant.a, np.eye(horizon + 1)[0])[1:], np.zeros(moves))


def direct_gain(plant, horizon, moves, weight):
    """Return the k of u = −k·A x by least squares in the raw inputs."""
    a, c = plant.model.a, plant.model.c[0]
    free = np.array([c @ np.linalg.matrix_power(a, j) for j in range(horizon)])
    stacked = np.vstack([forced_response(plant, horizon, moves), np.sqrt(weight) * np.eye(moves)])
    return np.linalg.lstsq(stacked, np.vstack([free, np.zeros((moves, len(a)))]))[0][0]
