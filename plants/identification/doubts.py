"""Signs that a fitted model should not be trusted."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from plants.identification.estimate import Estimate, Orders, errors_of, prediction_error, solve
from plants.identification.record import Record, lagged
from plants.identification.search import inputs_matter


def unexplained(record: Record, estimate: Estimate) -> float:
    """Return the share of the output's variance that the free run misses."""
    return float(np.mean(errors_of(record, estimate, len(record.y), free_run=True) ** 2) / record.y.var())


def instant_delays(record: Record, estimate: Estimate) -> tuple[int, ...] | None:
    """Return delays with a 0 among them, if they fit far better than the estimate's.

    The free run must improve too. Under feedback u(t) follows y(t), which helps only a one-step prediction.
    """
    best, orders, found = estimate, estimate.orders, None
    order = min(orders.na + 1, 4)
    for j in range(len(orders.delay)):
        delays = tuple(0 if i == j else delay for i, delay in enumerate(found or orders.delay))
        trial = prediction_error(record, Orders(order, (order + 1,) * len(delays), order, delays))
        if trial.loss < best.loss / 2 and unexplained(record, trial) < unexplained(record, best) / 4 - 1e-12:
            # More coefficients fit better anyway, so the same ones must fail a sample later.
            later = replace(trial.orders, delay=tuple(max(delay, 1) for delay in delays))
            if trial.loss < prediction_error(record, later, trial.c).loss / 2 - 1e-20:
                best, found = trial, delays
    return found


def _spike(record: Record, estimate: Estimate) -> int | None:
    """Return a sample that lies far from its neighbours, from the rest of the record and from the model."""
    smooth = scipy.ndimage.median_filter(record.y, 5, mode="mirror")
    apart = abs(record.y - smooth)
    worst = int(np.argmax(apart))
    far = apart[worst] > max(np.ptp(smooth) / 2, 10 * np.quantile(apart, 0.9))
    return worst if far and abs(estimate.errors[worst]) > apart[worst] / 2 else None


def _is_only_feedback(record: Record) -> bool:
    """Say whether an input is a fixed function of the output, and not of its own past alone."""
    for u in record.u.T:
        own = np.c_[lagged(u, 1, 3), np.ones(len(u))][3:]
        alone, with_output = (
            np.std(u[3:] - columns @ solve(columns, u[3:]))
            for columns in (own, np.c_[own, lagged(record.y, 0, 4)[3:]])
        )
        if with_output < 0.02 * alone:
            return True
    return False


def doubts(record: Record, estimate: Estimate, label: str, *, predicts: bool) -> Iterator[str]:
    """Yield the reasons to distrust one output's model. `predicts` says if it was fitted for prediction."""
    missed = unexplained(record, estimate)
    if (sample := _spike(record, estimate)) is not None:
        yield (
            f"{label} has a spike at sample {sample}, which distorts the model. If it is a faulty reading, "
            "correct it, or read the log with missing= its value and resample"
        )
    elif missed > 0.25 and _is_only_feedback(record):
        yield (
            f"the input is a fixed function of {label}, so the data show the controller more than the plant. "
            "Vary the setpoint, or add a signal to the input"
        )
    # One step, or a model that is not fitted for prediction, can be right and yet add little to a prediction.
    elif not (missed < 0.25 and (record.rest or not predicts)) and not inputs_matter(record, estimate):
        yield f"no effect of the input on {label} stands out from the noise, so the model cannot be trusted"
