import numpy as np
import pytest
from scipy.stats import kstest

from filters.estimation.time_change import changed_gaps, check_gaps, prahl_law, prahl_statistic


def test_prahls_statistic_by_hand():
    assert prahl_statistic(np.array([0.5, 1.5, 4.0])) == pytest.approx((0.75 + 0.25) / 3)


def test_prahls_law_at_909_events_is_the_papers_and_matches_simulation():
    assert prahl_law(909) == pytest.approx((0.3677, 0.0080), abs=6e-5)
    drawn = [prahl_statistic(gaps) for gaps in np.random.default_rng(0).exponential(size=(4000, 909))]
    assert (np.mean(drawn), np.std(drawn)) == pytest.approx(prahl_law(909), abs=3e-4)


@pytest.mark.parametrize("most", [0.05, 0.95])
def test_a_true_model_is_rejected_at_the_stated_rate_however_frequent_its_events(most):
    rng = np.random.default_rng(1)
    checks = []
    for seed in range(300):
        chances = rng.uniform(0, most, round(600 / most))
        checks.append(check_gaps(changed_gaps(chances, rng.random(len(chances)) < chances, seed + 2)))
    assert np.mean([check.ks_p_value < 0.05 for check in checks]) == pytest.approx(0.05, abs=0.035)
    deviations = [check.prahl_deviations for check in checks]
    assert (np.mean(deviations), np.std(deviations)) == pytest.approx((0, 1), abs=0.17)


def test_clusters_and_regularity_push_prahls_statistic_opposite_ways():
    days = np.arange(5000)
    chances = np.full(5000, 0.1)
    assert check_gaps(changed_gaps(chances, days % 50 < 5)).prahl_deviations > 5
    assert check_gaps(changed_gaps(chances, days % 10 == 0)).prahl_deviations < -5


def test_certain_and_impossible_days_give_finite_gaps():
    gaps = changed_gaps(np.array([0.0, 3.0, 1.0, 0.0]), np.array([True, False, True, True]))
    assert np.isfinite(check_gaps(gaps)).all()


def test_too_few_events_are_refused():
    with pytest.raises(ValueError, match="at least 2 events, not 0"):
        check_gaps(changed_gaps(np.full(9, 0.1), np.zeros(9, dtype=bool)))


@pytest.mark.parametrize("size", [10, 100, 1000])
def test_both_p_values_agree_with_scipys(size):
    gaps = np.random.default_rng(size).exponential(1.1, size)
    expected = kstest(gaps, "expon")
    assert check_gaps(gaps)[2:4] == pytest.approx((expected.statistic, expected.pvalue), rel=1e-9)
    assert check_gaps(gaps, exact=False).ks_p_value == pytest.approx(expected.pvalue, abs=0.025)
