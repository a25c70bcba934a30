"""The incremental model A Δy = B Δu + B_d Δd + T e, as the predictor of a controller."""

from __future__ import annotations

from typing import Any

import numpy as np

from blocks import checks
from blocks.algebra.fractions import observer_form
from blocks.algebra.model import Model
from blocks.algebra.polynomials import beside, convolution_matrix, is_stable, multiply, pad
from blocks.algebra.realization import Realization
from blocks.algebra.response import markov, part
from blocks.checks import Array
from blocks.controllers.design import observer_polynomial
from blocks.controllers.law import Basis, Law
from blocks.errors import DesignError


def t_filter(model: Model, a: Array, observer: Any) -> Array:
    """Return T as a matrix polynomial: from scalar coefficients, or A itself for "plant".

    The default is 1, as in the papers. A multivariable plant that was not given as polynomials has no A
    of its own, though, and with the one made for it T = 1 can tolerate almost no model error. If such a
    plant is stable, its default is "plant".
    """
    if observer is None:
        made = model.given.form in ("entries", "states") and model.d.size > 1
        observer = "plant" if made and is_stable(a) else 1.0
    if not isinstance(observer, str):
        return observer_polynomial(observer)[:, None, None] * np.eye(model.n_outputs)
    checks.choice(observer, "observer", ["plant"])
    if not is_stable(a):
        raise DesignError(
            "observer='plant' gives the observer the plant's own poles, and they are not all stable. "
            "Give coefficients, such as [1, -0.8]."
        )
    return a


class Carima:
    """The predictor of the left fraction (`a`, `b`) with the `observer` T that `t_filter` gives.

    Columns of `b` beyond the model's inputs belong to d. The controller's state is the predictor's,
    then the last u and the last d. All the matrices below act on z: see `blocks.controllers.law`.

    Attributes
    ----------
    system
        The realisation from Δu to y.
    previous
        The last applied input.
    coasting
        The predictor's next state if u does not move. Its blocks are the coefficients of the p(z) in
        A Δ y(z) = z B Δu(z) + p(z), where y(z) starts at the next sample.
    """

    def __init__(self, model: Model, a: Array, b: Array, observer: Array, preview: int = 0) -> None:
        m, p = model.n_inputs, model.n_outputs
        a = multiply([1.0, -1.0], a)
        if model.x0.any():  # An initial state may still hold inputs that no history of Δu explains.
            b = pad(b, len(b) + 1)
        s = observer_form(a, beside(b, observer))
        extra = b.shape[2] - m
        self.basis = z = Basis(s.order + m + extra, m, p, preview=preview, disturbances=extra)
        state, self.previous, last_d = np.split(z.x, [s.order, s.order + m])
        self.system, (b_d, gain) = part(s, inputs=slice(m)), np.hsplit(s.b[:, m:], [extra])
        innovation = z.y - s.c @ state - s.d[:, m : m + extra] @ (z.d - last_d)
        self.coasting = s.a @ state + b_d @ (z.d - last_d) + gain @ innovation

        # The first state is the one whose predictions are the model's own free response.
        blocks = s.order // p
        start = Realization(
            model.a, model.x0[:, None], model.c, np.zeros((p, 1)), model.system.exact_increment
        )
        free = markov(start, blocks + 1)[1:].ravel()
        self._x0 = np.concatenate([convolution_matrix(a, blocks, blocks) @ free, np.zeros(m + extra)])

    def free_response(self, horizon: int) -> Array:
        """Return the outputs at the next `horizon` samples if u and d stay where they are."""
        s = self.system
        coasting = Realization(s.a, self.coasting, s.c, np.zeros((len(s.c), self.basis.size)))
        return markov(coasting, horizon + 1)[1:].reshape(-1, self.basis.size)

    def step_matrix(self, horizon: int, moves: int) -> Array:
        """Return G, which gives those outputs' response to `moves` increments of u."""
        return convolution_matrix(markov(self.system, horizon + 1)[1:], moves, horizon)

    def accumulate(self, increments: Array) -> Array:
        """Return the running sums of stacked increments of u."""
        return np.cumsum(increments.reshape(-1, len(self.previous), increments.shape[1]), axis=0).reshape(
            increments.shape
        )

    def inputs(self, increments: Array) -> Array:
        """Return the inputs that stacked increments lead to."""
        return self.accumulate(increments) + np.tile(
            self.previous, (len(increments) // len(self.previous), 1)
        )

    def law(self, increments: Array) -> Law:
        """Return the law that applies the first of the stacked increments."""
        z = self.basis
        following = np.vstack([self.coasting + self.system.b @ (z.applied - self.previous), z.applied, z.d])
        return Law(z, self.previous + increments[: len(self.previous)], following, self._x0)
