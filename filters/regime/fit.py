"""Estimating the regime model, and its number of states, from daily counts of defaults.

The likelihood is the live filter's own, with `burstiness`. The candidates are two and three free states, and ladders
of many rungs, which cost no more parameters than two states do. Akaike's criterion chooses among them, and
then whether burstiness differs by state. The pattern of weekdays is learnt along the way: see `DailyCounts`.

A history holds few cycles, and the plain likelihood is often highest where some state is never left or never entered,
which makes a model sure that what it has not seen cannot happen. So each rate and width carries a penalty.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from filters.base import PlainData
from filters.estimation.daily import DailyCounts
from filters.estimation.likelihood import Estimate, LikelihoodRatio, Unknown, likelihood_ratio
from filters.estimation.penalty import distance, maximise_penalised
from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats
from filters.regime.bursts import weekday
from filters.regime.forward import forward
from filters.regime.ladder import HIGHEST_FACTOR, LOWEST_FACTOR, Ladder, ladder
from filters.regime.parameters import MOST_BURSTINESS, WEEKDAYS

Values = Mapping[str, float]

FREE_STATES = {2: ("calm", "stress"), 3: ("calm", "watch", "stress")}
RUNGS = (16, 24)
FINE_RUNGS = (48,)
BUSY = 1000.0
"""With so many defaults a year, a shorter ladder spends all its rungs on the default rates that it has seen."""
FREE_STATES_MARGIN = 6.0
"""What free states must win by, in Akaike's criterion: unlike a ladder, they allow nothing worse than the past."""
RECHOOSE = 1.25
GRADED_MARGIN = 2.0
GRADED_RANGE = 30.0
"""Burstiness follows the factor only within this ratio of its mean."""
USUAL_RATE = 0.5
USUAL_DEVIATION = 0.75
FASTEST_RATE = 12.0
"""A year. Anything faster is left to `burstiness`."""


class Structure(NamedTuple):
    """A candidate: its states' names, its unknowns, and the ladder and the penalty that follow from their values."""

    names: tuple[str, ...]
    unknowns: dict[str, Unknown]
    build: Callable[[Values], Ladder]
    penalty: Callable[[Values], float]


@dataclass(frozen=True, eq=False)
class RegimeFit:
    """One candidate, fitted."""

    names: tuple[str, ...]
    ladder: Ladder
    estimate: Estimate
    burstiness: Floats
    """By state."""
    weekdays: dict[str, float]
    """As the latest defaults show them."""

    @property
    def table(self) -> PlainData:
        """The `[models.regime]` table of a settings file."""
        by_state = dict(zip(self.names, self.burstiness.tolist(), strict=True))
        burstiness = by_state if np.ptp(self.burstiness) else by_state[self.names[0]]
        weekdays = {"weekdays": self.weekdays} if len(set(self.weekdays.values())) > 1 else {}
        return self.ladder.table(self.names) | {"burstiness": burstiness} | weekdays


@dataclass(frozen=True, eq=False)
class RegimeChoice:
    """The candidates that were fitted, and the one that was chosen."""

    fits: dict[int, RegimeFit]
    """By number of states, each with one burstiness for all states."""
    best: RegimeFit
    """Never the single state, which would deny that there can be a cycle."""

    @property
    def cycle(self) -> LikelihoodRatio:
        """The chosen states against a single one. Their rates mean nothing there, so the p-value is only a guide."""
        best = self.fits[len(self.best.names)].estimate
        single = self.fits[1].estimate
        return likelihood_ratio(best.log_likelihood, single.log_likelihood, len(best.values) - len(single.values))


def choose_regimes(daily: DailyCounts, earlier: RegimeChoice | None = None) -> RegimeChoice:
    """Fit each candidate to the daily counts, and choose one.

    `earlier` is a choice on a shorter history. Its structure is kept until there are `RECHOOSE` times the data.
    """
    if earlier is not None and daily.event_days < RECHOOSE * earlier.fits[1].estimate.observations:
        values = earlier.best.estimate.values
        return RegimeChoice(
            earlier.fits, fit_regimes(daily, len(earlier.best.names), values, graded="burst_power" in values)
        )
    starts = {states: fit.estimate.values for states, fit in earlier.fits.items()} if earlier else {}
    rungs = FINE_RUNGS if daily.counts.mean() * DAYS_PER_YEAR >= BUSY else RUNGS
    fits = {states: fit_regimes(daily, states, starts.get(states)) for states in (1, *FREE_STATES, *rungs)}
    costs = {n: fit.estimate.aic + FREE_STATES_MARGIN * (n in FREE_STATES) for n, fit in fits.items() if n > 1}
    best = fits[min(costs, key=costs.__getitem__)]
    if best.burstiness.any():
        graded = fit_regimes(daily, len(best.names), best.estimate.values, graded=True)
        best = graded if graded.estimate.aic + GRADED_MARGIN < best.estimate.aic else best
    return RegimeChoice(fits, best)


