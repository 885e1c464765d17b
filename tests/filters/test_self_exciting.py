"""The live filter, against closed forms and the exact polynomial twin."""

import math

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from filters.evidence import DAYS_PER_YEAR, Context, Day, ObservedDefault, SpreadReading
from filters.self_exciting import SelfExcitingFilter, SelfExcitingParameters
from filters.self_exciting.covariate import IndexCovariate, Rate, shock
from filters.self_exciting.history import (
    CovariateSeries,
    EventDays,
    filtered_intensity,
    smoothed_intensity,
)
from filters.self_exciting.posterior import Posterior
from tests.support.self_exciting import (
    FRAILTY,
    HAWKES,
    UNIVERSE,
    days_of,
    event_days,
    exact_log_likelihood,
    exact_smoothed,
    live,
    log_likelihood,
    plain_hawkes_log_likelihood,
)
from tests.support.self_exciting_simulator import simulate

SOME = event_days({20.25: 1, 20.75: 2, 21.1: 1, 150: 1, 151: 5, 300.9: 1, 430: 2}, 500.5)
SILENCE = event_days({}, 400)


def test_without_excitation_the_likelihood_is_poissons():
    constant = SelfExcitingParameters(c=0.5, sigma=0.0, delta=0.0)
    history = event_days({100: 1, 500: 1, 900: 1, 1300: 1, 2000: 1}, 6 * DAYS_PER_YEAR)
    assert live(constant, history).summary()["log_likelihood"] == pytest.approx(-6.465736, abs=1e-6)


def test_without_frailty_the_filter_is_the_closed_form():
    parameters = replace(HAWKES, lambda0=20.0)
    summary = live(parameters, SOME).summary()
    ages = (SOME.end - SOME.times) / DAYS_PER_YEAR
    jumps = 0.43 * (SOME.counts + 0.45 * SOME.counts**2)
    intensity = 5.48 + (20 - 5.48) * math.exp(-1.84 * SOME.years) + jumps @ np.exp(-1.84 * ages)
    assert summary["intensity"] == pytest.approx(intensity, rel=1e-12)
    assert summary["intensity_band"] == pytest.approx([intensity, intensity])
    assert summary["log_likelihood"] == pytest.approx(plain_hawkes_log_likelihood(parameters, SOME), rel=1e-12)
    assert summary["all_jumps"] == pytest.approx({"contagion": jumps.sum(), "learning": 0.0})


def test_a_days_defaults_are_one_event_at_the_first_of_them():
    assert (SOME.times[0], SOME.counts[0]) == (20.25, 3)
    model = SelfExcitingFilter(HAWKES, Context(0))
    model.advance(Day(0, 1.0, UNIVERSE, (ObservedDefault(0.25), ObservedDefault(0.75))))
    assert model.summary()["intensity"] == pytest.approx(5.48 + 0.43 * 3.8 * math.exp(-1.84 * 0.75 / DAYS_PER_YEAR))
    assert model.summary()["event_days"] == 1


@pytest.mark.parametrize(
    ("changes", "history"),
    [
        pytest.param({}, SOME, id="paper"),
        pytest.param({"sigma": 15.0}, SOME, id="feller_fails"),
        pytest.param({"c": 0.01, "sigma": 1.0}, SOME, id="rare"),
        pytest.param({"sigma": 0.01}, SOME, id="nearly_no_frailty"),
        pytest.param({"kappa": 1e-3, "delta": 0.0}, SOME, id="no_reversion"),
        pytest.param({"kappa": 80.0, "sigma": 30.0}, SOME, id="fast"),
        pytest.param(
            {"c": 365.0, "sigma": 15.0, "delta": 0.0}, event_days(dict.fromkeys(range(90), 2), 90), id="daily"
        ),
        pytest.param({}, event_days(dict.fromkeys(range(400, 460), 1), 461), id="burst"),
        pytest.param({}, event_days({10: 50, 11: 50, 30: 1}, 40), id="batches_of_50"),
        pytest.param({}, event_days({10: 300, 700: 1}, 710), id="silence_after_a_huge_batch"),
        pytest.param({}, event_days({5: 1, 11_000: 1}, 11_010), id="thirty_silent_years"),
    ],
)
def test_the_frailty_filter_is_exact(changes, history):
    parameters = replace(FRAILTY, **changes)
    summary = live(parameters, history).summary()
    assert summary["log_likelihood"] == pytest.approx(exact_log_likelihood(parameters, history), abs=1e-5)
    assert summary["intensity"] == pytest.approx(exact_smoothed(parameters, history, history.end), rel=1e-5)
    assert log_likelihood(parameters, history) == pytest.approx(summary["log_likelihood"], abs=1e-7)


