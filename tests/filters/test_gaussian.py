import math

import numpy as np
import pytest
from scipy.special import bdtrc, ndtr, ndtri, owens_t

from filters.evidence import Context
from filters.gaussian import GaussianFilter, GaussianParameters


def forecast_for(correlation, expected_defaults=100.0):
    return GaussianFilter(GaussianParameters(correlation=correlation), Context(0)).forecast(1.0, expected_defaults)


def chances(forecast, pd):
    return -np.expm1(-forecast.integrated_hazard(np.array([-math.log1p(-pd)])))[:, 0]


def count_quantile(names, pds, weights, level):
    low = -1
    high = names
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if weights @ bdtrc(middle, names, pds) <= 1 - level else (middle, high)
    return high


@pytest.mark.parametrize("correlation", [0.0, 0.05, 0.2, 0.6, 0.99])
@pytest.mark.parametrize("pd", [1e-5, 0.01, 0.5, 0.99])
def test_one_name_keeps_its_pd_and_two_default_by_the_bivariate_normal_law(correlation, pd):
    forecast = forecast_for(correlation)
    both = pd - 2 * owens_t(ndtri(pd), math.sqrt((1 - correlation) / (1 + correlation)))
    assert forecast.weights @ chances(forecast, pd) == pytest.approx(pd, rel=3e-4)
    assert forecast.weights @ chances(forecast, pd) ** 2 == pytest.approx(both, rel=2e-3)


@pytest.mark.parametrize("correlation", [0.05, 0.2, 0.5])
@pytest.mark.parametrize("pd", [0.0003, 0.01, 0.08])
def test_the_quantiles_of_ten_thousand_names_are_within_a_thousandth(correlation, pd):
    forecast = forecast_for(correlation, 10_000 * pd)
    common = np.linspace(-7, 8, 3001)
    dense = ndtr((ndtri(pd) + math.sqrt(correlation) * common) / math.sqrt(1 - correlation))
    weights = np.exp(-(common**2) / 2) / np.exp(-(common**2) / 2).sum()
    for level in (0.99, 0.999):
        found = count_quantile(10_000, chances(forecast, pd), forecast.weights, level)
        assert found == pytest.approx(count_quantile(10_000, dense, weights, level), rel=1e-3)


def test_a_usual_book_needs_fewer_than_a_hundred_scenarios():
    assert len(forecast_for(0.2, 100.0).weights) < 100


def test_the_cycle_averages_one_and_rises_with_defaults():
    forecast = forecast_for(0.2)
    assert forecast.weights @ forecast.cycle == pytest.approx(1)
    assert (np.diff(forecast.cycle) > 0).all()
    assert (np.diff(chances(forecast, 0.01)) > 0).all()


@pytest.mark.parametrize("correlation", [-0.1, 1.0])
def test_a_correlation_outside_the_domain_is_refused(correlation):
    with pytest.raises(ValueError, match="correlation must be from 0 to"):
        GaussianParameters(correlation=correlation)
