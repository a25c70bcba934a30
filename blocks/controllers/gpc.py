"""Classical generalised predictive control."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blocks import checks
from blocks.controllers import design
from blocks.controllers.carima import Carima
from blocks.controllers.law import Forecast, Plan
from blocks.controllers.limits import Limits
from blocks.controllers.predictive import PredictiveController
from blocks.errors import DesignError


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
        and leave the response to the setpoint as it is.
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
        observer: ArrayLike = (1.0,),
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
        design.require_stabilisable(model)
        design.require_trackable(model, every_output=False)

        a, b = model.left(disturbances=bool(feedforward))
        predictor = Carima(
            model, a, b, design.observer_polynomial(observer), design.preview_samples(preview, n2)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            g, free = predictor.step_matrix(n2, nu), predictor.free_response(n2)
        setpoints = predictor.basis.setpoints(range(1, n2 + 1))
        costed = slice((n1 - 1) * p, None)
        rows = (n2 - n1 + 1) * p
        gains, root = design.least_squares(g[costed], np.eye(rows), np.resize(q, rows), np.tile(lam, nu))
        moves = gains @ (setpoints - free)[costed]

        self.gain = gains[0] if m == 1 else gains[:m]
        self._plan = Plan(
            root,
            u=Forecast(predictor.inputs(moves), predictor.accumulate(np.eye(nu * m))),
            y=Forecast(free + g @ moves, g),
            setpoints=setpoints,
            previous=predictor.previous,
        )
        super().__init__(model, predictor.law(moves), limits, on_infeasible)

    def _make_plan(self) -> Plan:
        return self._plan
