"""What validation adds to the running monitor: the gamma clock, the default models, drift and dated priors."""

import json
import math
from datetime import date

import numpy as np
import pytest
from scipy import stats
from scipy.special import pdtr

from filters.drift import DRIFT_LIMIT, Drift, normal_score
from filters.ensemble import Averaging, Ensemble
from filters.estimation.daily import DailyCounts
from filters.evidence import Context, Day, ObservedDefault
from filters.regime import RegimeFilter, RegimeParameters
from filters.regime.ladder import Ladder
from monitor.backtest.results import count_var
from monitor.domain.errors import InputError
from monitor.settings.default_models import default_models
from monitor.settings.loading import model_parameters, settings_from
from tests.support.histories import DAY, FIRST_DAY, TWO_STATES, days_of, regime_history
from tests.support.monitors import fed

NAMES = ("calm", "stress")
CONSTANT = Ladder(np.ones(1), np.zeros(0), np.zeros(0))
SIZES = {"50 names": 1.0, "50 names and the market": 16.0, "50,000 names": 1015.0}


def regime(**table):
    return RegimeFilter(RegimeParameters(**table), Context(FIRST_DAY))


def ensemble_after(models, daily):
    ensemble = Ensemble(model_parameters(models), Context(FIRST_DAY), Averaging(0.95, {}))
    for day in days_of(daily):
        ensemble.step(day)
    return ensemble


def steady(size, years, times=1.0, seed=0):
    """Defaults that come at so many times the expected rate."""
    return regime_history(CONSTANT._replace(values=np.array([times])), size, years, seed)[0]


def evenly(size, times):
    passed = np.round(np.arange(731) * DAY * size * times).astype(np.int64)
    return DailyCounts(FIRST_DAY, np.diff(passed), np.full(730, size))


def test_a_fixed_state_on_the_gamma_clock_gives_negative_binomial_counts():
    model = regime(states={"only": 2.0}, burstiness=0.03)
    universe = np.array([50.0])
    law = stats.nbinom(0.25 / 0.03, 1 / (1 + 0.03 * 100))
    assert model.count_law(0.25, universe, 80) == pytest.approx(law.pmf(np.arange(81)), abs=1e-11)
    forecast = model.forecast(0.25, 12.5)
    assert 1 - forecast.weights @ pdtr(70, 12.5 * forecast.factors[:, 0]) == pytest.approx(law.sf(70), rel=0.01)


def test_a_month_with_five_fridays_expects_more_defaults():
    model = regime(states={"only": 1.0}, burstiness=0.0, weekdays={"fri": 8.0})  # From a Monday.
    means = [model.count_law(days * DAY, np.array([365.25]), 90) @ np.arange(91) for days in (32, 33)]
    assert means == pytest.approx([28 + 4 * 0.5, 28 + 4 * 0.5 + 4])


@pytest.mark.parametrize("burstiness", [0.01, {"calm": 0.002, "stress": 0.02}])
def test_scenarios_on_the_gamma_clock_have_the_tail_of_the_exact_count(burstiness):
    model = regime(**TWO_STATES.table(NAMES), burstiness=burstiness)
    exact = np.cumsum(model.count_law(1.0, np.array([100.0]), 450))
    forecast = model.forecast(1.0, 100.0)
    for count in exact.searchsorted([0.5, 0.9, 0.99, 0.999]):
        tail = 1 - forecast.weights @ pdtr(count, 100 * forecast.factors[:, 0])
        assert tail == pytest.approx(1 - exact[count], rel=0.05)


def test_one_large_batch_is_not_a_change_of_regime():
    batch = Day(FIRST_DAY, FIRST_DAY + 1.0, np.array([100.0]), (ObservedDefault(float(FIRST_DAY)),) * 10)
    plain, bursty = (regime(prior={"calm": 0.99, "stress": 0.01}, burstiness=given) for given in (None, 0.1))
    plain.advance(batch)
    bursty.advance(batch)
    assert plain.beliefs[1] > 0.99 and bursty.beliefs[1] < 0.05


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"burstiness": -1}, "burstiness must be from 0 to 10"),
        ({"burstiness": {"panic": 0.1}}, "burstiness.panic: unknown state"),
        ({"burstiness": 0.1, "cir": {}}, "left out beside cir"),
        ({"weekdays": {"fri": 2}}, "unless burstiness is given"),
        ({"burstiness": 0, "weekdays": {"friday": 2}}, "one of mon, tue"),
        ({"burstiness": 0, "weekdays": {"sun": 0}}, "weekdays.sun must be"),
    ],
)
def test_a_bad_clock_is_refused_by_name(table, cause):
    with pytest.raises(InputError, match=cause):
        settings_from({"models": {"regime": table}})


