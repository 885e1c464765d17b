"""Pools of segments in discrete time, and their transform: Gouriéroux, Monfort and Renne (2013), assumption A.2.

In each period the frailties F move first. Then segment j has a Poisson count of defaults, with mean `sizes[j]` times

    f[j] = baseline[j] + loadings[j] @ F + excitement[j],

and the excitement of the next period is `kept * excitement + counts @ jumps`. The expectation of the exponential of
anything linear in F, f and the counts, summed over periods, is the exponential of something linear in today's F and
excitement (Proposition 8). Its coefficients come from one backward recursion (Appendix 4).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expm1, log1p

from filters.numerics.arrays import Floats

Numbers = NDArray[Any]
"""Real or complex."""

LARGEST_STRIDE_CHANGE = 0.1
"""How far the fastest part of the recursion may move within one stride."""


class AutoregressiveGamma(NamedTuple):
    """The process of Appendix 4, whose mu, rho and nu these are: a square-root diffusion seen once a period."""

    shape: float
    persistence: float
    scale: float

    @classmethod
    def with_mean(cls, mean: float, shape: float, persistence: float) -> Self:
        return cls(shape, persistence, mean * (1 - persistence) / shape)

    @property
    def mean(self) -> float:
        return self.shape * self.scale / (1 - self.persistence)

    @property
    def variance(self) -> float:
        return self.mean**2 / self.shape

    def transform(self, u: Numbers) -> tuple[Numbers, Numbers]:
        """The a and b of E[exp(u F')] = exp(a F + b); not a number where that is infinite."""
        scaled = np.where(self.scale * u.real < 1, self.scale * u, np.nan)
        return self.persistence * u / (1 - scaled), -self.shape * log1p(-scaled)

    def tilted(self, price: float) -> Self:
        """The process under a discount factor that grows as exp(price F')."""
        stretch = 1 / (1 - self.scale * price)
        return type(self)(self.shape, self.persistence * stretch**2, self.scale * stretch)


class Exponent(NamedTuple):
    """What one period adds to the exponent. The last axis is by frailty or by segment; one before it lists cases."""

    counts: Numbers | float = 0.0
    factors: Numbers | float = 0.0
    """On f."""
    frailties: Numbers | float = 0.0
    last_frailties: Numbers | float = 0.0

    def plus(self, other: "Exponent") -> Self:
        return type(self)(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


class Affine(NamedTuple):
    """A linear function of the state, for each case."""

    frailties: Numbers
    excitement: Numbers
    constant: Numbers

    def at(self, frailties: Floats, excitement: Floats) -> Numbers:
        return self.frailties @ frailties + self.excitement @ excitement + self.constant

    def moved(self, start: "Affine", end: "Affine", times: float) -> Self:
        return type(self)(*(own + times * (to - of) for own, of, to in zip(self, start, end, strict=True)))


@dataclass(frozen=True, eq=False)
class SegmentPool:
    """The parameters of one period, as the module's formula names them."""

    sizes: Floats
    baseline: Floats
    loadings: Floats
    """Shape (segments, frailties)."""
    frailties: tuple[AutoregressiveGamma, ...]
    jumps: Floats
    """From a default in the row's segment to the excitement of the column's."""
    kept: float

    def transform(self, exponent: Exponent, periods: int, *, striding: bool = False) -> Affine:
        """The log of E[exp(the exponent summed over so many periods)], by equations (a.1) and (a.2).

        With `striding`, short periods are taken several at a time by the midpoint rule, to about 1e-4.
        """
        stride = self._stride(exponent) if striding else 1
        with np.errstate(over="ignore", invalid="ignore"):
            if stride < 3:
                return next(islice(self.transforms(exponent), periods, None))
            later = next(self.transforms(exponent))
            strides = math.ceil(periods / stride)
            for _ in range(strides):
                middle = later.moved(later, self._step(exponent, later), (periods / strides - 1) / 2)
                later = later.moved(middle, self._step(exponent, middle), periods / strides)
        return later

    def transforms(self, exponent: Exponent) -> Iterator[Affine]:
        """Give the log of the transform over 0, 1, 2, ... periods, without end."""
        cases = np.broadcast_shapes((1,), *(np.shape(part)[:-1] for part in exponent))
        later = Affine(np.zeros((*cases, len(self.frailties))), np.zeros((*cases, len(self.sizes))), np.zeros(cases))
        while True:
            yield later
            later = self._step(exponent, later)

    def _step(self, exponent: Exponent, later: Affine) -> Affine:
        """One period of the backward recursion: the transform over one period more than `later`."""
        on_factors = self._on_factors(exponent, later.excitement @ self.jumps.T)
        on_frailties = exponent.frailties + later.frailties + on_factors @ self.loadings
        constant = later.constant + on_factors @ self.baseline
        slopes = np.empty_like(on_frailties)
        for k, frailty in enumerate(self.frailties):
            slopes[:, k], intercept = frailty.transform(on_frailties[:, k])
            constant = constant + intercept
        on_excitement = self.kept * later.excitement + on_factors
        return Affine(slopes + exponent.last_frailties, on_excitement, constant)

    def _on_factors(self, exponent: Exponent, echo: Numbers) -> Numbers:
        """The counts integrated out. `echo` is what a default adds to the exponent through later periods."""
        return self.sizes * expm1(exponent.counts + echo) + exponent.factors

    def _stride(self, exponent: Exponent) -> int:
        """How many periods the recursion may take at once."""
        pull = np.abs(self._on_factors(exponent, np.zeros((1, len(self.sizes)))) @ self.loadings).max(axis=0)
        speed = 1 - self.kept + float((self.jumps @ self.sizes).max())
        for frailty, strength in zip(self.frailties, pull, strict=True):
            speed += abs(1 - frailty.persistence) + 2 * math.sqrt(frailty.scale * strength)
        return int(LARGEST_STRIDE_CHANGE / max(speed, 1e-6))

    def mean_factors(self, periods: int) -> Affine:
        """Each segment's f, averaged over so many periods: the transform's first derivative, (a.3) and (a.4)."""
        frailties = len(self.frailties)
        segments = len(self.sizes)
        # The expected state (F, excitement, 1) moves by a matrix.
        move = np.eye(frailties + segments + 1)
        for k, frailty in enumerate(self.frailties):
            move[k, k] = frailty.persistence
            move[k, -1] = frailty.shape * frailty.scale
        factors = self.loadings @ move[:frailties] + move[frailties:-1] + np.outer(self.baseline, move[-1])
        move[frailties:-1] = self.kept * move[frailties:-1] + (self.jumps.T * self.sizes) @ factors
        average = factors @ _sum_of_powers(move, periods) / periods
        return Affine(average[:, :frailties], average[:, frailties:-1], average[:, -1])


def _sum_of_powers(matrix: Floats, terms: int) -> Floats:
    """The sum of the matrix's powers below `terms`, by doubling. Its entries are held short of overflow."""
    total = np.zeros_like(matrix)
    power = np.eye(len(matrix))
    for bit in f"{terms:b}":
        total = total + power @ total
        power = power @ power
        if bit == "1":
            total = total + power
            power = power @ matrix
        total = np.minimum(total, 1e60)
        power = np.minimum(power, 1e60)
    return total
