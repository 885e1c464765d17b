"""Estimating the regime model, and its number of states, from daily counts of defaults.

The likelihood is the live filter's own, with `burstiness`. The candidates are two and three free states, and ladders
of many rungs, which cost no more parameters than two states do. Akaike's criterion chooses among them.

A history holds few cycles, and the plain likelihood is often highest where some state is never left or never entered,
which makes a model sure that what it has not seen cannot happen. So each rate and width carries a `filters.penalty`.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from filters.base import PlainData
from filters.daily import DailyCounts
from filters.estimation import Estimate, LikelihoodRatio, Unknown, likelihood_ratio
from filters.evidence import DAYS_PER_YEAR
from filters.penalty import distance, maximise_penalised
from filters.regime.forward import forward
from filters.regime.ladder import HIGHEST_FACTOR, LOWEST_FACTOR, Ladder, ladder

Values = Mapping[str, float]

FREE_STATES = {2: ("calm", "stress"), 3: ("calm", "watch", "stress")}
RUNGS = (16, 24)
FREE_STATES_MARGIN = 6.0
"""What free states must win by, in Akaike's criterion: unlike a ladder, they allow nothing worse than the past."""
HOPELESS = 40.0
USUAL_RATE = 0.5
USUAL_DEVIATION = 0.75
FASTEST_RATE = 12.0
"""A year. Anything faster is left to `burstiness`."""


class Structure(NamedTuple):
    names: tuple[str, ...]
    unknowns: dict[str, Unknown]
    build: Callable[[Values], Ladder]
    penalty: Callable[[Values], float]


@dataclass(frozen=True, eq=False)
class RegimeFit:
    names: tuple[str, ...]
    ladder: Ladder
    estimate: Estimate

    @property
    def burstiness(self) -> float:
        return self.estimate.values["burstiness"]

    @property
    def table(self) -> PlainData:
        return self.ladder.table(self.names) | {"burstiness": self.burstiness}


@dataclass(frozen=True, eq=False)
class RegimeChoice:
    fits: dict[int, RegimeFit]
    """By number of states."""

    @property
    def best(self) -> RegimeFit:
        """Never the single state, which would deny that there can be a cycle."""
        margins = {states: FREE_STATES_MARGIN * (states in FREE_STATES) for states in self.fits if states > 1}
        return self.fits[min(margins, key=lambda states: self.fits[states].estimate.aic + margins[states])]

    @property
    def cycle(self) -> LikelihoodRatio:
        """The best fit against a single state. Its rates mean nothing there, so the p-value is only a guide."""
        best, single = self.best.estimate, self.fits[1].estimate
        return likelihood_ratio(best.log_likelihood, single.log_likelihood, len(best.values) - len(single.values))


def choose_regimes(daily: DailyCounts, earlier: RegimeChoice | None = None) -> RegimeChoice:
    """`earlier`, a choice on a shorter history, gives the searches their starts and rules out hopeless free states."""
    if earlier is None:
        return RegimeChoice({states: fit_regimes(daily, states) for states in (1, *FREE_STATES, *RUNGS)})
    hopeless = earlier.best.estimate.aic + HOPELESS
    kept = {n: fit for n, fit in earlier.fits.items() if n not in FREE_STATES or fit.estimate.aic < hopeless}
    return RegimeChoice({states: fit_regimes(daily, states, fit.estimate.values) for states, fit in kept.items()})


def fit_regimes(daily: DailyCounts, states: int, start: Values | None = None) -> RegimeFit:
    names, unknowns, build, penalty = structure(states, daily.mean_factor, _log_deviation(daily))
    # A day's count has the variance of a Poisson count, times one plus burstiness times the yearly rate.
    rate = float(daily.counts.mean()) * DAYS_PER_YEAR
    unknowns["burstiness"] = Unknown(min(0.2 / rate, 0.02), 0.0, 10.0, scale=min(0.2 / rate, 0.02))
    if start is not None:
        unknowns = {name: unknown._replace(start=start[name]) for name, unknown in unknowns.items()}

    def log_likelihood(values: Values) -> float:
        return forward(build(values), values["burstiness"], daily).log_likelihood

    estimate = maximise_penalised(log_likelihood, penalty, unknowns, daily.event_days)
    return RegimeFit(names, build(estimate.values), estimate)


def structure(states: int, mean: float, deviation: float) -> Structure:
    """Up to three states are free, and more make a ladder. The factor's mean and log deviation are rough guesses."""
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
    ups, downs = [f"{a}_to_{b}" for a, b in pairwise(names)], [f"{b}_to_{a}" for a, b in pairwise(names)]
    unknowns = {name: Unknown(start, LOWEST_FACTOR, HIGHEST_FACTOR) for name, start in zip(names, starts, strict=True)}
    unknowns |= dict.fromkeys(ups + downs, Unknown(USUAL_RATE, 0.005, FASTEST_RATE))

    def build(values: Values) -> Ladder:
        return Ladder(*(np.array([values[key] for key in keys]) for keys in (names, ups, downs)))

    def penalty(values: Values) -> float:
        steps = [max(math.log(values[b] / values[a]), 1e-9) / (2 * USUAL_DEVIATION) for a, b in pairwise(names)]
        return distance(*steps, *(values[key] / USUAL_RATE for key in ups + downs))

    return Structure(names, unknowns, build, penalty)


def _log_deviation(daily: DailyCounts) -> float:
    """A rough start: that of the log of the default rate from one stretch of the history to another."""
    edges = np.unique(np.linspace(0, len(daily.counts), 24, endpoint=False).astype(int))
    rates = (np.add.reduceat(daily.counts, edges) + 0.5) / np.add.reduceat(daily.exposure, edges)
    return min(max(float(np.log(rates).std()), 0.1), 2.0)