def fit_regimes(daily: DailyCounts, states: int, start: Values | None = None, *, graded: bool = False) -> RegimeFit:
    """Fit a model of so many states to the daily counts, searching from the values in `start` if given.

    With `graded`, a state's burstiness is in proportion to its factor to the power `burst_power`.
    """
    mean = daily.mean_factor
    names, unknowns, build, penalty = structure(states, mean, _log_deviation(daily))
    # A day's count has the variance of a Poisson count, times one plus burstiness times the yearly rate.
    usual = min(0.2 / (float(daily.counts.mean()) * DAYS_PER_YEAR), 0.02)
    unknowns["burstiness"] = Unknown(usual, 0.0, MOST_BURSTINESS, scale=usual)
    if graded:
        unknowns["burst_power"] = Unknown(0.0, -1.0, 1.5)
    unknowns = {name: one._replace(start=(start or {}).get(name, one.start)) for name, one in unknowns.items()}

    def burstiness(values: Values, states: Ladder) -> Floats:
        grades = np.clip(states.values / mean, 1 / GRADED_RANGE, GRADED_RANGE) ** values.get("burst_power", 0.0)
        return np.minimum(values["burstiness"] * grades, MOST_BURSTINESS)

    def log_likelihood(values: Values) -> float:
        built = build(values)
        return forward(built, burstiness(values, built), daily).log_likelihood

    estimate = maximise_penalised(log_likelihood, penalty, unknowns, daily.event_days)
    built = build(estimate.values)
    pattern = np.roll(daily.weekday_patterns[-1], weekday(daily.start))
    weekdays = dict(zip(WEEKDAYS, pattern.tolist(), strict=True))
    return RegimeFit(names, built, estimate, burstiness(estimate.values, built), weekdays)


def structure(states: int, mean: float, deviation: float) -> Structure:
    """Give the candidate of so many states, from rough guesses at the factor's mean and its log's deviation.

    Up to three states are free, and more make a ladder.
    """
    return _ladder(states, mean, deviation) if states > max(FREE_STATES) else _free_states(states, mean, deviation)


def _ladder(rungs: int, mean: float, deviation: float) -> Structure:
    unknowns = {
        "mean": Unknown(mean, mean / 100, mean * 100),
        "deviation": Unknown(deviation, 0.02, 4.0),
        "reversion": Unknown(USUAL_RATE, 0.005, FASTEST_RATE),
        "rise": Unknown(0.5, 0.02, 0.98),
    }

    def build(values: Values) -> Ladder:
        return ladder(rungs, values["mean"], values["deviation"], values["reversion"], values["rise"])

    def penalty(values: Values) -> float:
        odds = values["rise"] / (1 - values["rise"])
        return distance(
            values["mean"] / mean, values["deviation"] / USUAL_DEVIATION, values["reversion"] / USUAL_RATE, odds
        )

    return Structure(tuple(f"rung_{rung + 1:02}" for rung in range(rungs)), unknowns, build, penalty)


def _free_states(states: int, mean: float, deviation: float) -> Structure:
    names = FREE_STATES.get(states, ("constant",))
    starts = [mean * math.exp(1.5 * deviation * (place - (states - 1) / 2)) for place in range(states)]
    ups = [f"{a}_to_{b}" for a, b in pairwise(names)]
    downs = [f"{b}_to_{a}" for a, b in pairwise(names)]
    unknowns = {name: Unknown(start, LOWEST_FACTOR, HIGHEST_FACTOR) for name, start in zip(names, starts, strict=True)}
    unknowns |= dict.fromkeys(ups + downs, Unknown(USUAL_RATE, 0.005, FASTEST_RATE))

    def build(values: Values) -> Ladder:
        return Ladder(*(np.array([values[key] for key in keys]) for keys in (names, ups, downs)))

    def penalty(values: Values) -> float:
        steps = [max(math.log(values[b] / values[a]), 1e-9) / (2 * USUAL_DEVIATION) for a, b in pairwise(names)]
        return distance(*steps, *(values[key] / USUAL_RATE for key in ups + downs))

    return Structure(names, unknowns, build, penalty)


def _log_deviation(daily: DailyCounts) -> float:
    """A rough deviation of the log of the default rate from one stretch of the history to another."""
    edges = np.unique(np.linspace(0, len(daily.counts), 24, endpoint=False).astype(int))
    rates = (np.add.reduceat(daily.counts, edges) + 0.5) / np.add.reduceat(daily.exposure, edges)
    return min(max(float(np.log(rates).std()), 0.1), 2.0)
