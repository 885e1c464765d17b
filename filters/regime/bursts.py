"""Defaults that come in batches and on working days: hazards run on a gamma clock.

Over `t` years the clock advances by a gamma amount with mean `t` and variance `burstiness * t`, whatever it did before.
Names still default independently given the clock, but a day on which it leaps takes several at once. Where the state
has the total default rate `R`, the count over `t` years is negative binomial, with mean `R t` and variance
`R t (1 + burstiness R)`. Batches therefore grow in bad states, and a large one is weak evidence of a new state.

The clock may run faster on some weekdays. That evens out over a month, and so must not be taken for burstiness.

The evidence is each day's count, with the state held through the day.
"""

import math
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats
from filters.numerics.gamma_rule import gamma_rule
from filters.numerics.quadrature import thinned
from filters.regime.chain import Chain, exponential
from filters.regime.parameters import WEEKDAYS, RegimeParameters

NO_BURSTS = 1e-9
"""Less burstiness than this counts as this much, which no history can tell from none."""
MOST_STEPS = 64
WRAP_AROUND = 1e-13
"""The share of the mass beyond the transform's size that comes back at small counts."""
LARGEST_SHAPE = 1e6
"""A gamma law this narrow is left as a point."""


def weekday(day: int) -> int:
    """Give the weekday, from 0 for Monday, of a day counted from 1970-01-01."""
    return (day + 3) % 7


class GammaClock(NamedTuple):
    """The clock on which hazards run."""

    burstiness: Floats
    """By state."""
    speeds: tuple[float, ...]
    """By weekday; they average 1."""

    @classmethod
    def of(cls, parameters: RegimeParameters, chain: Chain) -> Self | None:
        """Give the clock of these settings, or None if they have no `burstiness`."""
        if (given := parameters.burstiness) is None:
            return None
        by_state = chain.row(given, 0.0) if isinstance(given, dict) else chain.row({}, given)
        shares = [parameters.weekdays.get(name, 1.0) for name in WEEKDAYS]
        return cls(np.maximum(by_state, NO_BURSTS), tuple(7 * share / sum(shares) for share in shares))

    def evidence(self, rates: Floats, day: int, years: float, defaults: int) -> Floats:
        """Give, by state, the log-likelihood of so many defaults in the first `years` of a day.

        `rates` are the states' total default rates. Terms that all states share are left out, and so are the factors of
        the names that defaulted.
        """
        burstiness = self.burstiness
        speed = self.speeds[weekday(day)]
        logs = -(speed * years / burstiness + defaults) * np.log1p(burstiness * rates)
        if defaults > 1:
            logs += np.log1p(np.outer(burstiness * DAYS_PER_YEAR / speed, np.arange(1, defaults))).sum(axis=1)
        return logs

    def count_law(
        self, generator: Floats, beliefs: Floats, rates: Floats, day: int, horizon: float, most: int
    ) -> Floats:
        """The chances of 0 to `most` defaults from the start of `day`, by their generating function on a circle.

        This is exact for up to `MOST_STEPS` whole days. Beyond that the steps are longer, and all weekdays alike.
        """
        size = max(64, 4 * most + 4)
        days = max(round(horizon * DAYS_PER_YEAR), 1)
        speeds = [self.speeds[weekday(day + k)] for k in range(days)] if days <= MOST_STEPS else [1.0] * MOST_STEPS
        damping = WRAP_AROUND ** (np.arange(max(most + 1, 2)) / size)
        circle = damping[1] * np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
        burstiness = self.burstiness[:, None]
        step = horizon / len(speeds)
        shift = burstiness * np.outer(rates, 1 - circle)
        # numpy's complex log1p loses a small real part.
        logs = 0.5 * np.log1p(2 * shift.real + np.abs(shift) ** 2) + 1j * np.angle(1 + shift)
        by_speed = {speed: np.exp(-speed * step / burstiness * logs) for speed in set(speeds)}
        joint = beliefs[:, None] * by_speed[speeds[0]]
        moves = exponential(generator.T * step)
        for speed in speeds[1:]:
            joint = (moves @ joint.view(float)).view(complex) * by_speed[speed]
        return np.maximum(np.fft.irfft(joint.sum(axis=0), size)[: most + 1] / damping[: most + 1], 0.0)

    def scenarios(
        self, values: Floats, weights: Floats, factors: Floats, horizon: float, expected_defaults: float
    ) -> tuple[Floats, Floats]:
        """Give weights and factors in which each scenario is spread by the clock of a state that has its factor.

        That is exact where the state is fixed. Where it switches, the spread between scenarios is far the larger.
        """
        order = np.argsort(values)
        shapes = horizon / np.interp(factors[:, 0], values[order], self.burstiness[order])
        if np.ptp(self.burstiness):
            shapes = 2 ** (np.round(8 * np.log2(shapes)) / 8)  # So that their rules can be kept.
        busiest = 2.0 ** math.ceil(math.log2(max(expected_defaults * math.sqrt(weights @ factors[:, 0] ** 2), 1.0)))
        rules = [_gamma_rule(shape, busiest) for shape in shapes.tolist()]
        rows = np.repeat(np.arange(len(rules)), [len(clocks) for clocks, _ in rules])
        clocks, chances = (np.concatenate(part) for part in zip(*rules, strict=True))
        weights = weights[rows] * chances
        factors = factors[rows] * clocks[:, None]
        if factors.shape[1] > 1:
            return weights, factors
        order = np.argsort(factors[:, 0])
        nodes, weights = thinned(factors[order, 0], weights[order], expected_defaults)
        return weights, nodes[:, None]


@lru_cache(maxsize=4096)
def _gamma_rule(shape: float, expected_defaults: float) -> tuple[Floats, Floats]:
    """Nodes and weights with a mean of exactly 1."""
    if shape > LARGEST_SHAPE:
        return np.ones(1), np.ones(1)
    nodes, weights = thinned(*gamma_rule(shape, shape, expected_defaults), 2 * expected_defaults)
    return nodes / (weights @ nodes), weights
