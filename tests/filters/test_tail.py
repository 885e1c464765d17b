import msgspec
import numpy as np
import pytest
from scipy import stats

from filters.evidence import UNLISTED, Context, Day, ObservedDefault, Segment
from filters.registry import filter_class
from filters.tail import BookSize, Tail, WidenedModel
from monitor.settings.default_models import SCALING, default_models

CONTEXT = Context(0, (UNLISTED, Segment("energy")))
UNIVERSE = np.array([20.0, 5.0])
MODELS = {
    **default_models(),
    "regime/one_state": {"states": {"only": 2.0}},
    "regime/sectors": {"sectors": {"energy": {"stress": 4.0}}},
    "regime/cir": {"cir": {}},
    "gamma_frailty": {"shape": 0.8},
    "gamma_frailty/idiosyncratic": {"idiosyncratic": 0.3},
    "market": {},
}
BASES = np.exp(np.linspace(-18, 3, 400))
every_model = pytest.mark.parametrize("variant", MODELS)


def model_of(variant, defaults=()):
    kind = filter_class(variant.split("/")[0])
    model = kind(msgspec.convert(MODELS[variant], kind.parameters_type, str_keys=True), CONTEXT)
    model.advance(Day(0, 0.0, UNIVERSE, tuple(defaults)))
    return model


def widened(model, **options):
    return WidenedModel(model, Tail(), 0.999, **options)


@every_model
@pytest.mark.parametrize("horizon", [1 / 365, 0.25, 1.0, 10.0])
def test_every_name_keeps_its_pd_and_a_weaker_name_is_weaker_in_every_scenario(variant, horizon):
    model = model_of(variant)
    plain, wide = model.forecast(horizon, 10.0), widened(model).forecast(horizon, 10.0)
    group = plain.group_of(1)
    usual = BASES[3 * min(horizon, 1) > BASES]
    assert wide.default_probability(usual, group) == pytest.approx(plain.default_probability(usual, group), rel=2e-5)
    assert (np.diff(wide.integrated_hazard(BASES, group), axis=1) >= 0).all()
    assert wide.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("variant", ["regime", "self_exciting", "gamma_frailty"])
def test_under_the_poisson_law_every_name_keeps_its_mean_hazard(variant):
    model = model_of(variant)
    wide = widened(model, poisson=True).forecast(1.0)
    assert wide.weights @ wide.integrated_hazard(BASES) == pytest.approx(BASES * model.mean_factor(1.0))


@every_model
def test_better_credits_have_wider_hazards(variant):
    wide = widened(model_of(variant)).forecast(1.0)
    hazards = wide.integrated_hazard(np.array([1e-4, 2e-3, 1e-2, 5e-2]))
    assert (np.diff(wide.weights @ hazards**2 / (wide.weights @ hazards) ** 2) < 0).all()


@pytest.mark.parametrize(("names", "base"), [(200, 0.002), (5000, 0.0004), (5000, 0.002), (2000, 0.05)])
def test_a_books_count_has_the_tail_that_a_simulation_of_the_formula_gives(names, base):
    tail = Tail()
    random = np.random.default_rng(1)
    deviation = np.sqrt(np.log1p(tail.variance))
    ranks = (np.arange(400_000) + 0.5) / 400_000
    surprise = stats.gamma(0.8).ppf(ranks[::40]).repeat(40) * random.lognormal(0, deviation, len(ranks))
    share = 1 / (1 + base / tail.sudden_hazard)
    sudden, gradual = (surprise**power / np.mean(surprise**power) for power in (tail.sudden_power, tail.gradual_power))
    means = names * base * (share * sudden + (1 - share) * gradual)
    size = BookSize(names * base * share, names * base * (1 - share))
    wide = widened(model_of("gamma_frailty"), poisson=True).sized_forecast(1.0, size)
    nodes = names * wide.integrated_hazard(np.array([base]))[:, 0]
    for count in np.quantile(random.poisson(means), [0.9, 0.99, 0.998]):
        simulated = stats.poisson.sf(count, means).mean()
        assert wide.weights @ stats.poisson.sf(count, nodes) == pytest.approx(simulated, rel=0.06)


@pytest.mark.parametrize("variant", ["regime", "self_exciting"])
@pytest.mark.parametrize(("names", "base"), [(200, 0.002), (5000, 0.0004), (5000, 0.002), (2000, 0.05)])
def test_far_more_scenarios_change_no_tail_probability(variant, names, base):
    def tails(finer):
        sudden = finer * names * Tail().sudden_part(base)
        wide = widened(model_of(variant)).sized_forecast(1.0, BookSize(sudden, finer * names * base - sudden))
        chances = -np.expm1(-wide.integrated_hazard(np.array([base]))[:, 0])
        return stats.binom.sf(np.arange(600)[:, None], names, chances) @ wide.weights

    exact = tails(20)
    assert tails(1)[exact > 1e-3] == pytest.approx(exact[exact > 1e-3], rel=0.01)


def test_weights_of_defaults_rise_with_quality_and_average_one():
    random = np.random.default_rng(2)
    listed = np.exp(random.uniform(np.log(1e-4), np.log(0.05), 1000))
    defaulted = random.choice(listed, 3000, p=listed / listed.sum())
    weights = Tail().default_weights(defaulted, listed)
    assert weights.mean() == pytest.approx(1, abs=0.02)
    assert weights[defaulted < 1e-3].min() > 1.4 > 1 > weights[defaulted > 0.04].max()
    assert Tail().default_weights(np.array([0.002, 0.002, 0.0]), np.full(9, 0.002)) == pytest.approx(1)


def test_an_outside_feed_does_not_make_the_book_s_defaults_count_double():
    defaulted = np.tile([0.0] * 99 + [0.004], 20)
    assert Tail().default_weights(defaulted, np.full(1000, 0.004)) == pytest.approx(1)


def test_a_weighted_default_multiplies_each_belief_by_that_power_of_its_factor():
    before, after = model_of("regime/sectors"), model_of("regime/sectors", [ObservedDefault(0.0, weight=1.7)])
    odds = before.beliefs * before.chain.values**1.7
    assert after.beliefs == pytest.approx(odds / odds.sum())


def test_a_weighted_default_raises_a_gamma_intensity_as_so_many_defaults_would():
    usual, surprising = (model_of("self_exciting", [ObservedDefault(0.0, weight=weight)]) for weight in (1.0, 2.0))
    assert surprising.mean_factor(0.0) - usual.mean_factor(0.0) == pytest.approx(SCALING.variance, abs=0.02)
