"""The posterior of a gamma frailty."""

import math
from typing import NamedTuple, Self

import numpy as np

from filters.numerics.arrays import Floats
from filters.numerics.count_laws import negative_binomial_logs

MOST_COMPONENTS = 64


class Belief(NamedTuple):
    """Gamma(shape + j, rate) with probability `mixture[j]`.

    There is one component until a default may have been the name's own doing: j then counts the defaults that were not.
    """

    shape: float
    rate: float
    mixture: tuple[float, ...] = (1.0,)

    @property
    def mean(self) -> float:
        return (self.shape + sum(j * weight for j, weight in enumerate(self.mixture))) / self.rate

    def survived(self, exposure: float) -> tuple[Self, float]:
        """The belief once so much hazard at factor 1 has passed with no default, and the log of the chance of that."""
        fall = math.log1p(exposure / self.rate)
        if len(self.mixture) == 1:
            return type(self)(self.shape, self.rate + exposure), -self.shape * fall
        with np.errstate(divide="ignore"):
            logs = np.log(self.mixture) - fall * np.arange(len(self.mixture))
        odds = np.exp(logs - logs.max())
        mixture = tuple((odds / odds.sum()).tolist())
        log_chance = float(logs.max()) + math.log(odds.sum()) - self.shape * fall
        return type(self)(self.shape, self.rate + exposure, mixture), log_chance

    def defaulted(self, common: float, own: float) -> Self:
        """The belief after a default whose hazard was in proportion to `common * factor + own`."""
        if not own:
            return self._replace(shape=self.shape + 1)
        weights = np.array(self.mixture)
        by_frailty = weights * common * (self.shape + np.arange(len(weights))) / self.rate
        odds = np.append(weights * own, 0.0) + np.append(0.0, by_frailty)
        after = self._replace(mixture=tuple((odds / odds.sum()).tolist()))
        return after.merged() if len(odds) > MOST_COMPONENTS else after

    def merged(self) -> Self:
        """The single gamma law with the same mean and variance."""
        if len(self.mixture) == 1:
            return self
        shape = self.mean * self.rate
        spread = sum(weight * (self.shape + j - shape) ** 2 for j, weight in enumerate(self.mixture))
        scale = shape / (shape + spread)
        return type(self)(shape * scale, self.rate * scale)

    def faded(self, prior: float, kept: float) -> Self:
        """Give the belief with the share `kept` of its evidence, on a prior whose shape and rate are `prior`."""
        shape, rate, _ = self.merged()
        return type(self)(prior + kept * (shape - prior), prior + kept * (rate - prior))

    def count_law(self, exposure: float, most: int) -> Floats:
        """The chances of 0 to `most` defaults from so much hazard at factor 1: negative binomial laws."""
        counts = np.arange(most + 1)
        shapes = self.shape + np.arange(len(self.mixture), dtype=np.float64)[:, None]
        if not exposure:
            return (counts == 0).astype(np.float64)
        return np.array(self.mixture) @ np.exp(negative_binomial_logs(counts, shapes, exposure / self.rate))
