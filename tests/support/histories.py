"""Simulated histories with known parameters, for every estimator that `aftershock fit` runs."""

import json
import math
from datetime import date, timedelta

import numpy as np
from scipy.linalg import expm
from scipy.special import expit, logit

from filters.estimation.daily import DailyCounts
from filters.evidence import DAYS_PER_YEAR, UNLISTED, Context, Day, ObservedDefault
from filters.fitters.network import fit_contagion
from filters.gamma_frailty import GammaFrailtyFilter, GammaFrailtyParameters
from filters.gamma_frailty.fit import BLOCK, fit_gamma_frailty
from filters.market.fit import Trend, fit_market
from filters.reading import PLAUSIBLE_GAP
from filters.regime.chain import Chain, time_shares
from filters.regime.fit import fit_regimes
from filters.regime.fit_cohorts import Cohorts, fit_yearly_frailty, fit_yearly_regimes
from filters.regime.fit_reading import fit_noise
from filters.regime.ladder import Ladder, ladder
from filters.regime.parameters import RegimeParameters
from monitor.backtest.baseline import fit_ingarch
from monitor.fit.recoveries import fit_recoveries

DAY = 1 / DAYS_PER_YEAR
START = date(1990, 1, 1)
FIRST_DAY = (START - date(1970, 1, 1)).days
TWO_STATES = Ladder(np.array([0.6, 2.5]), np.array([0.2]), np.array([0.6]))
CYCLE = {"deviation": 0.7, "reversion": 0.5, "rise": 0.45}
HAZARDS = {"hazard.BBB": 0.002, "hazard.BB": 0.01, "hazard.B": 0.05, "hazard.CCC": 0.23}


def path_of(chain, steps, step, rng):
    """The state at each step, from the long-run law."""
    thresholds = np.cumsum(expm(chain.generator * step), axis=1)
    states = []
    state = rng.choice(len(chain.values), p=chain.long_run)
    for draw in rng.random(steps).tolist():
        states.append(state)
        state = min(int(thresholds[state].searchsorted(draw)), len(chain.values) - 1)
    return np.array(states)


def regime_history(chain, rate, years, seed, burstiness=0.0, speeds=(1.0,) * 7):
    """Daily counts from a Monday, and the states behind them. `rate` is a number, or one for each day."""
    rng = np.random.default_rng(seed)
    days = int(years * DAYS_PER_YEAR)
    states = path_of(chain, days, DAY, rng)
    clock = np.resize(speeds, days) * DAY
    if np.any(burstiness):
        by_day = np.broadcast_to(burstiness, chain.values.shape)[states]
        clock = rng.gamma(clock / by_day, by_day)
    universe = np.broadcast_to(rate, days).astype(float)
    return DailyCounts(FIRST_DAY, rng.poisson(universe * chain.values[states] * clock), universe), states


def days_of(daily):
    for place, (count, universe) in enumerate(zip(daily.counts.tolist(), daily.universe, strict=True)):
        day = daily.start + place
        yield Day(day, day + 1.0, np.array([universe]), (ObservedDefault(float(day)),) * count)


def default_events(counts, start=START, prefix="D"):
    days = np.repeat(np.arange(len(counts)), counts).tolist()
    return [
        {"type": "default", "time": str(start + timedelta(day)), "name": f"{prefix}{k}"} for k, day in enumerate(days)
    ]


def write_events(path, events):
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    return path


def two_states(seed):
    truth = {"calm": 0.6, "stress": 2.5, "calm_to_stress": 0.2, "stress_to_calm": 0.6, "burstiness": 0.01}
    return truth, fit_regimes(regime_history(TWO_STATES, 30.0, 40, seed, 0.01)[0], 2).estimate


def rungs(seed):
    daily, _ = regime_history(ladder(16, 1.0, **CYCLE), 60.0, 40, seed, 0.005)
    return {"mean": 1.0, **CYCLE, "burstiness": 0.005}, fit_regimes(daily, 16).estimate


def spread_noise(seed, noise=0.25):
    """The index reads the state's implied spread every third day. The error has the reading's own Student law."""
    daily, states = regime_history(TWO_STATES, 30.0, 40, seed)
    fit = fit_regimes(daily, 2)
    chain = Chain(RegimeParameters(**TWO_STATES.table(("calm", "stress"))), (UNLISTED,))
    implied = np.log(time_shares(chain, 5.0) @ chain.values)[states]
    freedom = (PLAUSIBLE_GAP / noise) ** 2 - 1
    errors = np.random.default_rng([seed, 1]).standard_t(freedom, len(states)) * PLAUSIBLE_GAP / math.sqrt(freedom)
    errors[400] = 0.0  # The index's first day defines its level.
    index = {daily.start + k: implied[k] + errors[k] - implied[400] for k in range(400, len(states), 3)}
    return {"noise": noise}, fit_noise(fit, daily, index)


