"""The hidden Markov chain as arrays, and what follows from it exactly.

Both exact results use uniformisation: add to the diagonal until no entry is negative, then sum the exponential's
series. No term is negative, so even the smallest probability keeps all its digits.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from filters.evidence import Segment
from filters.numerics.arrays import Floats
from filters.numerics.compiled import kernel
from filters.numerics.count_laws import poisson_weights
from filters.regime.parameters import USUAL_PRIOR, USUAL_STATES, ByState, RegimeParameters

LONG_RUN_YEARS = 1e4


class Line(NamedTuple):
    """Every group's factor as a straight line in the state's value. With two different states there always is one."""

    ends: Floats
    """The factors of the lowest and of the highest state; shape (2, groups)."""

    @property
    def steepness(self) -> float:
        """Per expected default, how many times more the steepest group's count tells than the state value's."""
        reach = np.diff(np.sqrt(self.ends), axis=0)[0] ** 2
        return float(reach.max() / reach[0]) if reach[0] else 1.0

    def factors_at(self, values: Floats) -> Floats:
        return np.column_stack([np.interp(values, self.ends[:, 0], column) for column in self.ends.T])


def _line_through(factors: Floats) -> Line | None:
    line = Line(factors[[factors[:, 0].argmin(), factors[:, 0].argmax()]])
    return line if np.allclose(line.factors_at(factors[:, 0]), factors, rtol=1e-9, atol=0) else None


class Chain:
    """The states, switching rates and factors of the settings, as arrays. It never changes, so clones share it."""

    def __init__(self, parameters: RegimeParameters, segments: tuple[Segment, ...]) -> None:
        self.names = tuple(parameters.states)
        self.values = np.array(list(parameters.states.values()), dtype=float)
        rates = np.array([self.row(parameters.switching.get(state, {}), 0.0) for state in self.names])
        self.generator = rates - np.diag(rates.sum(axis=1))
        self.switches = bool(rates.any())
        self.sectors = {name.casefold(): self.row(row, self.values) for name, row in parameters.sectors.items()}
        self.ratings = {name.casefold(): self.row(row, self.values) for name, row in parameters.ratings.items()}
        self.shocks = {kind.casefold(): self.row(row, 0.0) for kind, row in parameters.shocks.items()}
        self.shock_rate: Floats = sum(self.shocks.values(), np.zeros(len(self.names)))
        self.by_segment = np.column_stack([self.factors_of(segment) for segment in segments])
        """Shape (states, segments)."""
        columns = dict.fromkeys(map(tuple, [self.values, *self.by_segment.T]))
        self.by_group = np.array(list(columns)).T
        """The different columns of `by_segment`. The first is `values`."""
        self.groups = tuple(list(columns).index(tuple(column)) for column in self.by_segment.T)
        self.line = _line_through(self.by_group)
        self.prior = self._prior(parameters)

    def row(self, given: ByState, otherwise: Floats | float) -> Floats:
        """Give a table by state as an array, with `otherwise` for the states that it leaves out."""
        fallback = np.broadcast_to(otherwise, len(self.names))
        return np.array([given.get(state, value) for state, value in zip(self.names, fallback, strict=True)], float)

    def factors_of(self, segment: Segment) -> Floats:
        """Give a segment's factor in each state. A sector's and a rating's own ratios to the state's multiply."""
        sector = self.sectors.get(segment.sector.casefold())
        rating = self.ratings.get(segment.rating.casefold())
        if sector is None:
            return self.values if rating is None else rating
        return sector if rating is None else sector * rating / self.values

    def prior_after(self, years: float) -> Floats:
        """Give the beliefs so many years after the prior's date, without evidence.

        Before that date the prior would be hindsight, and the long-run shares stand in for it.
        """
        if years == 0 or not self.switches:
            return self.prior
        return np.maximum(self.prior @ exponential(self.generator * (years if years > 0 else LONG_RUN_YEARS)), 0.0)

    def _prior(self, parameters: RegimeParameters) -> Floats:
        if parameters.prior is not None:
            shares = self.row(parameters.prior, 0.0)
        elif self.switches and _connected(self.generator):
            shares = np.maximum(exponential(self.generator * LONG_RUN_YEARS).sum(axis=0), 0.0)
        else:
            shares = self.row(USUAL_PRIOR if parameters.states == USUAL_STATES else {}, 1.0)
        return shares / shares.sum()


def _connected(generator: Floats) -> bool:
    """Whether every state leads to every other. If not, the long run would rule some states out from the start."""
    return bool(np.linalg.matrix_power(generator != 0, len(generator)).all())


def exponential(matrix: Floats) -> Floats:
    """Give the matrix exponential. Scipy's is imported only when needed, to keep start-up short."""
    from scipy.linalg import expm

    return expm(matrix)


