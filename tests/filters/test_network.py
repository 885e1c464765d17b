import math

import numpy as np
import pytest
from scipy import stats

from filters.evidence import DAYS_PER_YEAR, UNLISTED, Context, Day, ObservedDefault, Segment
from filters.network import NetworkParameters, filtered_log_likelihood
from filters.network.affine import Exponent
from filters.network.grid import frailty_grid
from tests.support.network import CONTAGION, CONTEXT, UNIVERSE, particle_filter, plain_counts, started

VARIANTS = {
    "default": {},
    "matrix": {"contagion": CONTAGION, "frailty_share": {"banks": 1.0}},
    "wild frailty": {"shape": 0.3, "reversion": 2.0},
    "explosive": {"within": 1.2, "across": 0.8},
}
SEGMENT_OF_SECTOR = (1, 2, 0)


def shocked(variant, universe=UNIVERSE):
    model = started(universe, **VARIANTS[variant])
    model.advance(Day(0, 1, universe, (ObservedDefault(0.5, 1, 0.01),)))
    return model


def simulated(model, horizon, paths=40_000):
    return model.event_paths(horizon, 3)(0, (np.arange(paths) + 0.5) / paths)


def days_of(counts):
    for day, today in enumerate(counts):
        defaults = [
            ObservedDefault(day + 0.5, SEGMENT_OF_SECTOR[j]) for j, count in enumerate(today) for _ in range(count)
        ]
        yield Day(day, day + 1, UNIVERSE, tuple(defaults))


def within_noise(samples, exact):
    return np.all(np.abs(samples.mean(axis=0) - exact) <= 4 * samples.std(axis=0) / math.sqrt(len(samples)))


@pytest.mark.parametrize(("variant", "scale"), [*((variant, 1) for variant in VARIANTS), ("matrix", 600)])
def test_simulated_counts_agree_with_the_recursion(variant, scale):
    horizon = 1.0 if scale == 1 else 0.03
    universe = UNIVERSE * scale
    model = shocked(variant, universe)
    paths = simulated(model, horizon)
    assert within_noise(paths.counts / paths.sizes, model.sector_factors(horizon))
    assert within_noise(paths.factors, model.sector_factors(horizon))
    total = paths.counts.sum(axis=1)
    counts = np.quantile(total, [0.05, 0.5, 0.9, 0.99, 0.999]).astype(int)
    assert within_noise(total[:, None] <= counts, model.count_law(horizon, universe, counts[-1]).cumsum()[counts])
    pool, periods = model.network.over(horizon)
    weights = np.array([[-1.0, 0, 0], [-0.3, -0.5, 0], [0.02, -0.2, -0.1]]) / math.sqrt(scale)
    transform = model.log_mean(pool.transform(Exponent(counts=weights), periods))
    assert within_noise(np.exp(paths.counts @ weights.T), np.exp(transform))


def test_the_recursion_agrees_with_a_plain_simulation():
    model = started(contagion=CONTAGION, decay=6.0, reversion=2.0)
    rng = np.random.default_rng(0)
    pool = model.network.pool(1 / 12)
    frailty = np.array([2.0])
    counts = plain_counts(pool, np.full(100_000, 2.0), model.excitement, 12, rng).sum(axis=0)
    weights = np.array([[-0.5, 0.05, 0], [0, -1, -0.2]])
    transform = pool.transform(Exponent(counts=weights), 12).at(frailty, model.excitement)
    assert within_noise(np.exp(counts @ weights.T), np.exp(transform))
    assert within_noise(counts, 12 * pool.sizes * pool.mean_factors(12).at(frailty, model.excitement))


@pytest.mark.parametrize("variant", VARIANTS)
def test_striding_stays_close_to_the_daily_recursion(variant):
    model = shocked(variant)
    pool, periods = model.network.over(2.0)
    exponent = model.network.no_hit(np.outer([1e-4, 0.05, 3.0], [1, 0.5, 0]), 2.0 / periods)
    daily, strided = (model.log_mean(pool.transform(exponent, periods, striding=flag)) for flag in (False, True))
    assert strided == pytest.approx(daily, rel=1e-3)


def test_without_frailty_or_contagion_the_count_is_poisson():
    law = started(within=0.0, across=0.0, frailty_share=0.0).count_law(2.0, UNIVERSE, 60)
    assert law == pytest.approx(stats.poisson.pmf(np.arange(61), 14.0), abs=1e-12)


@pytest.mark.parametrize("variant", VARIANTS)
def test_scenarios_give_each_name_its_chance_of_a_hit(variant):
    model = shocked(variant)
    hazards = np.array([0.0003, 0.02, 0.7, 5.0])
    paths = simulated(model, 1.0)
    inside = np.minimum(hazards, 2.0)
    spared = (1 - inside / 2.0) ** paths.counts[:, :1] * np.exp((inside - hazards) * paths.factors[:, :1])
    assert within_noise(1 - spared, model.forecast(1.0).default_probability(hazards, 0))


