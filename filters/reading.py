"""How the spread index informs a model.

The index only says how far spreads have moved since its first day. On that day a model ties a log index of 0 to its own
implied spread, the mean factor over `SPREAD_TENOR` years. On every later day the index is one noisy reading of the log
of that spread, however many quotes went into it.

The error is Gaussian while the gap is small, and has Student's tails beyond `PLAUSIBLE_GAP`. Spreads also hold premia
that no model here describes, and a gap that lasts for years must not outvote the defaults that really happen.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from filters.evidence import SpreadReading
from filters.numerics.arrays import Floats

SMALLEST_SPREAD = 1e-12
PLAUSIBLE_GAP = 0.5
TILT_REVERSION = 0.5
"""The rate a year at which the log of a tilt returns to 0."""
TILT_VARIANCE = 0.25
"""The long-run variance of the log of a tilt."""


def anchor_for(mean_implied: float, reading: SpreadReading) -> float:
    """The log implied spread at which the index would read 0, given the model's view at its first reading."""
    return math.log(max(mean_implied, SMALLEST_SPREAD)) - reading.log_index


def reading_log_likelihood(implied: Floats, anchor: float, reading: SpreadReading) -> Floats:
    """The log-likelihood, up to a constant, of each hidden state whose implied spread is given."""
    gap = anchor + reading.log_index - np.log(np.maximum(implied, SMALLEST_SPREAD))
    return -0.5 * (PLAUSIBLE_GAP / reading.noise) ** 2 * np.log1p((gap / PLAUSIBLE_GAP) ** 2)


class Tilt(NamedTuple):
    """A hidden multiplier on the factor, for a model that has no hidden state of its own for spreads to inform.

    Its log is a mean-reverting Gaussian process under a scalar Kalman filter. It is exactly 1 until spreads arrive.
    """

    log_mean: float = 0.0
    variance: float = 0.0
    anchor: float | None = None

    @property
    def multiplier(self) -> float:
        return math.exp(self.log_mean)

    def advanced(self, years: float) -> Self:
        """Give the tilt after so many years without a reading: the Kalman filter's prediction."""
        if self.anchor is None:
            return self
        kept = math.exp(-TILT_REVERSION * years)
        variance = TILT_VARIANCE + (self.variance - TILT_VARIANCE) * kept**2
        return self._replace(log_mean=self.log_mean * kept, variance=variance)

    def informed(self, untilted_implied: float, reading: SpreadReading) -> Self:
        """Give the tilt after a reading, from the model's implied spread without it. The first sets the anchor."""
        anchor = anchor_for(untilted_implied, reading)
        if self.anchor is None:
            return self._replace(anchor=anchor)
        gain = self.variance / (self.variance + reading.noise**2)
        surprise = self.anchor - anchor - self.log_mean
        return self._replace(log_mean=self.log_mean + gain * surprise, variance=(1 - gain) * self.variance)
