"""Each estimator against simulated truth, and each fit's likelihood against the live filter."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from filters.estimation.daily import DailyCounts
from filters.evidence import DAYS_PER_YEAR, Context
from filters.gamma_frailty import GammaFrailtyFilter, GammaFrailtyParameters
from filters.gamma_frailty import fit as gamma_fit
from filters.market.fit import fit_trend
from filters.regime import RegimeFilter, RegimeParameters
from filters.regime.fit import choose_regimes, fit_regimes
from filters.regime.fit_reading import fit_noise
from filters.regime.forward import forward
from filters.regime.ladder import Ladder, ladder
from filters.self_exciting.fit import fit_contagion
from filters.self_exciting.fit_tied import fit_tied
from monitor.fit.recoveries import fit_recoveries, yearly_average
from tests.support import histories
from tests.support.histories import CYCLE, DAY, TWO_STATES, days_of, regime_history
from tests.support.self_exciting import HAWKES
from tests.support.self_exciting_simulator import simulate

THREE_STATES = Ladder(np.array([0.2, 1.0, 6.0]), np.array([0.5, 0.3]), np.array([0.4, 1.0]))
FRIDAYS = (0.35, 0.35, 0.35, 1.4, 4.48, 0.035, 0.035)


@pytest.mark.parametrize("study", histories.STUDIES)
def test_simulated_parameters_are_recovered(study):
    truth, estimate = histories.network(0, years=8) if study == "network" else histories.STUDIES[study](0)
    assert estimate.converged
    for key, true in truth.items():
        low, high = estimate.interval(key, 0.999)
        assert estimate.errors[key] is not None and low <= true <= high, key


@pytest.mark.parametrize("study", ["recoveries", "market"])
def test_intervals_cover_at_about_their_stated_rate(study):
    covered = []
    for truth, estimate in map(histories.STUDIES[study], range(60)):
        covered += [
            estimate.interval(key, 0.8)[0] <= true <= estimate.interval(key, 0.8)[1] for key, true in truth.items()
        ]
    assert np.mean(covered) == pytest.approx(0.8, abs=0.1)


def test_a_ladder_has_the_moments_that_it_is_given():
    built = ladder(16, 1.3, **CYCLE)
    shares = built.long_run
    logs = np.log(built.values)
    centred = logs - shares @ logs
    assert shares @ built.generator == pytest.approx(0, abs=1e-12)
    assert shares @ built.values == pytest.approx(1.3)
    assert shares @ centred**2 == pytest.approx(0.7**2)
    assert (shares * centred) @ expm(2 * built.generator) @ centred == pytest.approx(0.7**2 * math.exp(-2 * 0.5))


def test_the_forward_pass_matches_a_plain_one():
    burstiness = np.array([0.002, 0.01, 0.05])
    daily, _ = regime_history(THREE_STATES, np.repeat([300.0, 150.0], 365), 2, 3, burstiness, FRIDAYS)
    assert np.ptp(daily.speeds) > 1
    beliefs = THREE_STATES.long_run
    moves = expm(THREE_STATES.generator * DAY)
    total = 0.0
    for count, universe, speed in zip(daily.counts, daily.universe, daily.speeds, strict=True):
        odds = beliefs * stats.nbinom.pmf(
            count, speed * DAY / burstiness, 1 / (1 + burstiness * universe * THREE_STATES.values)
        )
        total = total + math.log(odds.sum())
        beliefs = odds / odds.sum() @ moves
    found = forward(THREE_STATES, burstiness, daily)
    assert found.log_likelihood == pytest.approx(total, rel=1e-10)
    assert found.beliefs == pytest.approx(beliefs, rel=1e-8)


def test_the_fitted_regime_likelihood_is_the_live_filters():
    daily, _ = regime_history(THREE_STATES, 80.0, 3, 1, 0.02)
    fit = fit_regimes(daily, 3, graded=True)
    model = RegimeFilter(RegimeParameters(**fit.table), Context(daily.start))
    total = 0.0
    for day in days_of(daily):
        total += math.log(model.count_law(DAY, day.universe, len(day.defaults))[-1])
        model.advance(day)
    assert total == pytest.approx(fit.estimate.log_likelihood, rel=1e-7)
    assert model.beliefs == pytest.approx(forward(fit.ladder, fit.burstiness, daily).beliefs, rel=1e-8)


def test_the_fitted_gamma_likelihood_is_the_live_filters():
    daily = regime_history(TWO_STATES, 40.0, 3, 1)[0].between(0, 900)
    model = GammaFrailtyFilter(GammaFrailtyParameters(shape=1.5, forgetting=2.0), Context(daily.start))
    total = 0.0
    for place, day in enumerate(days_of(daily)):
        if place % 30 == 0:
            total += math.log(model.count_law(30 * DAY, day.universe, daily.counts[place : place + 30].sum())[-1])
        model.advance(day)
    assert gamma_fit.log_likelihood(daily, 1.5, 2.0) == pytest.approx(total, rel=1e-9)


@pytest.mark.parametrize(
    ("truth", "states"), [(TWO_STATES, {2}), (THREE_STATES, {3}), (ladder(16, 1.0, **CYCLE), {16, 24})]
)
def test_the_number_of_regimes_is_found(truth, states):
    choice = choose_regimes(regime_history(truth, 150.0, 20, 2)[0])
    assert len(choice.best.names) in states
    assert choice.cycle.p_value < 1e-6


def test_batches_on_fridays_are_neither_a_cycle_nor_burstiness():
    constant = Ladder(np.ones(1), np.zeros(0), np.zeros(0))
    choice = choose_regimes(regime_history(constant, 150.0, 12, 0, speeds=FRIDAYS)[0])
    assert choice.cycle.p_value > 0.05
    assert 150 * choice.best.burstiness.max() < 0.25  # Without weekdays the daily counts would ask for 0.9.
    assert max(choice.best.weekdays, key=choice.best.weekdays.get) == "fri"


def test_no_pattern_of_weekdays_is_found_where_there_is_none():
    assert "weekdays" not in fit_regimes(regime_history(TWO_STATES, 100.0, 10, 0)[0], 2).table


def test_a_shrinking_universe_is_not_a_cycle():
    constant = Ladder(np.ones(1), np.zeros(0), np.zeros(0))
    sizes = np.repeat(np.geomspace(200, 20, 12), 366)[:4383]
    daily, _ = regime_history(constant, sizes, 12, 0)
    assert choose_regimes(daily).cycle.p_value > 0.05
    assert choose_regimes(DailyCounts(daily.start, daily.counts, np.full(4383, 80.0))).cycle.p_value < 1e-6


def test_spreads_that_say_nothing_of_defaults_get_a_large_noise():
    daily, _ = regime_history(TWO_STATES, 60.0, 20, 0)
    walk = np.cumsum(np.random.default_rng(0).normal(0, 0.02, len(daily.counts)))
    assert fit_noise(fit_regimes(daily, 2), daily, dict(enumerate(walk, daily.start))).values["noise"] > 2


def test_the_tied_fit_has_the_historys_mean_and_the_true_contagion():
    history = simulate(HAWKES, 15_000, 0).history
    tied = fit_tied(history, fit_contagion(history, HAWKES.w))
    assert tied.parameters.stationary_mean == pytest.approx(len(history.times) / history.years)
    for key in ("kappa", "delta"):
        low, high = tied.estimate.interval(key, 0.999)
        assert low < getattr(HAWKES, key) < high


def test_the_trend_of_a_steady_index_is_exact():
    days = np.arange(7000, 9000, 3)
    trend = fit_trend(days, 50 * np.exp(0.07 * days / DAYS_PER_YEAR))
    assert (math.exp(trend.logs(0)), trend.growth) == pytest.approx((50, 0.07))


def test_recoveries_at_the_edges_and_names_own_lgds_do_not_bias_the_concentration():
    rng = np.random.default_rng(0)
    means = rng.choice([0.2, 0.8], 3000)
    losses = rng.beta(1.5 * means, 1.5 * (1 - means)).round(2)
    assert (losses == 0).any() and (losses == 1).any()
    estimate = fit_recoveries(losses, rng.lognormal(0, 0.7, 3000), means)
    assert estimate.values["lgd_concentration"] == pytest.approx(1.5, rel=0.08)
    assert estimate.values["lgd_cycle"] == pytest.approx(0, abs=0.08)


def test_the_cycle_of_a_recovery_is_the_year_around_it():
    factors = np.random.default_rng(0).random(1000)
    assert yearly_average(factors)[[0, 500]] == pytest.approx([factors[:184].mean(), factors[317:684].mean()])
