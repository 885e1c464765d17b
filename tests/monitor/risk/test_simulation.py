"""The path simulator against the transform kernel and the network's recursion."""

import math
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from filters.evidence import UNLISTED, Context, Day, Segment
from filters.paths import EventPaths
from filters.registry import filter_class
from monitor.risk.assess import Assessor
from monitor.risk.law import Mixture
from monitor.risk.simulation import SimulatedLaw
from tests.support.books import FIXED, Scenarios, make_book, make_outlook, varied_book
from tests.support.network import CONTAGION, UNIVERSE, started
from tests.support.self_exciting import simulated_counts

CONTEXT = Context(0, (UNLISTED, Segment("energy")))
SWITCHING = {"switching": {"calm": {"stress": 0.3}, "stress": {"calm": 0.6}}}
MODELS = {
    "regime": SWITCHING | {"sectors": {"energy": {"stress": 5.0}}},
    "regime/cir": {"cir": {"long_run": {"calm": 0.8, "stress": 2.0}}},
    "gamma_frailty": {},
    "gamma_frailty/own": {"idiosyncratic": 0.5, "idiosyncratic_shape": 0.1},
    "self_exciting": {},
    "market": {},
    "gaussian": {"correlation": 0.4},
}
LEVELS = (0.9, 0.99, 0.999)


def model_of(variant, settings=None):
    kind = filter_class(variant.split("/")[0])
    model = kind(msgspec.convert(settings or MODELS[variant], kind.parameters_type, str_keys=True), CONTEXT)
    model.advance(Day(0, 0.0, np.array([5.0, 1.0])))
    return model


def tail(law, level):
    return Mixture([(1.0, law.distribution(level))]).tail(level)


def assert_agrees(law, risk, slack=0.002):
    for level in LEVELS:
        var_error, es_error = law.standard_errors(level)
        assert tail(law, level).var == pytest.approx(risk.measures.var[level], rel=4 * max(var_error, es_error) + slack)
        assert tail(law, level).es == pytest.approx(risk.measures.es[level], rel=4 * es_error + slack)
        assert es_error < 0.03


def mixed_book(names=150):
    """Every third name has two rows, in two sectors, with maturities."""
    rows = np.where(np.arange(names) % 3, 1, 2)
    flat = varied_book(rows.sum(), spread=0.7)
    maturity = np.where(
        np.arange(rows.sum()) % 2, flat.maturity, 18000 + 400 * np.random.default_rng(1).random(rows.sum())
    )
    shape = make_book(
        flat.exposure, -np.expm1(-flat.base_hazard[:names]), flat.lgd, rows=rows, segment=np.arange(names) % 2
    )
    return replace(shape, maturity=maturity)


@pytest.mark.parametrize("variant", MODELS)
def test_simulator_and_transform_agree(variant):
    book = mixed_book()
    model = model_of(variant)
    outlook = make_outlook(book, model, quotes=np.where(np.arange(150) % 5, np.nan, 0.04), levels=LEVELS)
    law = SimulatedLaw(model, book, outlook, 1.0)
    risk = Assessor().assess(book, outlook)["1y"]
    assert_agrees(law, risk)
    assert law.default_probability() == pytest.approx(risk.default_probability(), rel=1e-6)
    assert law.expected_losses() == pytest.approx(risk.expected_losses(), rel=1e-3)
    assert law.distribution(0.9).stop_loss(0.0) == pytest.approx(risk.measures.expected_loss, rel=0.012)
    worst = tail(law, 0.9)
    parts = law.tail_losses({0.9: worst})[0.9] / 0.1
    exact = risk.es_contributions(0.9)
    assert parts.sum() == pytest.approx(worst.es, rel=1e-6)
    assert np.abs(parts - exact).sum() < 0.05 * worst.es


@pytest.mark.parametrize(
    ("book", "settings"),
    [
        (make_book(np.arange(1, 41), 0.3, 0.5), {"default_law": "poisson"}),
        (make_book(np.arange(1, 61), np.linspace(0.01, 0.9999, 60), 0.5, np.linspace(0.1, 2, 60)), {}),
        (make_book(np.arange(1, 81), 0.05, 0.9), {"lgd_concentration": 0.2, "lgd_cycle": -1.0}),
    ],
)
def test_they_agree_on_repeated_defaults_distress_and_wild_lgd(book, settings):
    model = Scenarios([0.3, 2.0, 9.0], [0.6, 0.3, 0.1])
    outlook = make_outlook(book, model, levels=LEVELS, paths=20_000, **settings)
    assert_agrees(SimulatedLaw(model, book, outlook, 1.0), Assessor().assess(book, outlook)["1y"])


class TrueEvents:
    """A self-exciting model whose defaults are simulated event by event, each exciting the next."""

    def __init__(self, model, counts, size):
        self.forecast = model.forecast
        self.mean_factor = model.mean_factor
        self.counts = counts
        self.size = size

    def event_paths(self, horizon, seed):
        def paths(first, ranks):
            counts = self.counts[first : first + len(ranks), None]
            return EventPaths(counts, counts / self.size, np.ones(len(ranks)), np.array([self.size]))

        return paths


