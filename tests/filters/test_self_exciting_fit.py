"""The estimators, on histories simulated at the paper's estimates."""

import math
import tomllib

import msgspec
import numpy as np
import pytest
import tomli_w
from msgspec.structs import replace

from filters.estimation.likelihood import maximise
from filters.estimation.time_change import changed_gaps, check_gaps
from filters.evidence import DAYS_PER_YEAR
from filters.self_exciting import SelfExcitingParameters
from filters.self_exciting.covariate import IndexCovariate, Rate
from filters.self_exciting.fit import compare, fit_contagion, fit_frailty, fit_observed, unknowns_for
from filters.self_exciting.fit_covariate import fit_covariate
from filters.self_exciting.history import CovariateSeries, EventDays, filtered_intensity
from tests.support.self_exciting import (
    BATCHES,
    FRAILTY,
    HAWKES,
    days_with_defaults,
    event_days,
    live,
    plain_hawkes_log_likelihood,
)
from tests.support.self_exciting_simulator import simulate

DAYS = 22_000
"""About the paper's 909 event days, at its estimates."""


def check_fit(parameters, history, since=None):
    """Algorithm 5.1, on the days from `since`: out of sample if the parameters were fitted before it."""
    days = np.arange(history.start, np.floor(history.end), dtype=float)
    chances = filtered_intensity(parameters, history, days) / DAYS_PER_YEAR
    tested = days >= (history.start if since is None else since)
    return check_gaps(changed_gaps(chances[tested], days_with_defaults(history)[tested]))


def covers(estimate, name, truth):
    low, high = estimate.interval(name)
    return low <= getattr(truth, name) <= high


def poisson_dates(rate, years, seed):
    rng = np.random.default_rng(seed)
    end = round(years * DAYS_PER_YEAR)
    return EventDays.of_defaults(np.floor(rng.uniform(0, end, rng.poisson(rate * years))), 0, end)


@pytest.mark.parametrize("parameters", [HAWKES, FRAILTY], ids=["hawkes", "frailty"])
def test_simulated_days_come_at_the_stationary_rate(parameters):
    path = simulate(replace(parameters, c=10.0, kappa=4.0), 300_000, seed=0, start=100)
    rate = 40 / (4 - parameters.dynamics.mean_jump)
    assert [len(path.history.times) / path.history.years, path.intensity.mean()] == pytest.approx([rate] * 2, rel=0.04)
    assert path.counts[path.history.times.astype(int) - 100].tolist() == path.history.counts.tolist()


@pytest.mark.parametrize("w", [0.45, None])
def test_newtons_fit_agrees_with_a_plain_search_of_the_plain_likelihood(w):
    history = simulate(HAWKES, 5000, seed=0).history
    fast = fit_contagion(history, w).estimate
    unknowns = {name: unknowns_for(history)[name] for name in fast.values}
    plain = maximise(lambda p: plain_hawkes_log_likelihood(replace(HAWKES, **p), history), unknowns, 200)
    assert fast.converged and not fast.at_boundary
    assert fast.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-5)
    assert fast.values == pytest.approx(plain.values, rel=0.01)
    assert fast.errors == pytest.approx(plain.errors, rel=0.02)


def test_contagion_intervals_cover_at_about_their_rate():
    estimates = [fit_contagion(simulate(HAWKES, DAYS, seed).history, 0.45).estimate for seed in range(200)]
    assert all(estimate.converged for estimate in estimates)
    for name in ("kappa", "c", "delta"):
        assert 0.88 <= np.mean([covers(estimate, name, HAWKES) for estimate in estimates]) <= 0.99


def test_the_frailty_is_recovered():
    estimates = [fit_frailty(simulate(FRAILTY, DAYS, seed).history, 0.5).estimate for seed in range(4)]
    assert all(estimate.converged for estimate in estimates)
    assert sum(covers(estimate, name, FRAILTY) for estimate in estimates for name in estimate.values) >= 13
    assert np.median([estimate.values["sigma"] for estimate in estimates]) == pytest.approx(3.5, rel=0.25)


@pytest.mark.parametrize("covariate", [IndexCovariate(sign=-1), Rate()], ids=["index", "rate"])
def test_a_covariate_and_its_effect_are_recovered(covariate):
    truth = replace(HAWKES, sigma=2.0, covariate=covariate)
    history = simulate(truth, DAYS, seed=1).history
    found, own = fit_covariate(replace(covariate, sign=1, volatility=0.3), history.covariate)
    for name, value in own.values.items():
        assert value == pytest.approx(getattr(covariate, name), abs=3 * own.errors[name])
    fit = fit_observed(history, found, 0.45)
    assert fit.parameters.covariate.sign == covariate.sign
    for name, error in fit.estimate.errors.items():
        assert getattr(fit.parameters, name) == pytest.approx(getattr(truth, name), abs=3 * error)


