"""Expectations over the path of `z`, the index against its trend as a multiple of today's ratio.

`z` starts at 1 and has no drift. With the volatility of Gaspar and Slinko (2005), equation (35), `dz = sqrt(z) dW` on a
clock that runs at `volatility^2 trend / index`. Such a process reaches 0 with a positive chance, and the paper's hazard
is infinite there. To keep means finite, `z` stops at `FLOOR` and the factor at `LARGEST_RISE` times today's.
"""

import math

import numpy as np
from scipy.linalg import solve_banded

from filters.numerics.arrays import Floats

FLOOR = 1e-4
LARGEST_RISE = 100.0

STAGE = 2 - math.sqrt(2)
"""The share of a step at which both of its stages have the same matrix."""

_SIDE = 240
_STRETCHED = np.sinh(np.linspace(0, 3, _SIDE + 1)) / math.sinh(3)
GRID = np.concatenate([FLOOR ** _STRETCHED[:0:-1], FLOOR**-_STRETCHED])
"""Values of `z`, closest together around today's."""
TODAY = _SIDE


def rise(z: Floats, sensitivity: float) -> Floats:
    """Give the factor at each value of `z`, as a multiple of today's."""
    return np.minimum(np.maximum(z, FLOOR) ** -sensitivity, LARGEST_RISE)


def expectations(payoffs: Floats, variance: Floats, killing: Floats, times: Floats) -> Floats:
    """`E[payoff(z_t) exp(-integral of killing(z))]` at times that rise from 0; shape (times, payoffs).

    Payoffs are columns on `GRID`, and `variance` is that of `dz` a unit of time. This solves the Feynman-Kac equation
    by TR-BDF2 steps, which unlike Crank-Nicolson's do not ring where the killing is fast.
    """
    below = np.diff(GRID)[:-1]
    above = np.diff(GRID)[1:]
    operator = np.zeros((3, len(GRID)))
    operator[0, 2:] = variance[1:-1] / (above * (below + above))
    operator[2, :-2] = variance[1:-1] / (below * (below + above))
    operator[1, 1:-1] = -operator[0, 2:] - operator[2, :-2]
    operator[1] -= killing
    values = payoffs
    found = [payoffs[TODAY]]
    for step in np.diff(times):
        implicit = -STAGE * step / 2 * operator
        implicit[1] += 1
        staged = 2 * solve_banded((1, 1), implicit, values, check_finite=False) - values
        staged = (staged - (1 - STAGE) ** 2 * values) / (STAGE * (2 - STAGE))
        values = solve_banded((1, 1), implicit, staged, check_finite=False)
        found.append(values[TODAY])
    return np.array(found)


def running_integral(values: Floats, times: Floats) -> Floats:
    """Give the integral of the values from the first time to each time, by the trapezoid rule."""
    return np.concatenate([[0.0], np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(times))])
