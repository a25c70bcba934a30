"""Classical generalised predictive control."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from blocks import checks
from blocks.algebra.riccati import tracking_gains
from blocks.checks import Array
from blocks.controllers import design
from blocks.controllers.carima import Carima, t_filter
from blocks.controllers.law import Forecast, Plan
from blocks.controllers.limits import Limits
from blocks.controllers.predictive import PredictiveController
from blocks.errors import DesignError

#: Predictions that grow by more than this over the horizon cost the matrix G too many digits.
_GROWTH = 1e3

#: The gains on the setpoints, the root of a departure's cost, and the forecasts of Δu and y.
_Optimum = tuple[Array, Array, Forecast, Forecast]


def _by_least_squares(predictor: Carima, setpoints: Array, q: Array, lam: Array, nu: int) -> _Optimum:
    """Return the optimum from ŷ = GΔu + f. `q` has the weights of each sample in a row."""
    with np.errstate(over="ignore", invalid="ignore"):
        g, free = predictor.step_matrix(len(q), nu), predictor.free_response(len(q))
    gains, root = design.least_squares(g, q.ravel(), np.tile(lam, nu))
    moves = gains @ (setpoints - free)
    return gains, root, Forecast(moves, np.eye(len(moves))), Forecast(free + g @ moves, g)


def _by_recursion(predictor: Carima, setpoints: Array, q: Array, lam: Array, nu: int) -> _Optimum:
    """Return the same optimum with each move's own feedback in the predictions, so that they do not grow."""
    s, size, count = predictor.system, predictor.basis.size, nu * len(lam)
    laws = tracking_gains(s.a, s.b, s.c, q, lam, nu)
    x, r = (np.pad(matrix, ((0, 0), (0, count))) for matrix in (predictor.coasting, setpoints))
    departures, moves, outputs = np.split(np.eye(count, size + count, k=size), nu), [], []
    for j in range(len(q)):
        if j < nu:
            moves.append(departures[j] + laws[j][1] @ r - laws[j][2] @ x)
            x = x + s.b @ moves[-1]
        outputs.append(s.c @ x)
        x = s.a @ x
    du, y = (Forecast(*np.hsplit(np.vstack(rows), [size])) for rows in (moves, outputs))
    return laws[0][1], scipy.linalg.block_diag(*(law[0] for law in laws)), du, y


class GPC(PredictiveController):
    """Generalised predictive control on Δu, for any number of inputs and outputs.

    With the model A Δy = B Δu + T e, it minimises

        J = Σ_{j=N₁..N₂} ‖r(t+j) − ŷ(t+j)‖²_Q + Σ_{j=0..Nᵤ−1} ‖Δu(t+j)‖²_λ

    and applies the first move. It has integral action, and no guarantee of stability.

    Parameters
    ----------
    plant
        A plant, or a discrete python-control system.
    horizon, control_horizon, first_sample
        N₂, Nᵤ and N₁. By default every move that can reach the horizon is free.
    weight, output_weight
        λ and Q: one value, or one a channel.
    limits, on_infeasible
        See `Limits`. With "raise", limits that cannot be met stop the run.
    observer
        The T-filter, ascending in z⁻¹. Roots such as 0.8 calm the response to noise and model error,
        and leave the response to the setpoint as it is. "plant" gives T = A, which takes a disturbance
        for a step on the output. The default is 1, or "plant" for a stable multivariable plant that
        was not given as polynomials.
    preview
        True to read the setpoint over the whole horizon, or the number of samples to read ahead.
        `r` must then come straight from a source.
    feedforward
        True to act on the plant's measured disturbance, through the port `d`.

    Attributes
    ----------
    gain
        The first rows of (GᵀQG + λI)⁻¹GᵀQ: Δu(t) = gain·(setpoints − free response), over N₁..N₂.
        It is 1-D for a plant with one input.

    Examples
    --------
    >>> from plants import ARMAX
    >>> GPC(ARMAX([1, -0.8], [0, 0.4, 0.6]), horizon=3, control_horizon=3, weight=0.8).gain.round(6)
    array([0.133391, 0.285917, 0.147106])
    """

    def __init__(
        self,
        plant: Any,
        horizon: int,
        control_horizon: int | None = None,
        weight: ArrayLike = 1.0,
        limits: Limits | None = None,
        *,
        first_sample: int = 1,
        output_weight: ArrayLike = 1.0,
        observer: ArrayLike | str | None = None,
        preview: bool | int = False,
        feedforward: bool = False,
        on_infeasible: str = "relax",
    ) -> None:
        model = design.design_model(plant)
        m, p = model.n_inputs, model.n_outputs
        self.horizon, self.control_horizon = n2, nu = design.horizons(model, horizon, control_horizon)
        if (n1 := checks.count(first_sample, "first_sample", least=1)) > n2:
            raise DesignError(
                f"first_sample = {n1} is beyond horizon = {n2}, which leaves nothing in the cost."
            )
        if feedforward and not model.n_disturbances:
            raise DesignError(
                "feedforward needs a plant with a measured disturbance: see its `disturbances`."
            )
        q, lam = design.weights(output_weight, "output_weight", p), design.weights(weight, "weight", m)
        if not q.any():
            raise DesignError("output_weight is 0 on every output, so the controller would never move.")
        design.require_room(model, n2, nu)
        design.require_stabilisable(model)
        design.require_trackable(model, every_output=False)

        a, b = model.left(disturbances=bool(feedforward))
        predictor = Carima(model, a, b, t_filter(model, a, observer), design.preview_samples(preview, n2))
        setpoints = predictor.basis.setpoints(range(1, n2 + 1))
        costs = q * (np.arange(1, n2 + 1)[:, None] >= n1)
        rate = np.log(abs(model.poles()).max(initial=1))
        if rate * (n2 - nu - model.delay + 1) > np.log(design.WORST_CONDITION):
            raise design.too_much_growth(n2 - nu - model.delay + 1)
        grows = rate * n2 > np.log(_GROWTH) and lam.all()
        gains, root, du, y = (_by_recursion if grows else _by_least_squares)(
            predictor, setpoints, costs, lam, nu
        )

        self.weight, self.gain = design.per_input(lam), design.per_input(gains[:m, (n1 - 1) * p :])
        u = Forecast(predictor.inputs(du.free), predictor.accumulate(du.forced))
        self._plan = Plan(root, u, y, setpoints, predictor.previous)
        super().__init__(model, predictor.law(du.free), limits, on_infeasible)

    def _make_plan(self) -> Plan:
        return self._plan