@pytest.mark.parametrize("shape", [0.05, 0.5, 1.5, 40.0, 1e6])
def test_the_grid_keeps_the_frailty_s_moments(shape):
    nodes, stationary, transition = frailty_grid(shape, 0.8)
    assert stationary @ transition == pytest.approx(stationary, abs=1e-12)
    assert stationary @ nodes == pytest.approx(1.0, rel=1e-9)
    assert stationary @ (nodes - 1) ** 2 == pytest.approx(1 / shape, rel=0.005)
    assert transition @ nodes == pytest.approx(1 + (nodes - 1) * math.exp(-0.8 / DAYS_PER_YEAR), rel=1e-9)


def test_the_filter_agrees_with_importance_sampling():
    model = started(contagion=CONTAGION, reversion=1.5)
    rng = np.random.default_rng(1)
    counts = plain_counts(model.network.daily, np.array([4.0]), model.excitement, 120, rng)[:, 0]
    frailty, log_likelihood = particle_filter(model, counts, 40_000, rng)
    for day in days_of(counts):
        model.advance(day)
    assert counts.sum() >= 3
    assert model.frailty == pytest.approx(frailty, rel=0.02)
    assert model.log_likelihood == pytest.approx(log_likelihood, abs=0.02)


def test_the_likelihood_prefers_the_contagion_that_made_the_history():
    true = {"within": 0.5, "across": 0.0, "decay": 20.0}
    model = started(**true)
    counts = plain_counts(model.network.daily, np.ones(1), model.excitement, 6000, np.random.default_rng(2))[:, 0]
    days = list(days_of(counts))
    scores = [
        filtered_log_likelihood(NetworkParameters(**true | {"within": w}), CONTEXT, days) for w in (0.1, 0.5, 0.95)
    ]
    assert scores[1] > max(scores[0], scores[2]) + 3


@pytest.mark.parametrize("universe", [[0, 0, 0], [15, 0.001, 0], [0, 900, 40], [0.02, 0.01, 0.01]])
def test_default_parameters_keep_the_factor_at_one_whatever_the_sectors(universe):
    model = started(np.array(universe, float))
    assert model.mean_factor(0.0) == pytest.approx(1.0) == model.mean_factor(20.0)
    assert model.summary()["branching_ratio"] <= 0.3 + 1e-12
    assert np.all(model.responses(0.0).contagion < 7)


def test_responses_are_what_a_default_does():
    model = shocked("matrix")
    responses = model.responses(2.0)
    for source, segment in enumerate(SEGMENT_OF_SECTOR):
        after = model.clone()
        after.advance(Day(1, 1.0, UNIVERSE, (ObservedDefault(1.0, segment),)))
        rise = after.sector_factors(2.0) - responses.before
        assert rise == pytest.approx(responses.contagion[source] + responses.learning[source])


def test_a_default_breeds_the_sum_of_its_generations():
    bred = np.array([[0.3, 0.4, 0], [0, 0, 0.5], [0, 0, 0]])
    responses = started(contagion=CONTAGION, frailty_share=0.0).responses(40.0)
    assert responses.defaults == pytest.approx(np.linalg.inv(np.eye(3) - bred) - np.eye(3), abs=1e-9)


def test_an_unlisted_name_infects_as_the_sector_of_its_event():
    model = started(contagion={"Airlines": {"BANKS ": 0.5}}, frailty_share=0.0)
    model.advance(
        Day(0, 0.0, UNIVERSE, (ObservedDefault(0.0, sector="airlines"), ObservedDefault(0.0, sector="ships")))
    )
    expected = {"Airlines": 1.0, "banks": 1 + 0.5 * 2.0 / 2.0, "energy": 1.0, "unclassified": 1.0}
    assert model.summary()["sector_factors"] == pytest.approx(expected, rel=2e-3)


def test_the_ring_is_flagged_and_works_at_any_horizon():
    names = [f"s{number}" for number in range(6)]
    ring = {name: {names[(place + 1) % 6]: 2.0} for place, name in enumerate(names)}
    universe = np.array([0.0, *[1.0] * 6])
    model = started(universe, Context(0, (UNLISTED, *map(Segment, names))), contagion=ring, decay=2.7)
    assert model.summary()["explosive"]
    assert model.summary()["branching_ratio"] == pytest.approx(2.0)
    chances = [model.forecast(horizon).default_probability(np.array([0.01 * horizon]))[0] for horizon in (1, 5, 100)]
    assert 0.01 < chances[0] < chances[1] < chances[2] <= 1 + 1e-12
    assert np.isfinite(simulated(model, 30.0, 20).counts).all()


def test_a_day_of_a_thousand_defaults_leaves_beliefs_whole():
    model = started()
    model.advance(Day(0, 1, UNIVERSE * 1e5))
    model.advance(Day(1, 2, UNIVERSE, (ObservedDefault(1.5),) * 1000))
    assert model.beliefs.sum() == pytest.approx(1.0)
    assert math.isfinite(model.log_likelihood)


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"decay": -1.0}, "decay"),
        ({"shape": math.nan}, "shape"),
        ({"contagion": {"a": {"b": -0.1}}}, "contagion.a.b"),
        ({"frailty_share": {"a": 1.5}}, "frailty_share.a"),
        ({"frailty_price": 10.0, "shape": 0.05, "reversion": 50.0}, "frailty_price"),
    ],
)
def test_parameters_outside_the_domain_are_refused_by_name(settings, key):
    with pytest.raises(ValueError, match=f"^{key} must be"):
        NetworkParameters(**settings)
