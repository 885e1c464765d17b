"""Builders for `regime` tests, and plain slow twins of its methods."""

import msgspec
import numpy as np
from scipy.linalg import expm

from filters.evidence import DAYS_PER_YEAR, UNLISTED, Context, Day
from filters.regime import RegimeFilter, RegimeParameters

THREE_STATES = {
    "states": {"calm": 0.4, "watch": 1.2, "crisis": 4.0},
    "prior": {"calm": 0.6, "watch": 0.3, "crisis": 0.1},
    "switching": {
        "calm": {"watch": 0.3, "crisis": 0.05},
        "watch": {"calm": 0.5, "crisis": 0.3},
        "crisis": {"calm": 0.1, "watch": 0.9},
    },
}


def regime(table, segments=()):
    return RegimeFilter(msgspec.convert(table, RegimeParameters), Context(0, (UNLISTED, *segments)))


def ladder(size, rate):
    names = [f"s{rung}" for rung in range(size)]
    return {
        "states": dict(zip(names, np.geomspace(0.1, 8, size).tolist(), strict=True)),
        "switching": {names[i]: {names[j]: rate for j in (i - 1, i + 1) if 0 <= j < size} for i in range(size)},
    }


def run(model, days, universe, defaults=(), shocks=(), first=0):
    universe = np.array(universe, dtype=float)
    for day in range(first, first + days):
        today = tuple(default for default in defaults if day <= default.time < day + 1)
        model.advance(Day(day, day + 1.0, universe.copy(), today, tuple(s for s in shocks if int(s.time) == day)))
        for default in today:
            universe[default.segment] -= default.hazard
    return model


def plain_beliefs(prior, generator, factors, universe, defaults, days):
    """Bayes' rule from one default to the next; `factors` is (states, segments)."""
    beliefs = np.array(prior)
    universe = np.array(universe, dtype=float)
    now = 0.0
    for default in (*defaults, None):
        time = days if default is None else default.time
        beliefs = beliefs @ expm((generator - np.diag(factors @ universe)) * (time - now) / DAYS_PER_YEAR)
        if default is not None:
            beliefs = beliefs * factors[:, default.segment]
            universe[default.segment] -= default.hazard
        beliefs = beliefs / beliefs.sum()
        now = time
    return beliefs


def plain_count_law(beliefs, generator, rates, horizon, most):
    """The exponential of the generator of the pair (count, state)."""
    joint = np.kron(np.eye(most + 1), generator - np.diag(rates)) + np.kron(np.eye(most + 1, k=1), np.diag(rates))
    return (beliefs @ expm(joint * horizon)[: len(rates)]).reshape(most + 1, -1).sum(axis=1)
