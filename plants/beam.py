"""The flexible beam of Rostgaard, Poulsen and Ravn."""

from __future__ import annotations

from typing import Any

from blocks import Limits, checks
from plants.plant import maker
from plants.sampled import Sampled, sample


@maker
def flexible_beam(dt: float = 0.02, *, load: float = 0.0, **keywords: Any) -> Sampled:
    """Return a motor-driven flexible beam, from the motor's voltage to the position of the tip.

    This is equation (62) of "General predictive control using the delta operator": an integrator
    and one lightly damped mode at 6.94 rad/s, with a zero in the right half plane. The limits,
    |u| ≤ 10 V, are ours.

    Parameters
    ----------
    dt
        The sample time in seconds.
    load
        A mass at the tip, as a fraction of the mode's own. This is our parameterisation, not the
        paper's: the mode's acceleration, the last row of (62), is divided by 1 + load. The resonance
        falls by √(1 + load), and the states keep their meaning.
    **keywords
        Initial conditions, the operating point and names: see `Plant`.

    Examples
    --------
    >>> flexible_beam().model.polynomials()[0].round(6).tolist()
    [1.0, -2.975548, 2.970262, -0.994714]
    """
    mass = 1 + checks.number(load, "load", above=-1)
    a = [[0, 0.112, 0], [0, 0, 1], [0, -48.12 / mass, -0.265 / mass]]
    b = [0.156, -0.213, 0.056 / mass]
    description: dict[str, Any] = {
        "input_names": "motor voltage",
        "input_units": "V",
        "output_names": "tip position",
        "time_unit": "s",
        "limits": Limits(u=(-10, 10)),
        "source": "Rostgaard, Poulsen and Ravn, General predictive control using the delta operator, (62)",
    }
    return sample((a, b, [1, 0.7918, 0], 0), dt, **description | keywords)
