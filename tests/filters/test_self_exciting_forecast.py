"""Count laws and scenarios, against closed forms, a library's solver and simulation."""

import json
import math

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from filters.evidence import Context, SpreadReading
from filters.self_exciting import SelfExcitingFilter, SelfExcitingParameters
from filters.self_exciting.posterior import Posterior
from monitor.risk.assess import Assessor
from tests.support.books import FIXED, make_book, make_outlook
from tests.support.self_exciting import (
    BATCHES,
    FRAILTY,
    HAWKES,
    UNIVERSE,
    event_days,
    generating_function,
    live,
    simulated_counts,
)

POISSON = SelfExcitingParameters(c=24.0, sigma=0.0, delta=0.0, batch_sizes={"1": 1.0})
MODELS = {
    "hawkes": HAWKES,
    "frailty": FRAILTY,
    "poisson": POISSON,
    "feller_fails": replace(FRAILTY, sigma=12.0),
    "rare": replace(FRAILTY, c=0.01, sigma=0.1),
    "busy": replace(FRAILTY, c=150.0, sigma=11.0),
    "explosive": replace(FRAILTY, delta=0.4),
    "large_batches": replace(FRAILTY, delta=0.01, batch_sizes={"1": 0.9, "3": 0.08, "50": 0.02}),
}


def started(parameters):
    return SelfExcitingFilter(parameters, Context(0))


def defaults_at_factor_one(parameters, horizon):
    return parameters.stationary_mean * parameters.dynamics.mean_batch * horizon


def mixture_tails(forecast, expected_defaults, thresholds):
    return stats.poisson.sf(thresholds[:, None], forecast.factors[:, 0] * expected_defaults) @ forecast.weights


def exact_hits(parameters, horizon, share, size):
    z = 1 - share + share * np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
    return np.fft.irfft(generating_function(parameters, Posterior.certain(parameters.initial_intensity), horizon, z))


def test_the_count_law_of_a_constant_intensity_is_poissons():
    assert started(POISSON).count_law(0.25, UNIVERSE, 25) == pytest.approx(stats.poisson.pmf(range(26), 6), abs=1e-12)


@pytest.mark.parametrize("name", MODELS)
def test_the_count_law_matches_a_librarys_solver(name):
    law = started(MODELS[name]).count_law(1 / 12, UNIVERSE, 60)
    assert law == pytest.approx(exact_hits(MODELS[name], 1 / 12, 1.0, 1024)[:61], rel=1e-3, abs=1e-10)


@pytest.mark.parametrize("parameters", [HAWKES, FRAILTY], ids=["hawkes", "frailty"])
def test_the_count_law_matches_simulation(parameters):
    counts = simulated_counts(parameters, parameters.c, [1.0], 40_000, seed=0, steps_a_year=30)[0]
    drawn = np.bincount(counts, minlength=100)[:100].cumsum() / len(counts)
    assert np.abs(drawn - started(parameters).count_law(1.0, UNIVERSE, 99).cumsum()).max() < 2 / math.sqrt(len(counts))


def test_the_chance_of_no_default_is_the_filters_own():
    model, later = (live(FRAILTY, event_days({20: 1, 90: 3}, end)) for end in (100, 130))
    chance = math.exp(later.summary()["log_likelihood"] - model.summary()["log_likelihood"])
    assert model.count_law(30 / 365.25, UNIVERSE, 0)[0] == pytest.approx(chance, rel=1e-6)


def test_the_count_law_follows_the_spreads_tilt():
    model = live(HAWKES, event_days({}, 60), spread=lambda day: SpreadReading(0.7 * (day > 0), 0.2))
    mean = model.count_law(0.5, UNIVERSE, 300) @ np.arange(301)
    assert model.summary()["spread_tilt"] > 1.5
    assert mean == pytest.approx(model.mean_factor(0.5)[0] * defaults_at_factor_one(HAWKES, 0.5), rel=1e-6)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("horizon", [1 / 365.25, 0.25, 1.0, 30.0])
def test_names_default_probabilities_are_exact_for_any_book(name, horizon):
    parameters = MODELS[name]
    hit_chances = np.array([1e-5, 1e-3, 0.005])
    exact = 1 - generating_function(parameters, Posterior.certain(parameters.c), horizon, 1 - hit_chances).real
    whole = defaults_at_factor_one(parameters, horizon)
    for share in (0.01, 1.0, 40.0):
        forecast = started(parameters).forecast(horizon, share * whole)
        assert forecast.default_probability(hit_chances * whole) == pytest.approx(exact, rel=3e-4)


@pytest.mark.parametrize(
    ("name", "horizon", "share", "size", "tolerance"),
    [
        ("hawkes", 1.0, 0.2, 256, 1e-4),
        ("hawkes", 1.0, 1.0, 512, 1e-4),
        ("hawkes", 1 / 12, 1.0, 128, 0.1),
        ("frailty", 1.0, 1.0, 512, 1e-3),
        ("poisson", 1.0, 1.0, 128, 1e-5),
        ("explosive", 3.0, 0.5, 2048, 1e-3),
        ("busy", 5.0, 1.0, 16384, 0.01),
    ],
)
def test_scenarios_match_the_tail_of_the_hits(name, horizon, share, size, tolerance):
    parameters = MODELS[name]
    expected = share * defaults_at_factor_one(parameters, horizon)
    forecast = started(parameters).forecast(horizon, expected)
    tails = 1 - exact_hits(parameters, horizon, share, size).cumsum()
    thresholds = np.flatnonzero(tails > 1e-5)
    error = np.abs(mixture_tails(forecast, expected, thresholds) / tails[thresholds] - 1).max()
    assert error < tolerance
    assert error < 2 * forecast.residual + 1e-3


