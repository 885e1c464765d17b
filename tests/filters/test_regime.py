import math
import re

import msgspec
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from filters.base import Filter
from filters.evidence import DAYS_PER_YEAR, Day, ObservedDefault, ObservedShock, Segment, SpreadReading
from filters.reading import reading_log_likelihood
from filters.regime import RegimeParameters
from tests.support.regime import THREE_STATES, ladder, plain_beliefs, plain_count_law, regime, run
from tests.support.regime_simulator import simulate

ENERGY = Segment("Energy", "")
TWO_WAY = {"calm": {"stress": 0.1}, "stress": {"calm": 0.4}}


def random_table(random):
    names = list("abcdef"[: random.integers(2, 7)])
    values = random.choice([0.2, 0.5, 1.0, 2.0, 6.0], len(names))  # Ties are meant.
    return {
        "states": dict(zip(names, values.tolist(), strict=True)),
        "prior": dict(zip(names, random.dirichlet(np.ones(len(names))).tolist(), strict=True)),
        "switching": {a: {b: random.exponential() for b in names if a != b and random.random() < 0.6} for a in names},
    }


def tail_error(model, horizon, universe, most):
    """Of the scenarios' count law against the exact one, down to one chance in 10,000."""
    exact, mixed = (
        1 - law(model, horizon, universe, most).cumsum() for law in (type(model).count_law, Filter.count_law)
    )
    return np.abs(mixed[exact > 1e-4] / exact[exact > 1e-4] - 1).max()


