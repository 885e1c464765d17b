"""Defaults that come in batches: hazards run on a gamma clock (Madan and Seneta, 1990, use one for prices).

Over `t` years the clock advances by a gamma amount with mean `t` and variance `burstiness * t`, whatever it did before.
Names still default independently given the clock, but a day on which it leaps takes several at once. Where the state
has the total default rate `R`, the count over `t` years is negative binomial, with mean `R t` and variance
`R t (1 + burstiness R)`. Batches therefore grow in bad states, and a large one is weak evidence of a new state.

The evidence is each day's count, with the state held through the day.
"""

import math

import numpy as np
from scipy.special import gammaln

from filters.compiled import Floats, Ints
from filters.evidence import DAYS_PER_YEAR
from filters.gamma_rule import gamma_rule
from filters.quadrature import thinned
from filters.regime.chain import exponential

NO_BURSTS = 1e-9
"""Less burstiness than this counts as this much, which no history can tell from none."""
MOST_STEPS = 64
WRAP_AROUND = 1e-13
"""The share of the mass beyond the transform's size that comes back at small counts."""


def state_evidence(rates: Floats, defaults: Floats | float, years: float, burstiness: float) -> Floats:
    """The part of a day's log-likelihood that depends on the state, but for the defaulted names' own factors."""
    burstiness = max(burstiness, NO_BURSTS)
    return -(years / burstiness + defaults) * np.log1p(burstiness * rates)


def log_ways(defaults: Ints, years: float, burstiness: float) -> Floats:
    """What `state_evidence` and `defaults * log(rates)` lack of the log probability of each count."""
    steps = np.log(years + max(burstiness, NO_BURSTS) * np.arange(defaults.max(initial=0)))
    return np.append(0.0, np.cumsum(steps))[defaults] - gammaln(defaults + 1)


def batched_count_law(
    generator: Floats, beliefs: Floats, rates: Floats, burstiness: float, horizon: float, most: int
) -> Floats:
    """The chances of 0 to `most` defaults, by their generating function on a circle. Exact for whole days to 64."""
    size, burstiness = max(64, 4 * most + 4), max(burstiness, NO_BURSTS)
    steps = min(max(round(horizon * DAYS_PER_YEAR), 1), MOST_STEPS)
    damping = WRAP_AROUND ** (np.arange(max(most + 1, 2)) / size)
    shift = burstiness * np.outer(1 - damping[1] * np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size), rates)
    # numpy's complex log1p loses a small real part.
    logs = 0.5 * np.log1p(2 * shift.real + np.abs(shift) ** 2) + 1j * np.angle(1 + shift)
    one_step, moves = np.exp(-horizon / steps / burstiness * logs), exponential(generator * horizon / steps)
    joint = beliefs * one_step
    for _ in range(steps - 1):
        joint = joint @ moves * one_step
    return np.maximum(np.fft.irfft(joint.sum(axis=1), size)[: most + 1] / damping[: most + 1], 0.0)


def on_gamma_clock(
    weights: Floats, factors: Floats, added_variance: float, expected_defaults: float
) -> tuple[Floats, Floats]:
    """Scenarios of the average factor, each spread by one gamma law so that their variance grows by so much.

    That is exact where the state is fixed, and has the right first two moments where it switches.
    """
    square = float(weights @ factors[:, 0] ** 2)
    if added_variance < 1e-8 * square:
        return weights, factors
    shape, busiest = square / added_variance, expected_defaults * math.sqrt(square)
    clocks, chances = thinned(*gamma_rule(shape, shape, busiest), 2 * busiest)
    weights = np.outer(weights, chances).ravel()
    factors = (factors[:, None, :] * clocks[:, None] / (chances @ clocks)).reshape(len(weights), -1)
    if factors.shape[1] > 1:
        return weights, factors
    order = np.argsort(factors[:, 0])
    nodes, weights = thinned(factors[order, 0], weights[order], expected_defaults)
    return weights, nodes[:, None]
