"""The frailty on a grid, for filtering.

The nodes are evenly spaced in the square root of the frailty, where its noise is constant. A chain that steps between
neighbours with the frailty's own drift and variance stands for it. The drift is exact, so the mean stays 1.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, gammaincinv

from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats

NODES = 128
TAIL = 1e-13
LEAST_TRANSITION = 1e-60
"""So that no evidence, however wild, meets a belief of zero."""


class FrailtyGrid(NamedTuple):
    """The frailty's values, their long-run probabilities, and the chain that moves between them."""

    nodes: Floats
    stationary: Floats
    transition: Floats
    """Over one day, from the row's node to the column's."""


@lru_cache(maxsize=32)
def frailty_grid(shape: float, reversion: float) -> FrailtyGrid:
    """Give the grid for a frailty with mean 1 and variance `1 / shape` that reverts at this rate a year."""
    from scipy.linalg import expm

    ends = np.sqrt(np.array([gammaincinv(shape, TAIL), gammainccinv(shape, TAIL)]) / shape)
    nodes = np.linspace(ends[0], ends[1], NODES) ** 2
    up, down = _rates(nodes, shape)
    logs = np.append(0.0, np.cumsum(np.log(up[:-1] / down[1:])))
    stationary = np.exp(logs - logs.max())
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    transition = np.maximum(expm(generator * reversion / DAYS_PER_YEAR), LEAST_TRANSITION)
    return FrailtyGrid(nodes, stationary / stationary.sum(), transition / transition.sum(axis=1, keepdims=True))


def _rates(nodes: Floats, shape: float) -> tuple[Floats, Floats]:
    """The rates of steps up and down, at a reversion of 1. A variance too small for the drift is raised."""
    gaps = np.diff(nodes)
    above = np.append(gaps, gaps[-1])
    below = np.append(gaps[0], gaps)
    drift = 1 - nodes
    variance = np.maximum(2 * nodes / shape, 1.001 * np.maximum(drift * above, -drift * below))
    up = (variance + drift * below) / (above * (above + below))
    down = (variance - drift * above) / (below * (above + below))
    up[0] = drift[0] / above[0]
    down[0] = 0.0
    up[-1] = 0.0
    down[-1] = -drift[-1] / below[-1]
    return up, down