@pytest.mark.parametrize(
    "fitted", [fit_contagion, fit_frailty, lambda history: fit_observed(history, IndexCovariate())]
)
def test_the_settings_table_gives_the_live_filter_the_fitted_likelihood(fitted):
    history = simulate(replace(FRAILTY, covariate=IndexCovariate(sign=-1)), 3000, seed=4).history
    fit = fitted(history)
    parameters = msgspec.convert(tomllib.loads(tomli_w.dumps(fit.table)), SelfExcitingParameters)
    assert live(parameters, history).summary()["log_likelihood"] == pytest.approx(fit.estimate.log_likelihood)


def test_batch_sizes_are_recovered():
    assert fit_contagion(simulate(HAWKES, 5 * DAYS, seed=0).history).table["batch_sizes"] == pytest.approx(
        BATCHES, abs=0.02
    )


@pytest.mark.parametrize("rate", [10, 100, 1000])
def test_poisson_times_rounded_to_days_show_no_contagion(rate):
    significant = 0
    for seed in range(40):
        history = poisson_dates(rate, 15, seed)
        fit = fit_contagion(history)
        events = len(history.times)
        gain = fit.estimate.log_likelihood - events * (math.log(events / history.years) - 1)
        assert gain > -1e-6
        significant += gain > 3.0  # The 5% point with two degrees of freedom.
        defaults_a_year = fit.parameters.stationary_mean * fit.parameters.dynamics.mean_batch
        assert defaults_a_year == pytest.approx(history.counts.sum() / history.years, rel=0.3)
    assert significant <= 3


def test_the_comparison_finds_nothing_in_poisson_dates():
    found = compare(poisson_dates(60, 5, seed=0))
    assert min(test.p_value for test in found.tests.values()) > 0.05
    assert found.best is found.constant


def test_the_comparison_tells_contagion_from_frailty():
    contagious = replace(HAWKES, kappa=8.0, delta=1.5)
    tests = compare(simulate(contagious, 12_000, seed=0).history, 0.45).tests
    assert tests["contagion_beyond_frailty"].p_value < 0.01 < tests["frailty_beyond_contagion"].p_value
    found = compare(simulate(replace(FRAILTY, delta=0.0, c=15.0, sigma=6.0), 12_000, seed=0).history, 0.45)
    assert found.tests["frailty_beyond_contagion"].p_value < 0.01 < found.tests["contagion_beyond_frailty"].p_value
    assert found.best is found.frailty


def test_the_time_change_accepts_the_true_model_and_rejects_a_constant_rate():
    history = simulate(FRAILTY, DAYS, seed=0).history
    constant = SelfExcitingParameters(c=len(history.times) / history.years, sigma=0.0, delta=0.0)
    assert not check_fit(FRAILTY, history).rejected
    assert check_fit(constant, history).rejected
    assert check_fit(constant, history).prahl_deviations > 3
    assert check_fit(FRAILTY, history, since=15_000).gaps == (history.times >= 15_000).sum()


@pytest.mark.parametrize(
    ("history", "warning"),
    [
        (event_days({10: 1, 400: 2, 900: 1}, 1000), "Too little data"),
        (event_days({0: 1}, 1), "Too little data"),
        (event_days(dict.fromkeys(range(0, 4000, 40), 1), 4000), "delta is at its bound"),
        (poisson_dates(1000, 3, seed=0), "busiest year"),
        (event_days({round(800 * math.log(k)): 1 for k in range(1, 200)}, 4235), "explosive"),
    ],
)
def test_a_doubtful_fit_says_why(history, warning):
    assert any(warning in sentence for sentence in fit_contagion(history, 0.45).warnings)


def test_a_fit_without_data_is_refused():
    with pytest.raises(ValueError, match="no defaults"):
        fit_frailty(event_days({}, 100))
    with pytest.raises(ValueError, match="fewer than two levels of the series 'index'"):
        fit_observed(event_days({5: 1}, 100), IndexCovariate())
    with pytest.raises(ValueError, match="at least three levels"):
        fit_covariate(IndexCovariate(), CovariateSeries(np.arange(3), np.array([1.0, 0.0, 2.0])))
