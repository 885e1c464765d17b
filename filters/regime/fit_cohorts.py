"""Estimating default rates by rating, and the cycle that moves them, from yearly counts.

In a year whose factor is Z, each of a rating's obligors defaults with probability `1 - exp(-a Z)`, so the count is
binomial. Z has mean 1 and is held through the year. It is either a ladder of regimes, whose likelihood is the forward
pass of a hidden Markov model, or a gamma frailty that is new each year (Gagliardini and Gouriéroux, 2003, section 3.1).
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, gammaincinv, gammaln, logsumexp, softmax

from filters.base import PlainData
from filters.estimation.likelihood import Estimate, Unknown, maximise
from filters.estimation.penalty import maximise_penalised
from filters.numerics.arrays import Floats, Ints
from filters.regime.chain import exponential
from filters.regime.fit import RUNGS, USUAL_DEVIATION, structure

GAMMA_NODES = 400
GAMMA_TAIL = 1e-9


class Cohorts(NamedTuple):
    """Consecutive years by ratings. A year without a cohort has no obligors. Every rating has a default."""

    ratings: tuple[str, ...]
    obligors: Ints
    defaults: Ints

    @property
    def keys(self) -> list[str]:
        """The names of the ratings' base hazards in an estimate."""
        return [f"hazard.{rating}" for rating in self.ratings]

    def hazards(self, values: Mapping[str, float]) -> Floats:
        return np.array([values[key] for key in self.keys])

    def unknowns(self) -> dict[str, Unknown]:
        pooled = self.defaults.sum(axis=0) / self.obligors.sum(axis=0)
        return {key: Unknown(rate, 1e-9, 20.0) for key, rate in zip(self.keys, pooled.tolist(), strict=True)}

    def evidence(self, hazards: Floats, factors: Floats) -> Floats:
        """The log probability of each year's counts at each factor; shape (years, factors)."""
        survivors = self.obligors - self.defaults
        spent = np.outer(hazards, factors)
        ways = gammaln(self.obligors + 1) - gammaln(self.defaults + 1) - gammaln(survivors + 1)
        return ways.sum(axis=1)[:, None] + self.defaults @ np.log(-np.expm1(-spent)) - survivors @ spent


def fit_yearly_regimes(cohorts: Cohorts) -> tuple[Estimate, PlainData]:
    """The estimate, and the `[models.regime]` table, whose prior is for the year after the last."""
    names, unknowns, build, penalty = structure(RUNGS[0], 1.0, USUAL_DEVIATION)
    del unknowns["mean"]

    def at_mean_one(function: Callable[[Mapping[str, float]], float]) -> Callable[[dict[str, float]], float]:
        return lambda values: function(values | {"mean": 1.0})

    def forward(values: Mapping[str, float]) -> tuple[float, Floats]:
        ladder = build(values)
        total = 0.0
        beliefs = ladder.long_run
        moves = np.maximum(exponential(ladder.generator), 1e-300)
        for logs in cohorts.evidence(cohorts.hazards(values), ladder.values):
            odds = beliefs * np.exp(logs - logs.max())
            total = total + logs.max() + math.log(odds.sum())
            beliefs = odds / odds.sum() @ moves
        return total, beliefs

    observations = int(np.count_nonzero(cohorts.obligors))
    estimate = maximise_penalised(
        at_mean_one(lambda values: forward(values)[0]),
        at_mean_one(penalty),
        unknowns | cohorts.unknowns(),
        observations,
    )
    values = estimate.values | {"mean": 1.0}
    return estimate, build(values).table(names) | {"prior": dict(zip(names, forward(values)[1].tolist(), strict=True))}


def fit_yearly_frailty(cohorts: Cohorts) -> Estimate:
    """Estimate each rating's base hazard, and the `shape` of a gamma frailty that is new each year."""

    def log_likelihood(values: dict[str, float]) -> float:
        shape = values["shape"]
        ends = gammaincinv(shape, GAMMA_TAIL) / shape, gammainccinv(shape, GAMMA_TAIL) / shape
        # The trapezoid rule in the log of the frailty, where the density is smooth and falls away at both ends.
        factors = np.geomspace(*ends, GAMMA_NODES)
        weights = softmax(shape * (np.log(factors) - factors))
        return float(logsumexp(cohorts.evidence(cohorts.hazards(values), factors), axis=1, b=weights).sum())

    unknowns = {"shape": Unknown(2.0, 0.3, 1e3)} | cohorts.unknowns()
    return maximise(log_likelihood, unknowns, int(np.count_nonzero(cohorts.obligors)))