@pytest.mark.parametrize("sigma", [0.0, 2.0])
def test_self_exciting_scenarios_agree_with_true_event_paths(sigma):
    settings = {"kappa": 2.0, "c": 5.0, "sigma": sigma, "delta": 0.4, "w": 0.5, "lambda0": 12.0}
    model = model_of("self_exciting", settings | {"batch_sizes": {"1": 0.8, "2": 0.2}})
    size = 1.2 * 5.0 / (1 - 0.4 * (0.8 * 1.5 + 0.2 * 4) / 2.0)
    book = make_book(np.linspace(1, 3, 200), -math.expm1(-0.95 * size / 200))
    counts = simulated_counts(model.parameters, 12.0, [1.0], 60_000, seed=0, steps_a_year=24)[0]
    outlook = make_outlook(book, model, levels=LEVELS, paths=60_000, **FIXED)
    law = SimulatedLaw(TrueEvents(model, counts.astype(float), size), book, outlook, 1.0)
    assert_agrees(law, Assessor().assess(book, outlook)["1y"])


def test_a_network_without_contagion_or_reversion_is_the_gamma_frailty():
    book = replace(varied_book(100), segment=np.arange(100) % 3)
    network = started(within=0.0, across=0.0, frailty_share=1.0, shape=2.0, reversion=0.001)
    exact = Assessor().assess(book, make_outlook(book, model_of("gamma_frailty"), levels=LEVELS))["1y"]
    law = SimulatedLaw(network, book, make_outlook(book, network, levels=LEVELS), 1.0)
    assert_agrees(law, exact)
    assert law.expected_losses() == pytest.approx(exact.expected_losses(), rel=2e-3)


@pytest.mark.parametrize("settings", [{"contagion": CONTAGION}, {"within": 1.2, "across": 0.5}])
def test_a_book_that_is_the_whole_network_has_the_recursion_s_count_law(settings):
    segment = np.repeat([0, 1, 2], (UNIVERSE * 3000).astype(int))
    book = make_book(np.ones(len(segment)), -math.expm1(-1 / 3000), segment=segment)
    model = started(**settings)
    law = SimulatedLaw(model, book, make_outlook(book, model, paths=30_000), 1.0).distribution(0.99)
    exact = 1 - model.count_law(1.0, UNIVERSE, 200).cumsum()
    counts = np.searchsorted(-exact, [-0.5, -0.1, -0.01])
    assert np.all(np.abs(law.above(counts + 0.5) - exact[counts]) < 4 * np.sqrt(exact[counts] / 30_000))


def test_a_network_s_expected_loss_is_its_paths_mean():
    book = replace(varied_book(200, spread=0.3), segment=np.arange(200) % 3)
    model = started(np.bincount(book.segment, book.base_hazard), contagion=CONTAGION)
    outlook = make_outlook(book, model, quotes=np.where(np.arange(200) % 2, np.nan, 0.05))
    law = SimulatedLaw(model, book, outlook, 1.0)
    assert law.expected_loss == pytest.approx(law.distribution(0.99).stop_loss(0.0), rel=0.015)


def test_an_explosive_network_takes_the_whole_book_in_the_end():
    book = make_book(np.ones(50), 0.02, segment=1)
    model = started(within=2.0, across=2.0)
    risk = Assessor().assess(book, make_outlook(book, model, horizons=("10y",), paths=1000, **FIXED))["10y"]
    assert risk.measures.var[0.99] == 50
    assert risk.measures.expected_loss == pytest.approx(50, rel=0.01)


def test_threads_change_nothing():
    book = replace(varied_book(100), segment=np.arange(100) % 3)
    model = started()
    outlook = make_outlook(book, model, paths=9000)
    one, three = (SimulatedLaw(model, book, outlook, 1.0, threads) for threads in (1, 3))
    tails = {0.99: tail(one, 0.99)}
    assert np.array_equal(one.distribution(0.99).losses, three.distribution(0.99).losses)
    assert np.array_equal(one.tail_losses(tails)[0.99], three.tail_losses(tails)[0.99])


@pytest.mark.parametrize("variant", ["gamma_frailty", "network"])
def test_dropping_a_name_moves_es_as_it_should_and_far_less_than_the_noise(variant):
    model = started(np.array([10.0, 0, 0])) if variant == "network" else model_of(variant)
    book = make_book(np.random.default_rng(0).lognormal(0, 1, 400) * (np.arange(400) > 0), 0.01, 0.5)
    fewer = replace(make_book(book.exposure[1:], 0.01, 0.5), obligors=book.obligors[1:])
    outlook = make_outlook(book, model, paths=8000)
    before, after = (SimulatedLaw(model, held, outlook, 1.0) for held in (book, fewer))
    assert abs(tail(after, 0.99).es / tail(before, 0.99).es - 1) < before.standard_errors(0.99)[1] / 2


def test_the_standard_error_is_the_scatter_over_seeds():
    book = varied_book(100)
    model = model_of("gamma_frailty")
    outlook = make_outlook(book, model, paths=4000)
    laws = [SimulatedLaw(model, book, replace(outlook, seed=seed), 1.0) for seed in range(60)]
    figures = np.array([tail(law, 0.99)[:2] for law in laws])
    stated = np.mean([law.standard_errors(0.99) for law in laws], axis=0)
    assert stated == pytest.approx(figures.std(axis=0) / figures.mean(axis=0), rel=0.3)


@pytest.mark.parametrize("book", [make_book([1.0, 2.0], 0.0), make_book([0.0], 0.5), make_book([1.0], 0.5, years=-1.0)])
def test_a_book_that_can_lose_nothing(book):
    risk = Assessor().assess(book, make_outlook(book, started(), paths=1000))["1y"]
    assert risk.measures.es[0.999] == risk.measures.expected_loss == risk.es_contributions(0.99).sum() == 0