def test_an_all_but_impossible_burst_costs_what_the_documentation_says():
    history = event_days(dict.fromkeys(range(400, 520), 1), 521)
    exact = exact_smoothed(FRAILTY, history, history.end)
    assert live(FRAILTY, history).summary()["intensity"] == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_the_likelihood_is_exact_at_random_parameters(seed):
    kappa, c, sigma = np.exp(np.random.default_rng(seed).uniform(np.log([0.05, 0.05, 0.01]), np.log([30, 100, 20])))
    parameters = replace(FRAILTY, kappa=kappa, c=c, sigma=sigma, delta=kappa / 8)
    history = simulate(parameters, int(min(10_000, 8000 / c)), seed).history
    assert log_likelihood(parameters, history) == pytest.approx(exact_log_likelihood(parameters, history), abs=1e-5)


def test_a_jump_is_contagion_plus_learning():
    model = live(FRAILTY, event_days({20: 1, 150: 2}, 200))
    before = model.summary()
    model.advance(Day(200, 200.0, UNIVERSE, (ObservedDefault(200.0),) * 2))
    after = model.summary()
    exact = exact_smoothed(FRAILTY, event_days({20: 1, 150: 2, 200: 2}, 200 + 1e-9), 200 + 1e-9)
    assert after["last_jump"] == pytest.approx({"contagion": 0.8, "learning": exact - before["intensity"] - 0.8})
    for cause, rise in after["last_jump"].items():
        assert after["all_jumps"][cause] == pytest.approx(before["all_jumps"][cause] + rise)


def test_the_compensator_is_the_integral_of_the_filtered_intensity():
    middles = np.arange(0.025, SOME.end, 0.05)
    integral = filtered_intensity(FRAILTY, SOME, middles).mean() * SOME.years
    assert live(FRAILTY, SOME).summary()["compensator"] == pytest.approx(integral, rel=1e-6)


@pytest.mark.parametrize("sigma", [0.5, 3.5, 8.0])
def test_the_band_after_a_long_silence_is_that_of_a_gamma_law(sigma):
    gamma = math.sqrt(1 + 2 * sigma**2)
    settled = stats.gamma(2 * 6.2 / sigma**2, scale=sigma**2 / (gamma + 1))
    posterior, _ = Posterior.certain(6.2).after_quiet(40.0, 1.0, 6.2, sigma)
    assert posterior.band() == pytest.approx(settled.ppf([0.05, 0.95]), abs=1e-8)


def test_the_band_holds_the_true_intensity_nine_times_in_ten():
    path = simulate(FRAILTY, 60_000, seed=0)
    inside = []
    model = SelfExcitingFilter(FRAILTY, Context(0))
    for day in days_of(path.history):
        if day.day % 30 == 29:
            low, high = model.summary()["intensity_band"]
            inside.append(low <= path.intensity[day.day] <= high)
        model.advance(day)
    assert np.mean(inside) == pytest.approx(0.9, abs=0.03)


def test_the_smoothed_intensity_is_exact_and_ends_at_the_filtered_one():
    times = np.array([0.0, 10.0, 150.0, 222.2, SOME.end])
    smoothed = smoothed_intensity(FRAILTY, SOME, times)
    assert smoothed == pytest.approx([exact_smoothed(FRAILTY, SOME, time - 1e-9 * (time > 0)) for time in times])
    assert smoothed[[0, -1]] == pytest.approx([6.2, live(FRAILTY, SOME).summary()["intensity"]])


