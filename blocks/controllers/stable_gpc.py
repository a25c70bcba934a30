"""Stable generalised predictive control, after Kouvaritakis, Rossiter and Gossner."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from blocks import checks
from blocks.algebra import endpoint
from blocks.algebra.polynomials import multiply, pad, trim
from blocks.checks import Array
from blocks.controllers import design
from blocks.controllers.carima import Carima, t_filter
from blocks.controllers.constraints import Status
from blocks.controllers.law import Forecast, Plan
from blocks.controllers.limits import Limits
from blocks.controllers.predictive import Prediction, PredictiveController
from blocks.controllers.qp import whitening
from blocks.engine.result import Result
from blocks.errors import DesignError

#: How much more it costs to move the endpoint than to follow a setpoint step of the same size.
#: It is below the price of a broken output limit, so that those limits come first.
ENDPOINT_PENALTY = 1e4
#: The share of its input limits that an unstable plant keeps in hand at the endpoint. At rest on a
#: limit, the least push would topple it.
RESERVE = 0.01


_ROUNDING = (
    "bringing this plant exactly to rest takes gains so high that rounding makes the loop unstable: its "
    "poles lie close to each other or to its zeros. Lengthen the horizons, give an observer with roots "
    "such as 0.9, sample more slowly, or use GPC."
)


@dataclass(frozen=True, eq=False)
class Solution:
    """StableGPC's working at one sample, in the paper's symbols.

    Attributes
    ----------
    q, phi, psi
        Dᴸφ + Bᴸψ = q, equation (13). Each has a row for each power of z⁻¹, and a column a channel.
    S, v, C
        J = CᵀSC − 2Cᵀv + a constant, and the C that was chosen. It is S⁻¹v unless a limit is active.
    E, dU
        The predicted errors from the next sample on, and the moves from this one, a row a sample.
    J
        The cost (3).
    endpoint
        Where the outputs come to rest, and what E and J are measured from. It is the setpoint unless
        `status` reports a fallback. Then q includes what the fallback changed.
    """

    q: Array
    phi: Array
    psi: Array
    S: Array
    v: Array
    C: Array
    E: Array
    dU: Array
    J: float
    endpoint: Array
    status: Status


class StableGPC(PredictiveController):
    """GPC with endpoint constraints, which keep the model's loop stable whatever the tuning.

    With the model A Δy = B Δu + T e, it minimises

        J = Σ_{i=1..n_y} ‖r − ŷ(t+i)‖²_Q + Σ_{i=0..nᵤ−1} ‖Δu(t+i)‖²_λ

    subject to ŷ(t+i) = r for i > n_y and Δu(t+i) = 0 for i ≥ nᵤ, and applies the first move. The
    predictions that meet those constraints are e = φ − Bᴿc and Δu = ψ + Dᴿc, for any polynomial c.

    Parameters
    ----------
    plant
        A plant, or a discrete python-control system, with no fewer inputs than outputs.
    horizon, control_horizon
        n_y and nᵤ, either of which may be the longer. By default there are as many moves as the
        horizon can use. Horizons that are too short are refused, with the smallest that work.
    weight, output_weight
        λ and Q: one value, or one a channel.
    limits, on_infeasible
        See `Limits`. If the limits keep the setpoint out of reach within the horizons, the controller
        aims at the nearest endpoint that it can reach. With "raise", the run stops instead.
    observer
        The T-filter, ascending in z⁻¹. Roots such as 0.8 calm the response to noise and model error,
        and leave the response to the setpoint as it is. "plant" gives T = A, which takes a disturbance
        for a step on the output. The default is 1, or "plant" for a stable multivariable plant that
        was not given as polynomials.

    Attributes
    ----------
    factors
        The coprime factors `a_left`, `d_left`, `b_left`, `d_right` and `b_right`. As in the paper, B
        leaves out one sample of delay.
    n_c
        The number of coefficients in each entry of c.

    Examples
    --------
    >>> from plants import stable_gpc_example
    >>> first = StableGPC(stable_gpc_example(), horizon=2, control_horizon=4).solution([0, 1])
    >>> first.C.round(3), round(first.J, 4)
    (array([-0.169, -0.076]), 1.3091)
    """

    _spare_status = Status.ENDPOINT_MOVED

    def __init__(
        self,
        plant: Any,
        horizon: int,
        control_horizon: int | None = None,
        weight: ArrayLike = 1.0,
        limits: Limits | None = None,
        *,
        output_weight: ArrayLike = 1.0,
        observer: ArrayLike | str | None = None,
        on_infeasible: str = "relax",
    ) -> None:
        model = design.design_model(plant)
        m, p = model.n_inputs, model.n_outputs
        self.horizon = n_y = checks.count(horizon, "horizon", least=1)
        q, lam = design.weights(output_weight, "output_weight", p), design.weights(weight, "weight", m)
        if not q.all():
            raise DesignError(
                f"output_weight is 0 on output {int(q.argmin())}, but StableGPC brings every output to its "
                "setpoint. Give it a weight above 0, or leave it out of the model."
            )
        self.weight = design.per_input(lam)
        longest = max(n_y, checks.count(control_horizon or 1, "control_horizon", least=1))
        design.require_room(model, longest, longest)
        design.require_stabilisable(model)
        design.require_trackable(model)

        left = model.left(coprime=True)
        t = t_filter(model, left[0], observer)
        factors = endpoint.incremental_factors(left, model.right(coprime=True, monic=False))
        moves = endpoint.useful_moves(factors, n_y) if control_horizon is None else control_horizon
        self.control_horizon = n_u = checks.count(moves, "control_horizon", least=1)
        needed = endpoint.right_hand_sides(factors, t)
        family = endpoint.family(factors, n_y, n_u, needed)
        if family is None:
            given = f"horizon = {n_y}" + f" with control_horizon = {n_u}" * (control_horizon is not None)
            pairs = endpoint.shortest_horizons(factors, needed)
            if any(n_y >= least[0] and n_u >= least[1] for least in pairs):
                raise DesignError(_ROUNDING)
            build = partial(StableGPC, model, weight=lam, output_weight=q, observer=observer)
            raise _too_short(given, pairs, build)
        self._family, self.factors, self.n_c = family, family.factors, family.n_c

        self._predictor = predictor = Carima(model, *left, t)
        rows = len(family.sylvester)
        self._aim = pad(factors.a_left.reshape(-1, p), rows)
        self._q = self._aim @ predictor.basis.r - pad(predictor.coasting, rows)[:rows]  # (13)
        self._weights = np.concatenate([np.tile(q, n_y), np.tile(lam, n_u)])
        self._free = _unit_departures(family.gamma, self._weights)
        self._optimum = endpoint.optimum(family, self._weights)
        increments = self._optimum[n_y * p :] @ self._q
        super().__init__(model, predictor.law(increments), limits, on_infeasible)
        gain = abs(self._optimum * family.q_units.T / family.units[:, None])[n_y * p :].max()
        if gain > 1e4 and not self._closed().stable:
            raise DesignError(_ROUNDING)

    @cached_property
    def _departures(self) -> tuple[Array, Array, Array]:
        """Return how w changes [E; ΔU] and the endpoint, and the root of its cost.

        w holds the departure of C from its optimum, and then the spare entries: the endpoint's shift, and
        what the stable modes have left to do after the horizon. Without that last part, a plant that rests
        on an input limit might find no other endpoint within reach, and stay there.
        """
        p, weights, free = self.model.n_outputs, self._weights, self._free
        step, q = self._optimum @ self._aim, weights[:p]
        price = ENDPOINT_PENALTY * max(1.0, (weights @ step**2 / q).max())

        length = len(self._family.sylvester) // p
        response = endpoint.slow_responses(self.model.system, q, self.horizon, length)
        # Plan as if those responses were to be cancelled too. They are not there, so they are left over.
        left = self._optimum @ multiply(self.factors.d_left, response)[:length].reshape(length * p, -1)
        left[: self.horizon * p] -= response[: self.horizon].reshape(self.horizon * p, -1)
        left -= free @ (free.T @ (weights[:, None] * left))
        cost = np.vstack([np.sqrt(weights)[:, None] * left, np.sqrt(price) * np.eye(left.shape[1])])

        changes = np.hstack([free, step, left])
        root = scipy.linalg.block_diag(
            np.eye(free.shape[1]), np.diag(np.sqrt(price * q)), np.linalg.qr(cost, mode="r")
        )
        return changes, np.eye(p, len(root), k=free.shape[1]), root

    def _make_plan(self) -> Plan:
        predictor, m, p = self._predictor, self.model.n_inputs, self.model.n_outputs
        (changes, shift, root), free = self._departures, self._free.shape[1]
        errors, moves = np.split(self._optimum @ self._q, [self.horizon * p])
        forced_errors, forced_moves = np.split(changes, [self.horizon * p])

        # One sample more than the horizon is the endpoint itself, so that output limits hold there too.
        setpoints = predictor.basis.setpoints(range(self.horizon + 1))
        outputs = np.tile(shift, (self.horizon + 1, 1)) - pad(forced_errors, len(setpoints))
        return Plan(
            root,
            u=Forecast(predictor.inputs(moves), _exact_zeros(predictor.accumulate(forced_moves), m, free)),
            y=Forecast(setpoints - pad(errors, len(setpoints)), _exact_zeros(outputs, p, free)),
            setpoints=setpoints,
            previous=predictor.previous,
            spare=len(root) - free,
            reserve=RESERVE if (abs(self.model.poles()) > 1 + 1e-4).any() else 0.0,
        )

    def solution(self, setpoint: ArrayLike) -> Solution:
        """Return the working for a setpoint, with the plant at rest at its operating point."""
        state = self._start(None)
        state.x = np.zeros_like(state.x)
        self._decide(state, checks.vector(setpoint, "setpoint", self.model.n_outputs), self.model.y0)
        return self._solution(self._prediction(state, 0))

    def solutions(self, result: Result, **signals: str) -> list[Solution]:
        """Return the working at each of the controller's samples in a run. See `predictions`."""
        return [self._solution(prediction) for prediction in self.predictions(result, **signals)]

    def _solution(self, prediction: Prediction) -> Solution:
        family, weights, p = self._family, self._weights, self.model.n_outputs
        (changes, shift, _), w, free = self._departures, prediction._w, self._free.shape[1]
        q = self._q @ prediction._z
        chosen = self._optimum @ q + changes @ w
        q += family.sylvester @ (changes[:, free:] @ w[free:])
        particular, gamma, rooted = family.particular @ q, family.gamma, np.sqrt(weights)

        def split(stacked: Array) -> tuple[Array, Array]:
            errors, moves = np.split(stacked, [self.horizon * p])
            return errors.reshape(self.horizon, -1), moves.reshape(self.control_horizon, -1)

        (phi, psi), (errors, moves) = split(particular), split(chosen)
        return Solution(
            q=trim(q.reshape(-1, p), 1e-12),
            phi=trim(phi, 1e-12),
            psi=trim(psi, 1e-12),
            S=gamma.T @ (weights[:, None] * gamma),
            v=-gamma.T @ (weights * particular),
            C=np.linalg.lstsq(rooted[:, None] * gamma, rooted * (chosen - particular), rcond=0)[0],
            E=errors,
            dU=moves,
            J=float(weights @ chosen**2),
            endpoint=prediction.r[0] + shift @ w,
            status=prediction.status,
        )


