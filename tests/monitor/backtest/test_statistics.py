"""The backtest's statistics against closed forms and plain twins."""

import math

import numpy as np
import pytest
from scipy import stats

from filters.ensemble import CountScore, ScoredMonth
from monitor.backtest.baseline import fit_ingarch, ingarch_scores
from monitor.backtest.books import ranking
from monitor.backtest.event_study import event_study
from monitor.fit.calibration import coverage, mean_with_error, pit_histogram
from monitor.fit.weights import fit_priors


def poisson_verdicts(counts, mean):
    return list(map(CountScore, stats.poisson.pmf(counts, mean), stats.poisson.cdf(counts - 1, mean)))


def test_the_pit_is_even_for_small_counts_and_u_shaped_for_a_forecast_that_is_too_narrow():
    rng = np.random.default_rng(0)
    assert pit_histogram(poisson_verdicts(rng.poisson(0.4, 20_000), 0.4)) == pytest.approx([0.1] * 10, abs=0.006)
    narrow = pit_histogram(poisson_verdicts(rng.poisson(rng.gamma(2, 5, 5000)), 10))
    assert sum(narrow) == pytest.approx(1) and min(narrow[0], narrow[-1]) > 3 * narrow[5]


def test_coverage_tests_match_their_formulas():
    exceeded = np.zeros(250, dtype=bool)
    exceeded[[10, 11, 12, 100, 200]] = True
    found = coverage(exceeded, 0.99)["p_values"]
    kupiec = 2 * (5 * math.log(0.02 / 0.01) + 245 * math.log(0.98 / 0.99))
    independence = stats.chi2_contingency([[241, 3], [3, 2]], correction=False, lambda_="log-likelihood").pvalue
    assert found["binomial"] == pytest.approx(stats.binomtest(5, 250, 0.01, "greater").pvalue)
    assert found["kupiec"] == pytest.approx(stats.chi2.sf(kupiec, 1))
    assert found["independence"] == pytest.approx(independence)


def test_overlapping_windows_are_counted_but_not_tested():
    found = coverage(np.arange(36) // 12 == 1, 0.99, overlap=12)
    assert [found[key] for key in ("exceeded", "windows", "separate_exceeded", "separate_windows")] == [12, 36, 1, 3]
    assert coverage(np.zeros(1, dtype=bool), 0.99)["p_values"]["independence"] == 1


def test_the_error_of_a_mean_allows_for_memory():
    noise = np.random.default_rng(0).standard_normal(8001)
    assert mean_with_error(noise[1:] + noise[:-1])[1] == pytest.approx(2 / math.sqrt(8000), rel=0.1)


def test_ranking_power_is_mann_whitneys_and_earns_nothing_from_the_cycle():
    rng = np.random.default_rng(0)
    pds = rng.choice([0.01, 0.05, 0.2], 2000)
    defaulted = rng.random(2000) < pds
    pairs = defaulted.sum() * (~defaulted).sum()
    found = ranking([(pds, defaulted)])
    assert found["auc"] == pytest.approx(stats.mannwhitneyu(pds[defaulted], pds[~defaulted]).statistic / pairs)
    assert np.trapezoid(found["curve"], dx=0.01) == pytest.approx(found["auc"], abs=0.002)
    assert ranking([(np.full(500, pd), rng.random(500) < pd) for pd in (0.01, 0.3)])["auc"] == 0.5
    assert ranking([(pds, np.zeros(2000, dtype=bool))]) is None


def test_the_event_study_finds_a_planted_jump_on_the_next_quoted_day():
    rng = np.random.default_rng(0)
    days = np.arange(0, 6000, 2)
    places = np.arange(50, 2900, 40)
    moves = rng.normal(0.001, 0.01, 3000)
    quiet = event_study(dict(zip(days, np.cumsum(moves), strict=True)), days[places] - 1)
    moves[places] += 0.03
    found = event_study(dict(zip(days, np.cumsum(moves), strict=True)), days[places] - 1)
    assert quiet["p_value"] > 0.05 > 1e-9 > found["p_value"]
    assert found["excess_move"] == pytest.approx(0.03, abs=0.004)
    assert found["path"][9:11] == pytest.approx([0, 0.03], abs=0.004)
    assert event_study({}, [5, 6]) is None


def test_the_baselines_forecasts_match_a_plain_recursion():
    counts = np.random.default_rng(0).poisson(np.repeat([2, 9, 1, 14, 3], 24))
    values = fit_ingarch(counts[:96]).values
    mean = counts[:12].mean()
    expected = []
    for count in counts:
        expected.append(stats.nbinom.pmf(count, values["size"], values["size"] / (values["size"] + mean)))
        mean = values["level"] + values["persistence"] * (values["news"] * count + (1 - values["news"]) * mean)
    assert [verdict.probability for verdict in ingarch_scores(counts, 96)] == pytest.approx(expected[96:])


def test_prior_weights_favour_the_model_that_was_right_and_rule_none_out():
    counts = np.random.default_rng(0).poisson(2, 300)
    said = zip(counts, poisson_verdicts(counts, 2), poisson_verdicts(counts, 2.6), strict=True)
    months = [ScoredMonth(0, count, {}, {"right": right, "high": high}) for count, right, high in said]
    priors = fit_priors(months, ["right", "high"], 0.9)
    assert priors["right"] == 1 and 0.001 < priors["high"] < 0.5
    assert fit_priors(months[:10], ["right", "high"], 0.9) == {"right": 1, "high": 1}