def test_hindsight_comes_closer_to_the_true_intensity():
    path = simulate(FRAILTY, 15_000, seed=1)
    days = np.arange(0, 15_000, 100)
    errors = [
        np.std(estimate(FRAILTY, path.history, days.astype(float)) - path.intensity[days])
        for estimate in (smoothed_intensity, filtered_intensity)
    ]
    assert errors[0] < 0.9 * errors[1]


def test_the_summary_smooths_with_a_fixed_lag():
    summary = live(FRAILTY, SOME).summary()
    assert SOME.end - summary["smoothed_days_ago"] == 364
    known = EventDays(0, 455.0, SOME.times, SOME.counts)
    assert summary["smoothed_intensity"] == pytest.approx(exact_smoothed(FRAILTY, known, 364.0))


@pytest.mark.parametrize("sigma", [0.0, 0.05, 3.5])
@pytest.mark.parametrize("ratio", [0.6, 2.0])
def test_spreads_speak_whatever_the_frailty(sigma, ratio):
    """Even below the floor that the hidden intensity alone would set."""
    parameters = replace(FRAILTY, sigma=sigma)

    def spread(day):
        return SpreadReading(math.log(ratio) * (day > 300), 0.3) if day >= 300 else None

    at_first_reading = live(parameters, event_days({}, 301))
    moved = live(parameters, SILENCE, spread=spread)
    assert moved.mean_factor(5.0) / at_first_reading.mean_factor(5.0) == pytest.approx(ratio, rel=0.05)
    assert moved.summary()["log_likelihood"] == live(parameters, SILENCE).summary()["log_likelihood"]


def test_spreads_inform_the_hidden_intensity():
    def hidden(level):
        summary = live(FRAILTY, SOME, spread=lambda day: SpreadReading(level * (day > 480), 0.3)).summary()
        return summary["intensity"] / summary["spread_tilt"]

    assert hidden(0.7) > 1.2 * hidden(0.0)


def test_the_intensity_falls_again_when_spreads_foretell_defaults_that_do_not_come():
    def intensity(end):
        model = live(FRAILTY, event_days({}, end), spread=lambda day: SpreadReading(1.0 * (day > 0), 0.3))
        return model.summary()["intensity"]

    assert intensity(700) < 0.7 * intensity(50)


@pytest.mark.parametrize("covariate", [IndexCovariate(sign=-1), Rate()], ids=["index", "rate"])
def test_a_covariate_reveals_the_intensity(covariate):
    parameters = replace(FRAILTY, covariate=covariate)
    path = simulate(parameters, 800, seed=2)
    history = EventDays(
        0,
        799.0,
        *(part[path.history.times < 799] for part in (path.history.times, path.history.counts)),
        path.history.covariate,
    )
    summary = live(parameters, history, series=covariate.series).summary()
    assert summary["intensity"] == pytest.approx(path.intensity[799], rel=1e-6)
    assert summary["log_likelihood"] == pytest.approx(log_likelihood(parameters, history))
    assert filtered_intensity(parameters, history, np.arange(800.0)) == pytest.approx(path.intensity, rel=1e-6)


def test_a_covariate_moves_the_intensity_as_the_feller_diffusion_would():
    parameters = replace(FRAILTY, delta=0.0, c=20.0, covariate=IndexCovariate())
    ends = np.array([simulate(parameters, 92, seed).intensity[-1] for seed in range(1500)])
    assert ends.mean() == pytest.approx(20, abs=0.6)
    assert ends.var() == pytest.approx(20 * 3.5**2 / 2 * -math.expm1(-2 * 90 / DAYS_PER_YEAR), rel=0.12)


def test_a_falling_index_raises_the_intensity_by_its_move_in_w():
    parameters = replace(HAWKES, sigma=0.5, covariate=IndexCovariate(sign=-1))
    history = EventDays(
        0, 4.0, np.zeros(0), np.zeros(0, dtype=int), CovariateSeries(np.array([0, 3]), np.array([100.0, 95.0]))
    )
    moved = (math.log(100 / 95) + (0.089 - 0.175**2 / 2) * 3 / DAYS_PER_YEAR) / 0.175
    rise = live(parameters, history).summary()["intensity"] - 5.48
    assert rise == pytest.approx(0.5 * math.sqrt(5.48) * moved, rel=0.02)