def test_fixed_states_follow_bayes_rule_as_the_universe_shrinks():
    model = run(regime({}, [ENERGY]), 100, [2.0, 3.0], [ObservedDefault(10.25, 1, 1.0), ObservedDefault(70.5)])
    exposure = (5.0 * 10.25 + 4.0 * 89.75) / DAYS_PER_YEAR
    odds = 0.2 / 0.8 * (2.5 / 0.6) ** 2 * math.exp(-1.9 * exposure)
    assert model.summary()["beliefs"]["stress"] == pytest.approx(odds / (1 + odds), rel=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_beliefs_match_the_plain_filter(seed):
    random = np.random.default_rng(seed)
    model = regime(random_table(random) | {"sectors": {"energy": {"a": 3.0}}}, [ENERGY])
    times = np.sort(random.uniform(0, 30, 25).round(1) % 30)
    defaults = [ObservedDefault(time, number % 2, 0.1 * (number % 2)) for number, time in enumerate(times)]
    chain = model.chain
    plain = plain_beliefs(chain.prior, chain.generator, chain.by_segment, [50, 200], defaults, 30)
    assert run(model, 30, [50, 200], defaults).beliefs == pytest.approx(plain, rel=1e-9)


def test_a_default_raises_the_factor_by_its_variance_over_its_mean():
    model = regime({})
    model.advance(Day(0, 0.0, np.array([5.0]), (ObservedDefault(0.0),)))
    assert model.summary()["factor"] == pytest.approx(0.98 + 0.8 * 0.2 * 1.9**2 / 0.98)  # Equation (42).


@pytest.mark.parametrize("switching", [{}, {"stress": {"calm": 0.5}}])
def test_a_belief_of_1e_minus_400_comes_back(switching):
    model = run(regime({"switching": switching}), 365, [500.0])
    assert model.log_beliefs[1] < -400 * math.log(10)
    restored = regime({"switching": switching})
    restored.restore(model.save())
    assert run(restored, 1, [500.0], [ObservedDefault(365.5)] * 700, first=365).summary()["beliefs"]["stress"] > 0.99


def test_a_day_of_thousands_of_expected_defaults_neither_underflows_nor_loses_digits():
    model = run(regime({"switching": TWO_WAY}), 1, [1e6])
    assert model.beliefs[1] == pytest.approx(0.1 / 1.9e6, rel=1e-5)


def test_a_state_without_prior_is_reached_through_a_whole_ladder_in_a_day():
    model = run(regime(ladder(30, 1.0) | {"prior": {"s0": 1.0}}), 1, [0.0])
    assert model.log_beliefs[-1] == pytest.approx(-29 * math.log(DAYS_PER_YEAR) - math.lgamma(30), abs=0.01)


@pytest.mark.parametrize(
    ("table", "prior"),
    [
        ({}, [0.8, 0.2]),
        ({"switching": {"calm": {"stress": 0.1}}}, [0.8, 0.2]),
        ({"states": {"a": 1, "b": 2, "c": 3, "d": 4}}, [0.25] * 4),
        ({"switching": {"calm": {"stress": 0.1}, "stress": {"calm": 0.9}}}, [0.9, 0.1]),
        ({"states": {"a": 1, "b": 2, "c": 3}, "prior": {"a": 0.33, "b": 0.33, "c": 0.33}}, [1 / 3] * 3),
    ],
)
def test_priors(table, prior):
    assert regime(table).beliefs == pytest.approx(prior)


def test_the_band_holds_nine_tenths_of_the_belief():
    table = {"states": {"c": 3, "a": 1, "d": 4, "b": 2}, "prior": {"a": 0.04, "b": 0.5, "c": 0.42, "d": 0.04}}
    assert regime(table).summary()["factor_band"] == [2, 3]


def test_a_spread_reading_weighs_each_state_by_its_implied_spread():
    model = regime({})
    for level in (0.2, 0.9):
        model.read(Day(0, 1.0, np.zeros(1), spread=SpreadReading(level, 0.5)))
    calm, stress = np.exp(reading_log_likelihood(np.array([0.6, 2.5]), math.log(0.98), SpreadReading(0.7, 0.5)))
    assert model.beliefs[1] == pytest.approx(0.2 * stress / (0.2 * stress + 0.8 * calm))


def test_a_shock_and_its_absence_are_evidence_and_an_unknown_kind_is_not():
    model = regime({"shocks": {"Recession": {"calm": 0.1, "stress": 1.5}}})
    run(model, 200, [0.0], shocks=[ObservedShock(20.5, "recession"), ObservedShock(30.5, "eclipse")])
    assert model.beliefs[1] / model.beliefs[0] == pytest.approx(0.25 * 15 * math.exp(-1.4 * 200 / DAYS_PER_YEAR))


def test_a_sector_and_a_rating_multiply_their_ratios_to_the_state():
    table = {"sectors": {"energy": {"stress": 5.0}}, "ratings": {"B": {"calm": 0.9, "stress": 2.0}}}
    model = regime(table, [ENERGY, Segment("", "B"), Segment("ENERGY", "b"), Segment("other", "A")])
    assert model.mean_factor(1.0) == pytest.approx([0.98, 1.48, 1.12, 0.72 + 0.2 * 4.0, 0.98])
    assert model.summary()["sector_factors"] == {"energy": pytest.approx(1.48)}
    assert model.summary()["rating_factors"] == {"B": pytest.approx(1.12)}


@pytest.mark.parametrize("default", [ObservedDefault(0.0, 1, 0.01), ObservedDefault(0.0, sector="energy")])
def test_a_default_points_to_the_state_that_is_bad_for_its_sector(default):
    model = regime({"states": {"oil": 1.0, "rates": 1.0}, "sectors": {"energy": {"oil": 4.0}}}, [ENERGY])
    model.advance(Day(0, 0.0, np.ones(2), (default,)))
    assert model.beliefs == pytest.approx([0.8, 0.2])


@pytest.mark.parametrize("seed", range(10))
def test_scenarios_give_the_exact_survival_probability(seed):
    model = regime(random_table(np.random.default_rng(seed)))
    chain = model.chain
    for horizon, hazard in ((1 / 365, 0.5), (1.0, 0.02), (10.0, 0.3)):
        survival = model.beliefs @ expm((chain.generator - hazard * np.diag(chain.values)) * horizon).sum(axis=1)
        chance = model.forecast(horizon, 10.0).default_probability(np.array([hazard * horizon]))[0]
        assert chance == pytest.approx(1 - survival, rel=1e-8)


def test_the_count_law_matches_the_exponential_of_the_joint_generator():
    model = regime(THREE_STATES)
    plain = plain_count_law(model.beliefs, model.chain.generator, 20 * model.chain.values, 0.5, 60)
    assert model.count_law(0.5, np.array([20.0]), 60) == pytest.approx(plain, rel=1e-9)


@pytest.mark.parametrize(
    ("table", "expected_defaults", "most_nodes"),
    [(THREE_STATES, 1, 8), (THREE_STATES, 100, 30), (THREE_STATES, 500, 60), (ladder(15, 3.0), 100, 50)],
)
def test_few_scenarios_give_the_tail_of_the_count(table, expected_defaults, most_nodes):
    model = regime(table)
    assert len(model.forecast(1.0, expected_defaults).weights) <= most_nodes
    assert tail_error(model, 1.0, np.array([float(expected_defaults)]), 8 * expected_defaults + 20) < 5e-4


def test_fifty_states_work():
    assert tail_error(run(regime(ladder(50, 10.0)), 10, [10.0]), 0.25, np.array([40.0]), 130) < 5e-4


@pytest.mark.parametrize(
    ("table", "tolerance"),
    [
        ({"switching": TWO_WAY, "sectors": {"energy": {"calm": 0.1, "stress": 6.0}}}, 5e-4),
        (THREE_STATES | {"sectors": {"energy": {"watch": 5.0, "crisis": 2.0}}}, 0.03),
    ],
)
def test_sectors_with_switching_give_the_tail_of_the_count(table, tolerance):
    assert tail_error(regime(table, [ENERGY]), 1.0, np.array([30.0, 70.0]), 700) < tolerance


def test_switching_too_fast_to_follow_keeps_the_mean_and_little_variance():
    forecast = regime({"switching": {"calm": {"stress": 2000.0}, "stress": {"calm": 8000.0}}}).forecast(5.0)
    assert forecast.weights @ forecast.cycle == pytest.approx(0.98)
    assert forecast.weights @ (forecast.cycle - 0.98) ** 2 < 1e-3


def test_scenarios_move_smoothly_with_beliefs():
    before = regime(THREE_STATES)
    after = run(before.clone(), 1, [1.0])
    assert after.forecast(1.0).cycle == pytest.approx(before.forecast(1.0).cycle, rel=1e-3)


def square_root_survival(hazard, first, long_run, volatility, age, years, kappa=0.4):
    """From the Riccati equations, solved numerically back from the horizon: at risk for `years`, not before."""

    def slopes(_, y, at_risk):
        return [-kappa * long_run * y[1], at_risk - kappa * y[1] - volatility**2 * y[1] ** 2 / 2]

    exponent = [0, 0]
    for length, at_risk in ((years, hazard), (age, 0.0)):
        exponent = solve_ivp(slopes, (0, length), exponent, args=(at_risk,), rtol=1e-11, atol=1e-14).y[:, -1]
    return math.exp(exponent[0] - exponent[1] * first)


@pytest.mark.parametrize("volatility", [0.0, 1e-6, 1.5])
@pytest.mark.parametrize("hazard", [1e-4, 0.05, 2.0])
def test_square_root_intensities_give_the_survival_of_their_riccati_equations(volatility, hazard):
    model = regime({"cir": {"kappa": 0.4, "volatility": volatility, "long_run": {"calm": 1.1, "stress": 1.8}}})
    age = run(model, 300, [0.0]).age
    calm, stress = (square_root_survival(hazard, *levels, volatility, age, 3) for levels in ((0.6, 1.1), (2.5, 1.8)))
    chance = model.forecast(3.0).default_probability(np.array([3 * hazard]))[0]
    assert chance == pytest.approx(1 - 0.8 * calm - 0.2 * stress, rel=1e-7)


def test_a_worse_name_stays_worse_under_wild_square_root_intensities():
    model = run(regime({"cir": {"kappa": 0.01, "volatility": 5.0}}), 300, [0.0])
    assert (np.diff(model.forecast(1.0).integrated_hazard(np.geomspace(1e-4, 1e3, 50))) > 0).all()


def test_square_root_intensities_teach_at_their_means():
    model = run(
        regime({"cir": {"kappa": 2.0, "long_run": {"stress": 1.0}}}), 400, [3.0], [ObservedDefault(DAYS_PER_YEAR)]
    )
    years = 400 / DAYS_PER_YEAR
    exposure = 3 * (0.4 * years + 1.5 * -math.expm1(-2 * years) / 2)
    odds = 0.25 * (1 + 1.5 * math.exp(-2)) / 0.6 * math.exp(-exposure)
    assert model.beliefs[1] / model.beliefs[0] == pytest.approx(odds, rel=1e-10)


def test_simulated_counts_follow_the_count_law():
    parameters = msgspec.convert(THREE_STATES, RegimeParameters)
    counts = [len(simulate(parameters, 5.0, 2.0, seed).defaults) for seed in range(1500)]
    drawn = np.bincount(counts, minlength=80)[:80].cumsum() / len(counts)
    assert np.abs(drawn - regime(THREE_STATES).count_law(2.0, np.array([5.0]), 79).cumsum()).max() < 0.045


def test_the_filter_finds_a_simulated_path():
    history = simulate(msgspec.convert(THREE_STATES, RegimeParameters), 100.0, 8.0, seed=3)
    defaults = [ObservedDefault(time * DAYS_PER_YEAR) for time in history.defaults]
    model = regime(THREE_STATES)
    hits = []
    for first in range(0, 2900, 50):
        run(model, 50, [100.0], [default for default in defaults if first <= default.time < first + 50], first=first)
        hits.append(model.beliefs.argmax() == history.states[history.entered.searchsorted(model.age) - 1])
    assert len(set(history.states)) > 1
    assert np.mean(hits) > 0.85


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"states": {}}, "states must be 1 to 100"),
        ({"states": {"calm": -1}}, "states.calm must be"),
        ({"states": {"calm": math.nan}}, "states.calm must be"),
        ({"prior": {"calm": 0.8, "stress": 0.8}}, "prior must be probabilities that sum to 1, not 1.6"),
        ({"prior": {"calm": 1.2, "stress": -0.2}}, "prior.stress must be"),
        ({"prior": {"clam": 1}}, "prior.clam: unknown state; states are calm, stress"),
        ({"switching": {"calm": {"stress": -0.1}}}, "switching.calm.stress must be"),
        ({"switching": {"calm": {"calm": 0.1}}}, "switching.calm.calm: give only the rates to other states"),
        ({"switching": {"boom": {}}}, "switching.boom: unknown state"),
        ({"sectors": {"energy": {"stress": math.inf}}}, "sectors.energy.stress must be"),
        ({"ratings": {"B": {}, "b": {}}}, "ratings must be named once"),
        ({"shocks": {"oil": {"calm": 1}}}, "shocks.oil must be a rate for every state"),
        ({"cir": {"kappa": -1}}, "kappa must be"),
        ({"cir": {}, "switching": TWO_WAY}, "cir needs fixed states"),
        ({"fragile": {"zeta": 0}}, "zeta must be"),
    ],
)
def test_a_parameter_outside_the_domain_is_refused_by_name(table, message):
    with pytest.raises(msgspec.ValidationError, match=re.escape(message)):
        regime(table)
