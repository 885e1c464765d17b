"""Tables of the Fourier transform of a Beta LGD.

A table has a row for each of a set of means, spaced evenly in arcsin(sqrt(mean)), the scale on which the law's width
does not depend on its mean. A Beta's n-th moment is a polynomial of degree n in its mean, so cubic interpolation
between rows keeps the first three. Each row's law is put on `CELLS` equal cells by second differences of its stop-loss
function, which keeps its mean. The transform then has a period, and one FFT gives it at all frequencies.

Interpolating a transform puts faint copies of the law at far-off losses, where they would pass for tail. Quintic
B-splines on 16 samples a turn keep those copies below one part in ten million.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from filters.numerics.arrays import Floats

CELLS = 1024
SAMPLES = 16 * CELLS
"""Over one period."""
BLOCK = 64
DEEPEST_CUT = 36
TAYLOR_TERMS = 16
LARGEST_TABULATED = 1000.0
"""A Beta more concentrated than this is taken as the shifted gamma with its first three moments."""


class BetaTables(NamedTuple):
    """The transforms of Beta laws of one concentration. There is a table for each cut: see `tables`."""

    concentration: float
    weighted: bool
    means: Floats
    taylor: Floats
    """For low frequencies, the n-th moment over n!, from n = 1, with its sign in the series; (cuts, means, terms)."""
    samples: NDArray[np.float32]
    """Of the transform less its value at 0: quintic B-spline coefficients, from the second before 0.

    By cut and block of means. Within a block, each frequency has the real and imaginary parts of its rows side by side.
    """


def limited_mean(concentration: float, mean: Floats, limit: Floats) -> Floats:
    """E[min(B, limit)] for a Beta variable B, with the limit at most 1."""
    from scipy.special import betainc

    alpha = np.maximum(concentration * mean, 1e-300)
    beta = np.maximum(concentration * (1 - mean), 1e-300)
    return mean * betainc(alpha + 1, beta, limit) + limit * (1 - betainc(alpha, beta, limit))


def tables(concentration: float, cuts: list[int], weighted: bool = False) -> BetaTables:
    """Tables filled for each c of `cuts`, of the law of min(B * 2 ** c, 1) for a Beta variable B.

    If `weighted`, they are of that law times the variable itself, which contributions need.
    """
    allocated, filled = _allocated(concentration, weighted)
    for cut in set(cuts) - filled if len(allocated.means) else ():
        allocated.taylor[cut], allocated.samples[cut] = _table(concentration, allocated.means, cut, weighted)
        filled.add(cut)
    return allocated


@lru_cache(maxsize=6)
def _allocated(concentration: float, weighted: bool) -> tuple[BetaTables, set[int]]:
    """Empty tables for every cut, and the set of cuts filled so far.

    A table takes memory only once it is written to. Two threads would write the same values.
    """
    rows = 16 + math.ceil(8 * math.sqrt(concentration)) if concentration <= LARGEST_TABULATED else 0
    taylor = np.zeros((DEEPEST_CUT + 1, rows, TAYLOR_TERMS))
    samples = np.zeros((DEEPEST_CUT + 1, math.ceil(2 * rows / BLOCK), (SAMPLES + 5) * BLOCK), np.float32)
    return BetaTables(concentration, weighted, np.sin(np.linspace(0, math.pi / 2, rows)) ** 2, taylor, samples), set()


def _table(concentration: float, means: Floats, cut: int, weighted: bool) -> tuple[Floats, NDArray[np.float32]]:
    """The `taylor` and `samples` of `BetaTables` for one cut."""
    places = np.linspace(0, 1, CELLS + 1)
    survival = np.diff(limited_mean(concentration, means[:, None], places / 2**cut), axis=1) * CELLS * 2**cut
    masses = -np.diff(survival, axis=1, prepend=1.0, append=0.0)
    masses -= np.diff(np.pad(masses[:, 1:-1], ((0, 0), (2, 2))), 2, axis=1) / 12  # Takes back the variance just added.
    masses *= places if weighted else 1.0
    orders = np.arange(1, TAYLOR_TERMS + 1)
    taylor = masses @ places[:, None] ** orders / np.cumprod(orders) * (-1.0) ** ((orders + 1) // 2)
    spline = np.fft.fft(masses / np.sinc(places * CELLS / SAMPLES) ** 6, SAMPLES) - masses.sum(axis=1, keepdims=True)
    rows = np.pad(spline.astype(np.complex64), ((0, -len(means) % (BLOCK // 2)), (0, 0)))
    blocks = np.pad(rows.reshape(-1, BLOCK // 2, SAMPLES).transpose(0, 2, 1), ((0, 0), (2, 3), (0, 0)), "wrap")
    return taylor, np.ascontiguousarray(blocks).view(np.float32).reshape(len(blocks), -1)