def test_the_short_rate_inverts_the_risk_neutral_bond_price():
    rate = Rate()
    rng = np.random.default_rng(0)
    steps = 200
    paths = np.full(20_000, 0.03)
    area = 0.0
    for _ in range(steps):
        area += paths / steps
        drift = 0.209 * 0.052 - (0.209 - 1.6 * 0.059) * paths
        paths = np.abs(paths + drift / steps + 0.059 * np.sqrt(paths / steps) * rng.standard_normal(len(paths)))
    assert rate.short_rate(-100 * math.log(np.exp(-area).mean())) == pytest.approx(0.03, abs=2e-4)


@pytest.mark.parametrize("covariate", [IndexCovariate(series="x"), Rate(series="x")], ids=["index", "rate"])
def test_sparse_zero_negative_and_absurd_levels_leave_a_sound_intensity(covariate):
    series = CovariateSeries(
        np.array([3, 40, 41, 150, 151, 152, 400]), np.array([1.5, 0.0, -0.6, 1e300, 2.0, 1e-9, 0.1])
    )
    history = EventDays(0, SOME.end, SOME.times, SOME.counts, series)
    parameters = replace(FRAILTY, covariate=covariate)
    summary = live(parameters, history, series="x").summary()
    assert 0 < summary["intensity"] < 1e4
    assert summary["log_likelihood"] == pytest.approx(log_likelihood(parameters, history))
    assert abs(shock(covariate, 1e-9, 1e5, 1 / 365)) <= 25


def test_a_covariates_state_survives_saving():
    parameters = replace(FRAILTY, covariate=IndexCovariate())
    days = list(days_of(simulate(parameters, 40, seed=3).history))
    models = [SelfExcitingFilter(parameters, Context(0)) for _ in range(2)]
    for day in days:
        if day.day == 20:
            models[1] = SelfExcitingFilter(parameters, Context(0))
            models[1].restore(msgspec.json.decode(msgspec.json.encode(models[0].save())))
        for model in models:
            model.advance(day)
            model.read(day)
    assert models[0].summary() == models[1].summary()


@pytest.mark.parametrize(
    ("table", "named"),
    [
        ({"kappa": -1.0}, "kappa"),
        ({"c": 0.0}, "c must"),
        ({"sigma": -0.1}, "sigma"),
        ({"delta": math.inf}, "delta"),
        ({"w": -1.0}, "w must"),
        ({"lambda0": 0.0}, "lambda0"),
        ({"batch_sizes": {}}, "sum of batch_sizes"),
        ({"batch_sizes": {"1": 0.5}}, "sum of batch_sizes"),
        ({"batch_sizes": {"0": 1.0}}, "a size in batch_sizes"),
        ({"batch_sizes": {"two": 1.0}}, "a size in batch_sizes"),
        ({"batch_sizes": {"1": 1.5, "2": -0.5}}, "batch_sizes.2"),
        ({"covariate": {"kind": "index", "volatility": 0.0}}, "volatility"),
        ({"covariate": {"kind": "rate", "sign": 2}}, "sign"),
        ({"covariate": {"kind": "weather"}}, "kind"),
    ],
)
def test_a_parameter_outside_the_domain_is_refused_by_name(table, named):
    with pytest.raises(msgspec.ValidationError, match=named):
        msgspec.convert(table, SelfExcitingParameters)


def test_a_branching_ratio_above_one_is_flagged_and_starts_at_factor_one():
    parameters = SelfExcitingParameters(delta=1.2, w=0.0, lambda0=9.0, batch_sizes={"1": 1.0})
    summary = SelfExcitingFilter(parameters, Context(0)).summary()
    assert (summary["explosive"], summary["factor"]) == (True, 1.0)
    assert not SelfExcitingFilter(replace(parameters, delta=0.99), Context(0)).summary()["explosive"]
