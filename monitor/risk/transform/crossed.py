"""The loss on a *crossed* step: one whose long and short rows have different LGDs, and so do not net to one position.

Its rows share one quantile of their Beta laws. Their sum can rise and fall with that quantile, and be a gain at one and
a loss at another, which no scaled Beta describes. So the quantile is cut into slices, thinner toward both ends, and
within each the loss is taken as evenly spread, with its true mean.
"""

import math
from functools import lru_cache

import numpy as np

from filters.numerics.arrays import Floats, Ints
from filters.numerics.compiled import kernel

SLICES = 32
EDGES = np.sin(np.linspace(0, math.pi / 2, SLICES + 1)) ** 2
SHARES = np.diff(EDGES)
"""The probability of each slice."""
MEANS = np.sin(np.linspace(0, math.pi / 2, 257)) ** 2
NARROWEST = 1e7
"""A Beta more concentrated than this is sliced as if it were not."""


@lru_cache(maxsize=6)
def lgd_slices(concentration: float) -> Floats:
    """For an LGD with each of `MEANS`: the centre and half the width of every slice; shape (means, 2, slices)."""
    from scipy.special import betainc, betaincinv

    concentration = min(concentration, NARROWEST)
    mean = MEANS[1:-1, None]
    halves = np.interp(np.arange(2 * SLICES + 1) / 2, np.arange(SLICES + 1), EDGES)
    alpha = concentration * mean
    beta = concentration * (1 - mean)
    quantile = betaincinv(alpha, beta, halves)
    # The last term restores what is lost where a quantile rounds to 0 or 1.
    below = mean * betainc(alpha + 1, beta, quantile) + quantile * (halves - betainc(alpha, beta, quantile))
    by_half = np.pad(np.diff(below) / np.diff(halves), ((1, 1), (0, 0)), constant_values=((0.0, 1.0), (0.0, 0.0)))
    return np.stack([(by_half[:, 1::2] + by_half[:, ::2]) / 2, by_half[:, 1::2] - by_half[:, ::2]], axis=1)


@kernel(_nrt=False)
def table_place(lgd: float, odds: float) -> tuple[int, float]:
    """The row of `lgd_slices` below an LGD whose odds are multiplied by `odds`, and how far it is toward the next."""
    mean = min(lgd * odds / (1 - lgd + lgd * odds), 1.0)
    low = min(int(math.asin(math.sqrt(mean)) * (2 / math.pi) * (len(MEANS) - 1)), len(MEANS) - 2)
    return low, (mean - MEANS[low]) / (MEANS[low + 1] - MEANS[low])


@kernel
def loss_slices(exposure: Floats, lgd: Floats, first: Ints, end: Ints, odds: Floats, table: Floats) -> Floats:
    """The centre and half the width of each slice of loss on runs of rows; shape (runs, scenarios, 2, slices)."""
    slices = np.zeros((len(first), len(odds), 2, SLICES))
    for run in range(len(first)):
        for s in range(len(odds)):
            for row in range(first[run], end[run]):
                low, part = table_place(lgd[row], odds[s])
                for which in range(2):
                    for j in range(SLICES):
                        share = (1 - part) * table[low, which, j] + part * table[low + 1, which, j]
                        slices[run, s, which, j] += exposure[row] * share
            for j in range(SLICES):
                slices[run, s, 1, j] = abs(slices[run, s, 1, j])
    return slices


def mean_of(slices: Floats) -> Floats:
    """The mean loss of each set of slices."""
    return slices[..., 0, :] @ SHARES


def square_of(slices: Floats) -> Floats:
    """The mean squared loss of each set of slices."""
    return (slices[..., 0, :] ** 2 + slices[..., 1, :] ** 2 / 3) @ SHARES


def extremes_of(slices: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest loss of each set of slices."""
    centre = slices[..., 0, :]
    half_width = slices[..., 1, :]
    return (centre - half_width).min(axis=-1), (centre + half_width).max(axis=-1)


def clipped(slices: Floats, lowest: float, highest: float) -> Floats:
    """The slices, with any that lie wholly outside these limits moved onto them."""
    centre = slices[..., 0, :]
    half_width = slices[..., 1, :]
    outside = (centre + half_width < lowest) | (centre - half_width > highest)
    return np.stack([np.where(outside, np.clip(centre, lowest, highest), centre), half_width * ~outside], axis=-2)
