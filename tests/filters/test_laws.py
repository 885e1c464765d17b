"""One list of laws for every model. A new model or variant needs only a line in `VARIANTS`."""

import json
import math
from dataclasses import replace
from functools import cache

import msgspec
import numpy as np
import pytest

from filters.base import SPREAD_TENOR
from filters.evidence import MAIN_INDEX, UNLISTED, Context, Day, ObservedDefault, ObservedShock, Segment, SpreadReading
from filters.registry import MODEL_NAMES, filter_class

TWO_WAY = {"calm": {"stress": 0.2}, "stress": {"calm": 0.6}}
THREE_STATES = {
    "states": {"calm": 0.4, "watch": 1.2, "crisis": 4.0},
    "switching": {"calm": {"watch": 0.3}, "watch": {"calm": 0.5, "crisis": 0.3}, "crisis": {"watch": 0.9}},
}
VARIANTS = {name: {} for name in MODEL_NAMES} | {
    "regime/switching": THREE_STATES,
    "regime/bursts": THREE_STATES | {"burstiness": 0.01},
    "regime/bursts_by_sector": {"burstiness": {"stress": 0.01}, "sectors": {"energy": {"stress": 4.0}}},
    "regime/one_way": {"prior": {"calm": 1.0}, "switching": {"calm": {"stress": 0.5}}},
    "regime/sectors": {"switching": TWO_WAY, "sectors": {"energy": {"stress": 4.0}}, "ratings": {"B": {"calm": 0.9}}},
    "regime/cells": THREE_STATES | {"sectors": {"energy": {"watch": 3.0}}},
    "regime/cir": {"cir": {"long_run": {"calm": 0.8, "stress": 2.0}}},
    "regime/fragile": {"switching": TWO_WAY, "shocks": {"recession": {"calm": 0.1, "stress": 1.0}}, "fragile": {}},
    "self_exciting/no_frailty": {"sigma": 0.0},
    "self_exciting/scaled": {"scaled": {}},
    "gamma_frailty/forgetting": {"forgetting": 0.5},
    "gamma_frailty/idiosyncratic": {"idiosyncratic": 0.3},
    "network/contagion": {"contagion": {"energy": {"energy": 0.2, "banks": 0.3}}},
    "market/given_trend": {"trend": 1500.0, "volatility": 0.3, "sensitivity": 1.0},
    "gaussian/high": {"correlation": 0.6},
}
DEAF_TO_DEFAULTS = ("market", "gaussian")
DEAF_TO_SPREADS = ("gaussian",)

START = 18262
CONTEXT = Context(START, (UNLISTED, Segment("energy", "B"), Segment("banks", "A")))
UNIVERSE = np.array([6.0, 3.0, 1.0])
HORIZONS = (0.25, 1.0, 5.0)


def variants(without=()):
    return pytest.mark.parametrize("variant", [name for name in VARIANTS if name.split("/")[0] not in without])


def fresh(variant):
    kind = filter_class(variant.split("/")[0])
    return kind(msgspec.convert(VARIANTS[variant], kind.parameters_type, str_keys=True), CONTEXT)


def day(number, **evidence):
    return Day(START + number, START + number + 1.0, UNIVERSE, **evidence)


def reading(level):
    return SpreadReading(level, noise=1.0)


def busy_days(first, last):
    """Every kind of evidence, the same whichever day one starts from."""
    for number in range(first, last):
        random = np.random.default_rng(number)
        times = START + number + np.sort(random.random(random.poisson(0.1)))
        yield day(
            number,
            defaults=tuple(ObservedDefault(float(time), number % 3, 0.01 * (number % 3)) for time in times),
            shocks=(ObservedShock(START + number + 0.5, "recession"),) if number % 40 == 7 else (),
            spread=reading(0.003 * number) if number % 7 < 5 else None,
            closes={MAIN_INDEX: 1400.0 - 3 * number} if number % 7 < 5 else {},
        )


def fed(model, days):
    for evidence in days:
        model.advance(evidence)
        model.read(evidence)
    return model


@cache
def _seasoned(variant):
    return fed(fresh(variant), busy_days(0, 60))


def seasoned(variant):
    return _seasoned(variant).clone()


def everything(model):
    """All that can be seen of a model, as text, so that equal means equal to the last bit."""
    forecast = model.forecast(1.0)
    arrays = (model.mean_factor(0.0), model.mean_factor(1.0), forecast.weights, forecast.factors, forecast.cycle)
    return json.dumps([model.summary(), model.save(), [array.tolist() for array in arrays]], allow_nan=False)


