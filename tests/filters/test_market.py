import math

import numpy as np
import pytest
from scipy.special import pdtrc

from filters.evidence import MAIN_INDEX, Context, Day
from filters.market import MarketFilter, MarketParameters
from filters.market.diffusion import GRID, expectations, rise
from monitor.pricing.market_model import market_prices


def after(days, levels, **parameters):
    model = MarketFilter(MarketParameters(**parameters), Context(100))
    for day in range(days):
        evidence = Day(100 + day, 101.0 + day, np.ones(1), closes={MAIN_INDEX: levels[day]} if day in levels else {})
        model.advance(evidence)
        model.read(evidence)
    return model


def at(ratio, **parameters):
    return after(1, {0: ratio}, trend=1.0, trend_growth=0.0, **parameters)


def exact_averages(ratio, horizon, paths, steps=100):
    """The factor's average on paths drawn from the exact transition law, a Poisson mixture of gamma laws."""
    random = np.random.default_rng(1)
    scale = 0.2**2 / ratio * horizon / steps / 2
    z = np.ones(paths)
    total = np.full(paths, 0.5)
    for _ in range(steps):
        z = random.gamma(random.poisson(z / scale), scale)
        total += rise(z, 0.5)
    return (total - rise(z, 0.5) / 2) / steps / math.sqrt(ratio)


def test_the_index_is_at_trend_until_one_is_seen():
    assert after(400, {}, trend=5000.0).summary()["factor"] == 1


def test_the_trend_grows_from_the_start_while_the_last_level_stands():
    summary = after(400, {10: 4000.0}, trend=5000.0, trend_growth=0.1, sensitivity=0.25).summary()
    depression = 1.25 * math.exp(0.1 * 400 / 365.25)
    assert summary["factor"] == pytest.approx(depression**0.25)
    assert summary["index_to_trend"] == pytest.approx(1 / depression)
    assert summary["index_volatility"] == pytest.approx(0.2 * math.sqrt(depression))


def test_a_trend_that_is_left_out_passes_through_the_first_level():
    assert after(201, {200: 1234.0}).summary()["factor"] == pytest.approx(1)
    later = after(301, {200: 1234.0, 300: 617.0}).summary()
    assert later["factor"] == pytest.approx(math.sqrt(2 * math.exp(0.05 * 100 / 365.25)))


@pytest.mark.parametrize("fixed", [{"volatility": 0.0}, {"sensitivity": 0.0}])
def test_without_volatility_or_sensitivity_the_factor_is_certain(fixed):
    model = at(0.64, **fixed)
    assert model.forecast(5.0).factors.tolist() == [[pytest.approx(model.factor)]]


def test_the_equation_gives_the_laplace_transform_of_the_integrated_square_root_process():
    times = np.linspace(0, 1, 101) ** 2 * 0.5
    found = expectations(np.ones((len(GRID), 1)), GRID, 3 * GRID, times)[:, 0]
    assert found == pytest.approx(np.exp(-math.sqrt(6) * np.tanh(math.sqrt(1.5) * times)), rel=2e-4)


@pytest.mark.parametrize("sensitivity", [1 / 16, 0.5, 1.0])
@pytest.mark.parametrize(
    ("ratio", "horizon", "tolerance"), [(1.3, 0.25, 1e-5), (0.65, 1, 2e-5), (0.65, 5, 1e-3), (0.2, 5, 3e-3)]
)
def test_scenarios_give_the_default_probability_of_the_equation(sensitivity, ratio, horizon, tolerance):
    model = at(ratio, sensitivity=sensitivity)
    chance = model.forecast(horizon).default_probability(np.array([0.05 * horizon]))[0]
    assert chance == pytest.approx(1 - market_prices(model, [horizon])[0].survival, rel=tolerance)


@pytest.mark.parametrize(("ratio", "horizon"), [(1.0, 1.0), (0.5, 5.0)])
def test_scenarios_give_the_tail_of_exact_paths(ratio, horizon):
    averages = exact_averages(ratio, horizon, 50_000)
    forecast = at(ratio).forecast(horizon, 300.0)
    for level in (0.5, 0.95, 0.995):
        count = int(300 * np.quantile(averages, level))
        drawn = pdtrc(count, 300 * averages)
        error = drawn.std() / math.sqrt(len(drawn))
        assert forecast.weights @ pdtrc(count, 300 * forecast.cycle) == pytest.approx(drawn.mean(), abs=4 * error)


def test_the_tail_rises_steadily_as_the_index_falls():
    forecasts = [at(ratio).forecast(1.0) for ratio in np.linspace(0.9, 0.7, 60)]
    steps = np.diff(np.log([forecast.weights @ pdtrc(170, 100 * forecast.cycle) for forecast in forecasts]))
    assert steps.min() > 0
    assert np.abs(np.diff(steps)).max() < 0.03 * steps.mean()


@pytest.mark.parametrize("ratio", [1e-300, 1e-5, 0.02, 1e5, 1e300])
def test_an_index_at_any_distance_from_its_trend_gives_a_forecast(ratio):
    model = at(ratio, volatility=1.0)
    forecast = model.forecast(30.0)
    assert forecast.weights.min() >= 0
    assert forecast.weights.sum() == pytest.approx(1)
    assert forecast.weights @ forecast.cycle == pytest.approx(model.mean_factor(30.0)[0])
    assert 1 <= model.mean_factor(30.0)[0] / model.factor <= 100.001


@pytest.mark.parametrize(
    ("key", "value"), [("trend", 0.0), ("trend_growth", 5.0), ("volatility", -0.2), ("sensitivity", 1.5)]
)
def test_a_parameter_outside_the_domain_is_refused_by_name(key, value):
    with pytest.raises(ValueError, match=f"^{key} must be"):
        MarketParameters(**{key: value})
