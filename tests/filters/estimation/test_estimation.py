import math

import numpy as np
import pytest
from scipy import stats

from filters.estimation.likelihood import Unknown, at_maximum, likelihood_ratio, maximise

NORMAL = {"mean": Unknown(0.0), "deviation": Unknown(1.0, 1e-6)}


def normal(sample):
    return lambda p: (
        -np.sum((sample - p["mean"]) ** 2) / (2 * p["deviation"] ** 2) - len(sample) * math.log(p["deviation"])
    )


@pytest.mark.parametrize("size", [50, 100_000])
def test_a_normal_sample_gives_the_textbook_estimates_and_errors(size):
    sample = np.random.default_rng(0).normal(3, 2, size)
    found = maximise(normal(sample), NORMAL, size)
    assert found.values == pytest.approx({"mean": sample.mean(), "deviation": sample.std()}, rel=1e-4)
    errors = {"mean": sample.std() / math.sqrt(size), "deviation": sample.std() / math.sqrt(2 * size)}
    assert found.errors == pytest.approx(errors, rel=1e-3)
    assert found.warnings == []
    assert found.aic == pytest.approx(4 - 2 * normal(sample)(found.values))


def test_errors_allow_for_correlation():
    rng = np.random.default_rng(1)
    design = np.column_stack([np.ones(200), rng.uniform(4, 6, 200)])
    response = design @ [1.0, 2.0] + rng.standard_normal(200)
    unknowns = {"a": Unknown(0.0), "b": Unknown(0.0, scale=0.1)}
    found = maximise(lambda p: -np.sum((response - design @ [p["a"], p["b"]]) ** 2) / 2, unknowns, 200)
    assert list(found.errors.values()) == pytest.approx(np.sqrt(np.diag(np.linalg.inv(design.T @ design))), rel=1e-4)


def test_intervals_cover_at_their_rate():
    estimates = [maximise(normal(sample), NORMAL, 80) for sample in np.random.default_rng(2).normal(3, 2, (300, 80))]
    for name, truth in (("mean", 3), ("deviation", 2)):
        intervals = [estimate.interval(name, 0.9) for estimate in estimates]
        assert np.mean([low < truth < high for low, high in intervals]) == pytest.approx(0.9, abs=0.05)


def test_a_maximum_at_a_bound_is_flagged_and_the_bound_never_crossed():
    def log_likelihood(p):
        assert 0 <= p["share"] <= 1
        return -((p["share"] + 1) ** 2) - (p["other"] - 2) ** 2 / 2

    found = maximise(log_likelihood, {"share": Unknown(0.5, 0.0, 1.0), "other": Unknown(0.0)}, 100)
    assert (found.values["share"], found.errors["share"], found.at_boundary) == (0.0, None, ["share"])
    assert found.converged
    assert found.errors["other"] == pytest.approx(1, rel=1e-4)
    assert found.interval("share") == (0.0, 1.0)


def test_parameters_that_the_data_cannot_separate_are_named():
    unknowns = {name: Unknown(0.0) for name in "abc"}
    found = maximise(lambda p: -((p["a"] + p["b"] - 1) ** 2) - p["c"] ** 2 / 2, unknowns, 5)
    assert found.errors == {"a": None, "b": None, "c": pytest.approx(1, rel=1e-4)}
    assert found.warnings == [
        "Too little data: 5 observations for 3 parameters.",
        "The data do not determine a.",
        "The data do not determine b.",
    ]


def test_other_starts_find_the_higher_peak():
    def two_peaks(p):
        return np.logaddexp(-((p["x"] + 3) ** 2), 1 - (p["x"] - 3) ** 2)

    assert maximise(two_peaks, {"x": Unknown(-2.5)}, 100, [{"x": 2.0}]).values["x"] == pytest.approx(3, abs=1e-3)


def test_the_search_backs_away_from_impossible_points():
    found = maximise(
        lambda p: 300 * math.log(p["x"]) - 1000 * p["x"] if p["x"] > 0 else math.nan, {"x": Unknown(2.0)}, 300
    )
    assert found.converged
    assert found.values["x"] == pytest.approx(0.3, rel=1e-3)


def test_a_search_that_ends_short_of_a_maximum_says_so():
    assert maximise(lambda p: -math.inf, NORMAL, 100).warnings[0] == "The search did not converge."
    assert not at_maximum({"x": 0.0}, {"x": Unknown(0.0)}, 0.0, np.ones(1), np.eye(1), 100).converged


def test_likelihood_ratios():
    assert likelihood_ratio(3.0, 1.0, 2) == pytest.approx((4.0, math.exp(-2)))
    assert likelihood_ratio(1.645**2 / 2, 0.0, on_boundary=True).p_value == pytest.approx(stats.norm.sf(1.645))
    assert likelihood_ratio(1.0, 1.0 + 1e-9, on_boundary=True) == (0.0, 1.0)
