"""Chandrasekhar recursions give the Riccati gains for a fraction of the work

Theorems 1 to 3 of Błachuta, "On fast state-space algorithms for predictive control", on a plant of ours.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from blocks import StateSpaceGPC, WhiteNoise, closed_loop
from blocks.algebra.chandrasekhar import chandrasekhar_filter_gains, chandrasekhar_gains
from blocks.algebra.kalman import riccati_filter_gains
from blocks.algebra.riccati import look_ahead, lyapunov, riccati_gains
from blocks.view.style import COLOURS, new_figure, styled
from plants import ARMAX
from scenarios.papers.claims import Claim, Outcome, listed

PLANT = ARMAX([1, -1.5, 0.7], [0, 0, 0.1, 0.15], [1, -1.4, 0.8])
N, WEIGHT = 20, 1.0
ORDERS = (3, 5, 10, 20, 50, 100, 200)


def multiplications(recursion: Callable[..., Any], order: int, *settings: float) -> int:
    """Run a recursion on a dense model, and count the products and quotients in its array operations."""
    count = 0

    class Counting(np.ndarray):
        def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
            nonlocal count
            result = ufunc(*map(np.asarray, inputs))
            if ufunc in (np.matmul, np.multiply, np.divide):
                count += result.size * (order if ufunc is np.matmul else 1)
            return result.view(Counting) if result.ndim else result

        def dot(self, other: Any) -> Any:  # type: ignore[override]
            return self @ other

    a, b = np.full((order, order), 0.9 / order).view(Counting), np.full(order, order**-0.5).view(Counting)
    recursion(a, b, b, *settings)
    return count


@styled
def make() -> Outcome:
    model = PLANT.model
    assert model.k is not None
    a, b, c, d = model.a, model.b[:, 0], model.k[:, 0], model.c[0]
    ahead, f, q0 = look_ahead(a, d, model.delay), a - np.outer(c, d), lyapunov(a, np.outer(c, c))
    control = riccati_gains(a, b, ahead, N, N, WEIGHT).k, chandrasekhar_gains(a, b, ahead, N, WEIGHT).k
    filters = [
        np.array(list(islice(gains, N)))
        for gains in (riccati_filter_gains(f, d, q0), chandrasekhar_filter_gains(f, c, d, q0))
    ]
    slow = np.array([multiplications(riccati_gains, n, N, N, WEIGHT) for n in ORDERS])
    fast = np.array([multiplications(chandrasekhar_gains, n, N, WEIGHT) for n in ORDERS])
    inputs = [
        closed_loop(
            PLANT,
            StateSpaceGPC(PLANT, N + model.delay - 1, weight=WEIGHT, gain=gain, estimator=estimator),
            innovation=WhiteNoise(),
        ).simulate(steps=100)["u"]
        for gain, estimator in (("riccati", "kalman"), ("chandrasekhar", "chandrasekhar"))
    ]

    figure = new_figure(10, 3.5)
    left, middle, right = figure.subplots(1, 3)
    for axes, x, (lines, dots) in ((left, N - np.arange(N), control), (middle, np.arange(N), filters)):
        for entry in range(model.order):
            axes.plot(x, lines[:, entry], color=COLOURS[0], label=None if entry else "Riccati")
            axes.plot(
                x, dots[:, entry], "o", ms=3.5, color=COLOURS[1], label=None if entry else "Chandrasekhar"
            )
        axes.set_xticks(range(0, N + 1, 5))
    left.set(title="(a) Controller gain", xlabel="cost horizon $N$", ylabel="entries of $k_c$")
    middle.set(title="(b) Filter gain", xlabel="sample $i$", ylabel="entries of $k_i^f$")
    middle.legend()
    right.loglog(ORDERS, slow, "-s", ms=3.5, label="Riccati")
    right.loglog(ORDERS, fast, "-o", ms=3.5, label="Chandrasekhar")
    right.set(title=f"(c) Work for $k_c$, $N$ = {N}", xlabel="model order $n$", ylabel="multiplications")
    right.set_xticks(ORDERS, map(str, ORDERS))
    right.margins(x=0.04)
    right.legend()

    def agree(text: str, pair: Any) -> Claim:
        gap = abs(pair[0] - pair[1]).max()
        return Claim(text, gap < 1e-12, f"largest difference {gap:.1e}")

    powers = [np.log(work[-1] / work[-2]) / np.log(ORDERS[-1] / ORDERS[-2]) for work in (slow, fast)]
    return Outcome(
        figure,
        [
            agree("Theorem 2, corrected, gives the Riccati controller gain.", control),
            agree("Theorem 3, corrected, gives the Kalman filter gain.", filters),
            agree("The two controllers apply the same inputs under the same noise.", inputs),
            Claim(
                "From order 3 up, the Chandrasekhar recursion takes fewer calculations.",
                bool((fast < slow).all()),
                f"{listed(slow / fast, 3)} times fewer multiplications at orders {listed(ORDERS)}",
            ),
            Claim(
                "The work grows as n³ for Riccati, and as n² for Chandrasekhar.",
                np.allclose(powers, [3, 2], atol=0.1),
                f"exponents {listed(powers, 3)} between the two highest orders",
            ),
        ],
    )


if __name__ == "__main__":
    make().show()
