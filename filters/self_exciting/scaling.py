"""The self-exciting model of one credit cycle, for a universe of any size.

Equation (1) counts days with defaults, so its parameters suit one size of universe. Here they follow from the size and
from four numbers that describe the factor, whose law then does not thin out as the universe grows.

>>> table = Scaling().table(60.0)
>>> round(table["kappa"], 2), round(table["lambda0"], 1)
(1.2, 52.5)
"""

import math

import numpy as np
from scipy.special import gammaln, softmax

from filters.base import Parameters, PlainData, require
from filters.evidence import DAYS_PER_YEAR

LARGEST_CONTAGION = 0.2
"""The most by which contagion from a usual day's defaults raises the factor. It binds in the smallest universes."""
LARGEST_CONTAGION_SHARE = 0.9
"""Of the factor's variance. The rest is left to the frailty."""
SMALLEST_UNIVERSE = 0.01
LARGEST_UNIVERSE = 1e6
LARGEST_BATCH_POWER = 16
SIZES_A_DOUBLING = 32


def rounded_size(defaults_per_year: float) -> float:
    """Give a universe's size to within about 1%, so that the parameters, and what is cached for them, seldom change."""
    size = min(max(defaults_per_year, SMALLEST_UNIVERSE), LARGEST_UNIVERSE)
    return float(2 ** (round(SIZES_A_DOUBLING * math.log2(size)) / SIZES_A_DOUBLING))


class Scaling(Parameters, frozen=True, kw_only=True):
    """The `[models.self_exciting.scaled]` table."""

    reversion: float = 0.6
    """The rate a year at which the factor returns to 1."""
    variance: float = 0.3
    """Of the factor, in the long run."""
    branching: float = 0.5
    """How many days with defaults each one breeds directly."""
    burstiness: float = 0.002
    """As in `regime`: it decides how many defaults share a day."""

    def __post_init__(self) -> None:
        require(0.01 <= self.reversion <= 10, "reversion", self.reversion, "from 0.01 to 10")
        require(0.01 <= self.variance <= 10, "variance", self.variance, "from 0.01 to 10")
        require(0 <= self.branching <= 0.95, "branching", self.branching, "from 0 to 0.95")
        require(1e-4 <= self.burstiness <= 0.1, "burstiness", self.burstiness, "from 0.0001 to 0.1")

    def table(self, defaults_per_year: float) -> PlainData:
        """Give the parameters of equation (1) for a universe that expects so many defaults a year at factor 1."""
        size = min(max(defaults_per_year, SMALLEST_UNIVERSE), LARGEST_UNIVERSE)
        batches = self._batch_sizes(size)
        mean_batch = sum(batch * share for batch, share in batches.items())
        mean_square = sum(batch**2 * share for batch, share in batches.items())
        event_days = size / mean_batch
        # The intensity's long-run variance is its mean times this (sigma^2 + the mean squared jump) over 2 reversion.
        noise = 2 * self.reversion * self.variance * event_days
        mean_jump = min(
            self.reversion * self.branching / (1 - self.branching),
            LARGEST_CONTAGION * event_days,
            mean_batch * math.sqrt(LARGEST_CONTAGION_SHARE * noise / mean_square),
        )
        kappa = self.reversion + mean_jump
        delta = mean_jump / mean_batch
        return {
            "kappa": kappa,
            "c": event_days * self.reversion / kappa,
            "sigma": math.sqrt(noise - delta**2 * mean_square),
            "delta": delta,
            "w": 0.0,
            "lambda0": event_days,
            "batch_sizes": {str(batch): share for batch, share in batches.items()},
        }

    def _batch_sizes(self, size: float) -> dict[int, float]:
        """The law of a day's count, given that it is not 0, moved to powers of two with its mean kept.

        A year has only so many days, so a large universe has large batches.
        """
        day = 1 / DAYS_PER_YEAR
        counts = np.arange(1, min(int(12 * size * day) + 16, 2**LARGEST_BATCH_POWER))
        ways = gammaln(day / self.burstiness + counts) - gammaln(counts + 1)
        chances = softmax(ways - counts * math.log1p(1 / (self.burstiness * size)))
        powers = 2 ** np.arange(LARGEST_BATCH_POWER + 1)
        shares = np.array([chances @ np.interp(counts, powers, powers == power) for power in powers])
        kept = shares > 1e-3 * shares.sum()
        return dict(zip(powers[kept].tolist(), (shares[kept] / shares[kept].sum()).tolist(), strict=True))