@lru_cache(maxsize=256)
def time_shares(chain: Chain, horizon: float) -> Floats:
    """From each state, the expected share of the horizon that is spent in each state (Van Loan, 1978)."""
    size = len(chain.names)
    if not (chain.switches and horizon > 0):
        return np.eye(size)
    block = np.zeros((2 * size, 2 * size))
    block[:size] = np.hstack([chain.generator * horizon, np.eye(size)])
    shares = np.maximum(exponential(block)[:size, size:], 0.0)
    return shares / shares.sum(axis=1, keepdims=True)


def count_probabilities(generator: Floats, beliefs: Floats, rates: Floats, horizon: float, most: int) -> Floats:
    """The chances of 0 to `most` events of a Poisson process whose rate is that of the chain's state."""
    clock = float((rates - generator.diagonal()).max())
    silent = np.maximum(np.eye(len(rates)) + (generator - np.diag(rates)) / clock, 0.0)
    joint = np.zeros((most + 1, len(rates)))
    joint[0] = beliefs
    total = np.zeros_like(joint)
    for chance in poisson_weights(clock * horizon, at_least=most):
        total += chance * joint
        counted = joint[:-1] * (rates / clock)
        joint = joint @ silent
        joint[1:] += counted
    return total.sum(axis=1)


BAND = 300.0
"""Beliefs whose logs are this close can share one scale in floating point."""
LONGEST_STEP = 30.0
"""In ticks of the uniformising clock."""


@kernel
def survived(log_beliefs: Floats, generator: Floats, rates: Floats, years: float) -> Floats:
    """The logs of `beliefs @ expm((generator - diag(rates)) years)`: the chain moves on, and no event comes."""
    size = len(rates)
    clock = 0.0
    for i in range(size):
        clock = max(clock, rates[i] - generator[i, i])
    steps = 1 + int(clock * years / LONGEST_STEP)
    matrix = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            matrix[i, j] = generator[i, j] * years / steps
        matrix[i, i] = (clock - (rates[i] - generator[i, i])) * years / steps
    for _ in range(steps):
        log_beliefs = _log_product(log_beliefs, matrix, clock * years / steps)
    return log_beliefs


@kernel
def _log_product(logs: Floats, matrix: Floats, ticks: float) -> Floats:
    """The logs of `exp(logs - ticks) @ expm(matrix)`, taking the entries one band of magnitudes at a time."""
    size = len(logs)
    result = np.full(size, -np.inf)
    band = np.empty(size)
    ceiling = np.inf
    while True:
        top = -np.inf
        for i in range(size):
            if top < logs[i] < ceiling:
                top = logs[i]
        if top == -np.inf:
            return result
        for i in range(size):
            band[i] = math.exp(logs[i] - top) if top - BAND <= logs[i] < ceiling else 0.0
        moved = _series(band, matrix, ticks)
        for i in range(size):
            if moved[i] > 0:
                result[i] = np.logaddexp(result[i], top - ticks + math.log(moved[i]))
        ceiling = top - BAND


@kernel
def _series(start: Floats, matrix: Floats, ticks: float) -> Floats:
    """`start @ expm(matrix)` by its series, for a matrix with no negative entry and row sums of at most `ticks`."""
    size = len(start)
    total = start.copy()
    term = start.copy()
    following = np.empty(size)
    order = 0
    settled = False
    while not settled:
        order += 1
        following[:] = 0.0
        for i in range(size):
            for j in range(size):
                following[j] += term[i] * matrix[i, j]
        settled = order > ticks
        for j in range(size):
            term[j] = following[j] / order
            total[j] += term[j]
            if term[j] > 1e-17 * total[j]:
                settled = False
    return total


@kernel
def normalised(logs: Floats) -> tuple[Floats, Floats]:
    """Log beliefs and beliefs, from logs that are right up to a constant."""
    size = len(logs)
    top = -np.inf
    total = 0.0
    for i in range(size):
        top = max(top, logs[i])
    for i in range(size):
        total += math.exp(logs[i] - top)
    log_beliefs = np.empty(size)
    beliefs = np.empty(size)
    for i in range(size):
        log_beliefs[i] = logs[i] - top - math.log(total)
        beliefs[i] = math.exp(log_beliefs[i])
    return log_beliefs, beliefs