def by_segment(model, horizon):
    return np.broadcast_to(model.mean_factor(horizon), len(UNIVERSE))


def is_number(value):
    return isinstance(value, int | float) and math.isfinite(value)


def assert_sound(model):
    forecast = model.forecast(1.0)
    assert forecast.weights.min() >= 0
    assert forecast.weights.sum() == pytest.approx(1, abs=1e-9)
    assert np.isfinite(forecast.factors).all()
    assert forecast.factors.min() >= 0
    assert forecast.factors.shape[0] == len(forecast.weights) == len(forecast.cycle)
    assert np.isfinite(forecast.cycle).all()
    assert forecast.cycle.min() >= 0
    summary = json.loads(everything(model))[0]
    assert summary["factor"] > 0
    for key in ("beliefs", "risk_neutral_beliefs"):
        assert sum(summary.get(key, {"only": 1}).values()) == pytest.approx(1, abs=1e-12)


@variants()
def test_scenarios_are_a_probability_law(variant):
    assert_sound(fresh(variant))
    assert_sound(seasoned(variant))


@variants()
def test_summary_holds_only_what_tables_and_metrics_can_show(variant):
    for key, value in seasoned(variant).summary().items():
        if isinstance(value, dict):
            assert all(isinstance(name, str) and is_number(number) for name, number in value.items()), key
        elif isinstance(value, list | tuple):
            low, high = value
            assert is_number(low) and is_number(high) and low <= high, key
        else:
            assert is_number(value), key


@variants()
@pytest.mark.parametrize("days_before", [0, 30])
def test_a_state_restored_from_json_goes_on_bit_for_bit(variant, days_before):
    original = fed(fresh(variant), busy_days(0, days_before))
    restored = fresh(variant)
    restored.restore(json.loads(json.dumps(original.save(), allow_nan=False)))
    assert everything(restored) == everything(original)
    assert everything(fed(restored, busy_days(days_before, 60))) == everything(seasoned(variant))


@variants()
def test_a_clone_never_disturbs_its_original(variant):
    model = seasoned(variant)
    before = everything(model)
    running = replace(
        day(60, defaults=(ObservedDefault(START + 60.25, 1, 0.02),), spread=reading(1.0)), until=START + 60.5
    )
    assert_sound(fed(model.clone(), [running]))
    fed(model.clone(), busy_days(60, 80))
    assert everything(model) == before


@variants()
def test_evidence_is_left_as_it_came(variant):
    universe = UNIVERSE.copy()
    fed(seasoned(variant), [replace(day(60, defaults=(ObservedDefault(START + 60.5, 1, 0.5),)), universe=universe)])
    assert universe.tolist() == UNIVERSE.tolist()


@variants()
@pytest.mark.parametrize("horizon", HORIZONS)
def test_scenarios_average_to_the_mean_factor(variant, horizon):
    model = seasoned(variant)
    forecast = model.forecast(horizon)
    means = [forecast.weights @ forecast.factors[:, forecast.group_of(segment)] for segment in range(len(UNIVERSE))]
    assert means == pytest.approx(by_segment(model, horizon), rel=max(1e-4, forecast.residual))


@variants()
def test_the_mean_factor_starts_from_the_factor_now(variant):
    model = seasoned(variant)
    assert by_segment(model, 1e-5) == pytest.approx(by_segment(model, 0.0), rel=1e-3)


@variants()
def test_default_is_likelier_for_a_worse_name_and_a_longer_horizon(variant):
    model = seasoned(variant)
    hazards = np.array([0.0, 1e-6, 0.001, 0.02, 0.3])
    chances = np.array([model.forecast(horizon).default_probability(hazards * horizon) for horizon in HORIZONS])
    assert (chances[:, 0] == 0).all()
    assert (np.diff(chances, axis=1) > 0).all()
    assert (np.diff(chances[:, 1:], axis=0) > 0).all()
    assert chances.max() <= 1 + 1e-9


@variants()
def test_a_safe_name_defaults_at_its_mean_hazard(variant):
    model = seasoned(variant)
    forecast = model.forecast(1.0)
    chance = forecast.default_probability(np.array([1e-5]), forecast.group_of(1))[0]
    assert chance == pytest.approx(1e-5 * by_segment(model, 1.0)[1], rel=max(2e-3, forecast.residual))