@pytest.mark.parametrize("size", [0.0, *SIZES.values(), 1e7])
def test_default_models_start_at_factor_one_with_tails_that_do_not_thin_out(size):
    ensemble = Ensemble(model_parameters(default_models(size)), Context(FIRST_DAY), Averaging(0.95, {}))
    assert list(ensemble.filters) == ["regime", "self_exciting"]
    for model in ensemble.filters.values():
        assert model.mean_factor(0.0) == pytest.approx(1, abs=1e-4) == model.mean_factor(5.0)
        forecast = model.forecast(1.0, min(size, 1000))
        assert 0.002 < forecast.weights @ (forecast.factors[:, 0] > 2) < 0.15


@pytest.mark.parametrize("size", [16.0, 1015.0])
def test_default_models_follow_the_default_rate(size):
    usual, crisis = (ensemble_after(default_models(size), evenly(size, times)) for times in (1.0, 3.0))
    assert usual.mean_factor(0.0) == pytest.approx(1, abs=0.15)
    assert crisis.mean_factor(0.0) == pytest.approx(3, abs=0.8)
    assert 2 < count_var(usual, np.array([size]), 1.0, 0.999) / size < 5


@pytest.mark.parametrize(("size", "least", "most"), [(1.0, 1.2, 1.8), (16.0, 1.05, 1.3), (1015.0, 1.0005, 1.03)])
def test_one_default_moves_the_default_models_less_in_a_larger_universe(size, least, most):
    quiet = ensemble_after(default_models(size), steady(size, 1))
    hit = quiet.clone()
    day = FIRST_DAY + 365
    quiet.step(Day(day, day + 1.0, np.array([size])))
    hit.step(Day(day, day + 1.0, np.array([size]), (ObservedDefault(float(day)),)))
    assert least < hit.mean_factor(0.0) / quiet.mean_factor(0.0) < most


@pytest.mark.parametrize("mean", [0.05, 1.0, 40.0])
def test_a_counts_normal_score_has_mean_zero_and_variance_at_most_one(mean):
    law = stats.poisson(mean)
    counts = np.arange(120)
    scores = np.array([normal_score(law.cdf(count - 1), law.pmf(count)) for count in counts])
    assert law.pmf(counts) @ scores == pytest.approx(0, abs=1e-6)
    assert law.pmf(counts) @ scores**2 <= 1


@pytest.mark.parametrize(("times", "sign"), [(1.0, 0), (2.0, 1), (0.4, -1)])
def test_drift_says_which_way_a_model_is_wrong(times, sign):
    summary = ensemble_after({"regime": {"states": {"only": 1.0}}}, steady(60.0, 3, times)).summary()["regime"]
    assert np.sign(summary["drift"]) * (abs(summary["drift"]) > DRIFT_LIMIT) == sign
    assert (summary["time_change"]["ks_p_value"] < 0.01) == bool(sign)


def test_the_live_kolmogorov_smirnov_test_matches_scipys():
    drift = Drift()
    rng = np.random.default_rng(0)
    for day in range(2000):
        drift = drift.after_day(day, 0.1, rng.random() < 0.11)
    assert len(drift.gaps) == 100
    assert drift.ks_p_value == pytest.approx(stats.kstest(drift.gaps, "expon").pvalue, abs=0.01)


def test_drift_survives_a_checkpoint():
    daily = steady(60.0, 1)
    whole = ensemble_after(default_models(60), daily)
    half = ensemble_after(default_models(60), daily.between(0, 200))
    resumed = Ensemble(model_parameters(default_models(60)), Context(FIRST_DAY), Averaging(0.95, {}))
    resumed.restore(json.loads(json.dumps(half.save())))
    for day in days_of(daily.between(200, 365)):
        resumed.step(day)
    assert resumed.summary() == whole.summary()


@pytest.mark.parametrize("years", [-4, 0, 4])
def test_dated_starting_values_hold_on_their_day_fade_after_it_and_are_unknown_before(years):
    models = {
        "regime": TWO_STATES.table(NAMES) | {"prior": {"stress": 1.0}},
        "self_exciting": {"kappa": 0.5, "c": 6.0, "delta": 0.0, "lambda0": 30.0},
    }
    averaging = {"forgetting": 0.99, "scores": {"regime": -2.0}}
    summary = (
        fed([], models=models, averaging=averaging, priors_as_of=date(2020 - years, 1, 1)).state().ensemble.summary()
    )
    left = (lambda rate: math.exp(-rate * years)) if years >= 0 else (lambda rate: 0.0)
    assert summary["regime"]["beliefs"]["stress"] == pytest.approx(0.25 + 0.75 * left(0.8))
    assert summary["self_exciting"]["intensity"] == pytest.approx(6 + 24 * left(0.5))
    assert summary["regime"]["score"] == pytest.approx(-2 * left(-12 * math.log(0.99)))