def gamma_frailty(seed):
    """Each block's count is drawn from the live filter's own forecast."""
    truth = {"shape": 2.0, "forgetting": 1.0}
    rng = np.random.default_rng(seed)
    universe = np.array([30.0])
    counts = []
    model = GammaFrailtyFilter(GammaFrailtyParameters(**truth), Context(0))
    for first in range(0, 480 * BLOCK, BLOCK):
        count = np.cumsum(model.count_law(BLOCK * DAY, universe, 200)).searchsorted(rng.random())
        counts += rng.multinomial(count, np.full(BLOCK, 1 / BLOCK)).tolist()
        for day in range(first, first + BLOCK):
            model.advance(Day(day, day + 1.0, universe, (ObservedDefault(float(day)),) * counts[day]))
    return truth, fit_gamma_frailty(DailyCounts(0, np.array(counts), np.full(len(counts), 30.0)))


def market_history(seed, days=3650, volatility=0.2, sensitivity=0.5, rate=100.0):
    """Gaspar and Slinko's equation (35), at the values of their section 4."""
    rng = np.random.default_rng(seed)
    trend = Trend(math.log(1000.0), 0.05)
    logs = [0.0]
    for shock in rng.standard_normal(days - 1).tolist():
        variance = volatility**2 * math.exp(logs[-1]) * DAY
        logs.append(min(logs[-1] + variance / 2 + math.sqrt(variance) * shock, 4.0))
    numbers = FIRST_DAY + np.arange(days)
    counts = rng.poisson(rate * DAY * np.exp(sensitivity * np.append(0.0, logs[:-1])))
    return DailyCounts(FIRST_DAY, counts, np.full(days, rate)), numbers, np.exp(trend.logs(numbers) - logs), trend


def market(seed):
    return {"volatility": 0.2, "sensitivity": 0.5}, fit_market(*market_history(seed))


def network(seed, years=20):
    """One sector, with the frailty's law given. A day's defaults raise the intensity from the next day on."""
    truth = {"across": 0.5, "decay": 4.0}
    given = {"within": 0.0, "shape": 100.0, "reversion": 1.0}
    rng = np.random.default_rng(seed)
    rate = 40.0
    memory = 0.0
    counts = []
    background = rate * (1 - truth["across"])
    for _ in range(int(years * DAYS_PER_YEAR)):
        counts.append(rng.poisson((background + memory) * DAY))
        memory = (memory + counts[-1] * truth["across"] * truth["decay"]) * math.exp(-truth["decay"] * DAY)
    days = list(days_of(DailyCounts(0, np.array(counts), np.full(len(counts), rate))))
    return truth, fit_contagion(Context(0), days, given | {"frailty_share": 0.0})


def recoveries(seed):
    truth = {"lgd": 0.6, "lgd_cycle": 0.5, "lgd_concentration": 4.0}
    rng = np.random.default_rng(seed)
    cycles = rng.lognormal(0.3, 0.7, 500)
    means = expit(logit(0.6) + 0.5 * np.log(cycles))
    return truth, fit_recoveries(rng.beta(4 * means, 4 * (1 - means)).round(4), cycles, np.full(500, np.nan))


def cohorts_of(factors, rng):
    obligors = np.tile([800, 600, 600, 80], (len(factors), 1))
    defaults = rng.binomial(obligors, -np.expm1(-np.outer(factors, list(HAZARDS.values()))))
    return Cohorts(tuple(key.split(".")[1] for key in HAZARDS), obligors, defaults)


def yearly_regimes(seed):
    rng = np.random.default_rng(seed)
    chain = ladder(16, 1.0, **CYCLE)
    return CYCLE | HAZARDS, fit_yearly_regimes(cohorts_of(chain.values[path_of(chain, 40, 1.0, rng)], rng))[0]


def yearly_frailty(seed):
    rng = np.random.default_rng(seed)
    return {"shape": 4.0} | HAZARDS, fit_yearly_frailty(cohorts_of(rng.gamma(4.0, 1 / 4.0, 40), rng))


def ingarch(seed):
    truth = {"level": 0.3, "news": 0.35, "persistence": 0.92, "size": 5.0}
    rng = np.random.default_rng(seed)
    mean = 3.75
    counts = []
    for _ in range(480):
        counts.append(rng.poisson(rng.gamma(5.0, mean / 5.0)))
        mean = 0.3 + 0.92 * (0.35 * counts[-1] + 0.65 * mean)
    return truth, fit_ingarch(np.array(counts))


STUDIES = {
    study.__name__: study
    for study in (
        two_states,
        rungs,
        spread_noise,
        gamma_frailty,
        market,
        network,
        recoveries,
        yearly_regimes,
        yearly_frailty,
        ingarch,
    )
}
"""From a seed to the true values and their estimate."""