@variants()
def test_more_scenarios_do_not_change_a_default_probability(variant):
    model = seasoned(variant)
    base = np.array([0.01, 0.2])
    coarse = model.forecast(1.0, 2.0)
    fine = model.forecast(1.0, 500.0)
    assert coarse.default_probability(base) == pytest.approx(fine.default_probability(base), rel=2e-3)


@variants(without=DEAF_TO_DEFAULTS)
@pytest.mark.parametrize("segment", [0, 1])
def test_a_default_never_lowers_the_factor(variant, segment):
    quiet = fed(seasoned(variant), [day(60)])
    hit = fed(seasoned(variant), [day(60, defaults=(ObservedDefault(START + 60.5, segment, 0.01 * segment),))])
    for horizon in (0.0, *HORIZONS):
        assert (by_segment(hit, horizon) >= by_segment(quiet, horizon) * (1 - 1e-12)).all()
    assert by_segment(hit, 1.0)[segment] > by_segment(quiet, 1.0)[segment]


@variants(without=DEAF_TO_SPREADS)
def test_the_factor_follows_spreads(variant):
    def after(move):
        model = fed(fresh(variant), (day(number, spread=reading(move * (number > 10))) for number in range(40)))
        return by_segment(model, SPREAD_TENOR)[0]

    assert after(-0.7) < after(0.0) < after(0.7)


@variants()
def test_only_moves_of_the_spread_index_count(variant):
    def after(first_level):
        days = (day(number, spread=reading(first_level + 0.02 * number)) for number in range(20))
        return by_segment(fed(fresh(variant), days), 1.0)

    assert after(3.0) == pytest.approx(after(0.0), rel=1e-9)


@variants()
def test_a_fifty_sigma_move_after_five_hundred_calm_days_leaves_sound_beliefs(variant):
    calm = fed(fresh(variant), (day(number, spread=reading(0.0)) for number in range(500)))
    for move in (50.0, -50.0):
        model = fed(calm.clone(), [day(500, spread=reading(move))])
        assert_sound(model)
        assert_sound(fed(model, [day(501, defaults=(ObservedDefault(START + 501.5),), spread=reading(0.0))]))


@variants()
def test_three_hundred_defaults_at_one_instant_leave_sound_beliefs(variant):
    assert_sound(fed(seasoned(variant), [day(60, defaults=(ObservedDefault(START + 60.0),) * 300), day(61)]))


@variants()
def test_an_empty_universe_and_a_day_of_no_length_are_harmless(variant):
    model = fed(fresh(variant), [Day(START, float(START), np.zeros(3), defaults=(ObservedDefault(float(START)),))])
    assert_sound(model)
    law = model.count_law(1 / 12, np.zeros(3), 2)
    assert law.min() >= 0
    assert 0 < law.sum() <= 1 + 1e-9


@variants()
def test_the_count_law_is_a_law_that_does_not_depend_on_its_length(variant):
    model = seasoned(variant)
    law = model.count_law(1 / 12, UNIVERSE, 200)
    assert law.shape == (201,)
    assert law.min() >= 0
    assert 0.999 < law.sum() <= 1 + 1e-8
    for most in (0, 3):
        assert model.count_law(1 / 12, UNIVERSE, most) == pytest.approx(law[: most + 1], rel=1e-3)


# The self-exciting model counts its own market's defaults, whatever the universe; its tests cover that law.
@variants(without=("self_exciting",))
def test_the_count_law_agrees_with_draws_from_the_scenarios(variant):
    model = seasoned(variant)
    random = np.random.default_rng(0)
    draws = 100_000
    forecast = model.forecast(0.25, UNIVERSE.sum() * 0.25)
    means = forecast.factors[:, [forecast.group_of(segment) for segment in range(3)]] @ UNIVERSE * 0.25
    counts = random.poisson(random.choice(means, draws, p=forecast.weights / forecast.weights.sum()))
    drawn = np.bincount(counts, minlength=31)[:31].cumsum() / draws
    tolerance = 2 / math.sqrt(draws) + forecast.residual  # Kolmogorov's 99.9% point.
    assert np.abs(drawn - model.count_law(0.25, UNIVERSE, 30).cumsum()).max() < tolerance


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_a_number_that_is_not_one_is_refused_by_name(name):
    kind = filter_class(name).parameters_type
    keys = [field.name for field in msgspec.structs.fields(kind) if field.type in (float, float | None)]
    for key in keys:
        with pytest.raises(msgspec.ValidationError, match=key):
            msgspec.convert({key: math.nan}, kind)
    with pytest.raises(msgspec.ValidationError, match="no_such_key"):
        msgspec.convert({"no_such_key": 1}, kind)