@pytest.mark.parametrize("parameters", [replace(HAWKES, lambda0=14.81), FRAILTY], ids=["hawkes", "frailty"])
def test_the_loss_surface_over_one_to_five_years_matches_simulation(parameters):
    """Section 7.3: 6,048 firms, each losing 0.4, 0.6, 0.8 or 1, and together the whole universe."""
    rng = np.random.default_rng(1)
    names = 6048
    paths = 20_000
    years = [1, 2, 3, 4, 5]
    sizes = np.resize([0.4, 0.6, 0.8, 1.0], names)
    book = make_book(sizes, -math.expm1(-defaults_at_factor_one(parameters, 1.0) / names))
    losses = []
    settings = {"horizons": tuple(f"{year}y" for year in years), "levels": (0.95, 0.99), **FIXED}
    surface = Assessor().assess(book, make_outlook(book, started(parameters), **settings))
    for counts in simulated_counts(parameters, parameters.initial_intensity, years, paths, 1, steps_a_year=20):
        hits = np.repeat(np.arange(paths), counts) * names + rng.integers(0, names, counts.sum())
        hits.sort()
        first_hits = hits[np.diff(hits, prepend=-1) > 0]
        losses.append(np.bincount(first_hits // names, sizes[first_hits % names], paths))
    for risk, drawn in zip(surface.values(), losses, strict=True):
        assert risk.measures.expected_loss == pytest.approx(drawn.mean(), abs=4 * drawn.std() / math.sqrt(paths))
        for level, var in risk.measures.var.items():
            beyond = np.maximum(drawn - var, 0) / (1 - level)
            assert risk.measures.es[level] == pytest.approx(
                var + beyond.mean(), abs=4 * beyond.std() / math.sqrt(paths)
            )
            error = 4 * math.sqrt(level * (1 - level) / paths)
            assert (drawn < var - 0.1).mean() - error < level < (drawn < var + 0.1).mean() + error


def test_contagion_makes_the_tail_heavier_than_the_integrated_intensity_would():
    """Poisson counts on the integrated intensity have a variance that misses twice the covariance with it."""
    parameters = SelfExcitingParameters(
        kappa=2.0, c=10.0, lambda0=20.0, sigma=0.0, delta=1.0, w=0.0, batch_sizes={"1": 1}
    )
    forecast = started(parameters).forecast(1.0, 20.0)
    means = 20 * forecast.factors[:, 0]
    variance = forecast.weights @ means + forecast.weights @ (means - 20) ** 2
    # From the stationary mean, the count's variance is 20 times the integral of (2 - exp(-t))^2 over the year.
    assert variance == pytest.approx(20 * (4 - 4 * (1 - math.exp(-1)) + (1 - math.exp(-2)) / 2), rel=1e-5)


@pytest.mark.parametrize("expected", [3.0, 20.0, 2000.0])
def test_scenarios_move_smoothly_with_the_state(expected):
    forecasts = [started(replace(FRAILTY, lambda0=start)).forecast(1.0, expected) for start in np.linspace(10, 14, 41)]
    threshold = np.array([round(2 * expected) + 2])
    tails = np.log([mixture_tails(forecast, expected, threshold)[0] for forecast in forecasts])
    cycles = np.log([forecast.weights @ forecast.cycle**1.5 for forecast in forecasts])
    for curve in (tails, cycles):
        assert np.abs(np.diff(curve, 2)).max() < 0.2 * np.diff(curve).min()


def test_a_book_larger_than_the_universe_has_no_gaps_in_its_law():
    forecast = started(FRAILTY).forecast(1.0, 600.0)
    law = stats.poisson.pmf(np.arange(100, 2000)[:, None], 600 * forecast.factors[:, 0]) @ forecast.weights
    after_peak = law[law.argmax() :]
    assert (after_peak <= 1.1 * np.minimum.accumulate(after_peak)).all()


@pytest.mark.parametrize("seed", range(30))
def test_any_parameters_and_any_evidence_give_a_sound_forecast(seed):
    rng = np.random.default_rng(seed)

    def between(low, high, zero=0.0):
        return math.exp(rng.uniform(math.log(low), math.log(high))) * (rng.random() >= zero)

    parameters = SelfExcitingParameters(
        kappa=between(1e-6, 30, 0.15),
        c=between(1e-4, 1e3),
        sigma=between(1e-9, 50, 0.15),
        delta=between(1e-4, 30, 0.15),
        w=between(0.01, 10, 0.15),
        batch_sizes=[BATCHES, {"1": 1.0}, {"1": 0.9, "200": 0.1}][seed % 3],
    )
    history = event_days({int(day): int(between(1, 400)) for day in rng.integers(0, 60, rng.integers(0, 20))}, 60)
    model = live(parameters, history, spread=lambda day: SpreadReading(3 * rng.normal(), 0.1) if seed % 2 else None)
    horizon = between(0.002, 30)
    forecast = model.forecast(horizon, between(1e-4, 1e5))
    json.dumps([model.summary(), model.save(), forecast.residual], allow_nan=False)
    assert forecast.weights.min() >= 0
    assert forecast.weights @ forecast.factors == pytest.approx(model.mean_factor(horizon), rel=1e-9)
    assert 0 <= model.count_law(1 / 12, UNIVERSE, 20).sum() <= 1 + 1e-6
