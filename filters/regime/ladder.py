"""A ladder of states: many regimes from four numbers.

Each of `rungs - 1` switches is on or off, and flips by itself; the rung is the number that are on (Ehrenfest's urn).
The factor rises by one ratio from rung to rung. So the log of the factor reverts to its mean like an
Ornstein-Uhlenbeck process, its long-run law is binomial, and rungs stand ready beyond any factor that was ever seen.

>>> ladder(3, mean=1.0, deviation=math.log(2) / math.sqrt(2), reversion=1.0, rise=0.5).values.round(4)
array([0.4444, 0.8889, 1.7778])
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from filters.base import PlainData
from filters.numerics.arrays import Floats

LOWEST_FACTOR = 1e-6
HIGHEST_FACTOR = 1e3


class Ladder(NamedTuple):
    """States in a row, each of which switches only to its neighbours. Rates are a year."""

    values: Floats
    up: Floats
    """From each state but the last."""
    down: Floats
    """From each state but the first."""

    @property
    def generator(self) -> Floats:
        rates = np.diag(self.up, 1) + np.diag(self.down, -1)
        return rates - np.diag(rates.sum(axis=1))

    @property
    def long_run(self) -> Floats:
        odds = np.append(1.0, np.cumprod(self.up / self.down))
        return odds / odds.sum()

    def table(self, names: Sequence[str]) -> PlainData:
        """The `states` and `switching` of `[models.regime]`."""
        switching: dict[str, dict[str, float]] = {name: {} for name in names}
        for lower, higher, up, down in zip(names, names[1:], self.up.tolist(), self.down.tolist(), strict=False):
            switching[lower][higher] = up
            switching[higher][lower] = down
        return {"states": dict(zip(names, self.values.tolist(), strict=True)), "switching": switching}


def ladder(rungs: int, mean: float, deviation: float, reversion: float, rise: float) -> Ladder:
    """Give a ladder whose factor has this long-run mean, and its log this deviation and rate of reversion a year.

    `rise` is the long-run share of switches that are on: below a half, the log of the factor is skewed upwards.
    """
    switches = rungs - 1
    rung = np.arange(rungs, dtype=np.float64)
    step = deviation / math.sqrt(switches * rise * (1 - rise))
    logs = math.log(mean) + step * rung - switches * math.log1p(rise * math.expm1(step))
    values = np.exp(np.clip(logs, math.log(LOWEST_FACTOR), math.log(HIGHEST_FACTOR)))
    return Ladder(values, reversion * rise * (switches - rung[:-1]), reversion * (1 - rise) * rung[1:])