def _unit_departures(gamma: Array, weights: Array) -> Array:
    """Return combinations of gamma's columns that each add 1 to the cost, with no cross terms."""
    if not gamma.size:
        return gamma
    return gamma @ whitening(design.least_squares(gamma, weights, np.zeros(gamma.shape[1]))[1])


def _exact_zeros(forced: Array, channels: int, free: int) -> Array:
    """Return a forecast's response to w, without the rounding in what C or the shift cannot move."""
    parts = np.split(forced.reshape(-1, channels, forced.shape[1]), [free], axis=2)
    for part in parts:
        sizes = abs(part).max(axis=2, initial=0)
        part[sizes < 1e-9 * sizes.max(axis=0)] = 0
    return np.concatenate(parts, axis=2).reshape(forced.shape)


def _too_short(given: str, pairs: list[tuple[int, int]], build: Callable[[int, int], object]) -> DesignError:
    """Return the refusal of short horizons. Of the smallest `pairs`, it names those that survive rounding."""
    for extra in (0, 1, 2, 4, 8, 16, 32):
        working = []
        for n_y, n_u in pairs:
            try:
                build(n_y + extra, n_u + extra)
            except DesignError as error:
                if str(error) != _ROUNDING:
                    return error
            else:
                working.append(f"horizon = {n_y + extra} with control_horizon = {n_u + extra}")
        if working:
            return DesignError(
                f"the horizons are too short to bring the plant to rest at the setpoint: got {given}. "
                f"The smallest that work are {'about ' * (extra > 0)}{', or '.join(working)}. "
                "Longer ones give gentler control."
            )
    return DesignError(_ROUNDING)
