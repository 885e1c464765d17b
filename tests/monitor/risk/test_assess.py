"""Mixing, margins, and what the assessor keeps between calls."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.risk.assess import Assessor
from monitor.risk.law import Distribution, Mixture
from tests.support.books import FIXED, TODAY, Scenarios, make_book, make_outlook, varied_book
from tests.support.monitors import fed

CALM = Scenarios([0.5, 1.5], [0.5, 0.5])
ROUGH = Scenarios([0.3, 4.0], [0.8, 0.2], residual=1e-4)


def assess(book, *models, **options):
    return Assessor().assess(book, make_outlook(book, *models, **options))["1y"]


def figures(measures):
    return [measures.expected_loss, *measures.var.values(), *measures.es.values()]


def live_models(**models):
    return dict(fed([], models=models or None).state().outlook.filters)


def test_mixing_models_is_joining_their_scenarios():
    book = varied_book(40)
    mixed = assess(book, {"calm": CALM, "rough": ROUGH}, {"calm": 0.75, "rough": 0.25})
    joined = assess(book, Scenarios([0.5, 1.5, 0.3, 4.0], [0.375, 0.375, 0.2, 0.05]))
    assert figures(mixed.measures) == pytest.approx(figures(joined.measures), rel=1e-4)
    assert mixed.es_contributions(0.999) == pytest.approx(joined.es_contributions(0.999), rel=1e-3)
    assert figures(mixed.by_model["rough"]) == pytest.approx(figures(assess(book, ROUGH).measures), rel=1e-4)
    rough = mixed.by_model["rough"]
    assert mixed.error["scenarios"] == pytest.approx(1e-4 * (1 - rough.var[0.99] / rough.es[0.99]))


def test_a_benchmark_is_reported_and_moves_nothing():
    book = varied_book(40)
    risk = assess(book, {"calm": CALM, "rough": ROUGH}, {"calm": 1.0, "rough": 0.0})
    assert risk.measures == assess(book, CALM).measures
    assert risk.by_model["rough"] == assess(book, ROUGH).measures
    assert risk.error["scenarios"] == 0


def test_a_simulated_law_mixes_with_a_continuous_one():
    even = Distribution(np.array([0.0, 10.0]), np.array([1.0, 0.0]), continuous=True)
    mixture = Mixture([(0.5, even), (0.5, Distribution.of_atoms(np.array([4.0, 4.0]), np.array([0.5, 0.5])))])
    assert mixture.tail(0.1) == pytest.approx((2.0, 2 + (1.6 + 1) / 0.9, 0.0))
    assert mixture.tail(0.5) == pytest.approx((4.0, 4 + 0.9 / 0.5, 0.4))
    assert mixture.tail(0.9) == pytest.approx((8.0, 9.0, 0.0))


@pytest.mark.parametrize("models", [{}, {"gaussian": {"correlation": 0.5}}, {"gamma_frailty": {"shape": 2.0}}])
def test_a_quoted_name_has_its_quotes_pd_under_every_model(models):
    quotes = np.array([1e-7, 0.02, 0.7, 9.0, 0.0])
    book = make_book(np.ones(5), 0.01, years=[5, 0.4, 5, 5, 5])
    risk = assess(book, live_models(**models), quotes=quotes, **FIXED)
    assert risk.default_probability() == pytest.approx(-np.expm1(-quotes), rel=1e-12)
    assert risk.expected_losses() == pytest.approx(-np.expm1(-quotes * [1, 0.4, 1, 1, 1]), rel=1e-9)


def test_a_row_that_matures_early_sees_only_the_factor_until_then():
    worsening = {"states": {"calm": 0.2, "stress": 5.0}, "prior": {"calm": 1.0}, "switching": {"calm": {"stress": 2.0}}}
    models = live_models(regime=worsening)
    book = make_book([1, 1], 0.002, years=[0.2, 5])
    own = [models["regime"].forecast(t).default_probability(book.base_hazard[:1] * t)[0] for t in (0.2, 1.0)]
    assert own[0] < 0.1 * own[1]
    assert assess(book, models, **FIXED).expected_losses() == pytest.approx(own, rel=1e-3)


def test_results_do_not_depend_on_what_came_before():
    book = varied_book(2000)
    rng = np.random.default_rng(0)
    kept = Assessor()
    quotes = np.where(np.arange(2000) % 2, book.base_hazard, np.nan)
    for day in (0, 0, 0.5, 40, 0, 400):
        quotes = quotes.copy()
        quotes[rng.choice(2000, 30)] = np.exp(rng.uniform(-14, 1, 30))
        outlook = make_outlook(book, ROUGH, quotes=quotes, today=TODAY + day)
        warm = kept.assess(book, outlook)["1y"]
        cold = Assessor().assess(book, outlook)["1y"]
        assert figures(warm.measures) == pytest.approx(figures(cold.measures), rel=1e-10)
        assert warm.es_contributions(0.99) == pytest.approx(cold.es_contributions(0.99), rel=1e-8)


def test_figures_by_name_may_be_asked_for_later_from_other_threads():
    book = varied_book(2000)
    kept = Assessor()
    outlooks = [make_outlook(book, ROUGH, quotes=np.where(np.arange(2000) < 9, q, np.nan)) for q in (0.01, 0.1, 1, 2)]
    risks = [kept.assess(book, outlook)["1y"] for outlook in outlooks]
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(lambda risk: risk.es_contributions(0.99), risks))
    for parts, outlook in zip(found, outlooks, strict=True):
        assert parts == pytest.approx(Assessor().assess(book, outlook)["1y"].es_contributions(0.99), rel=1e-8)


def test_var_moves_smoothly():
    book = varied_book(300)
    var = [assess(book, Scenarios([0.3, 4.0], [1 - w, w])).measures.var[0.99] for w in np.linspace(0.2, 0.202, 12)]
    assert np.diff(var) == pytest.approx(np.diff(var).mean(), rel=0.05)


def test_a_contribution_is_the_slope_of_es_in_exposure():
    book = varied_book(20, maturities=False)
    name = int(book.exposure.argmax())
    bumped = (replace(book, exposure=book.exposure * (1 + bump * (np.arange(20) == name))) for bump in (0.01, -0.01))
    up, down = (assess(each, ROUGH).measures.es[0.99] for each in bumped)
    assert assess(book, ROUGH).es_contributions(0.99)[name] == pytest.approx((up - down) / 0.02, rel=2e-3)


ROW = st.tuples(
    st.sampled_from([0.0, 1e-3, 1.0, 7.0, 1e6, 1e18]) | st.floats(0, 100),
    st.sampled_from([0.0, 1e-12, 0.5, 0.999999]) | st.floats(0, 0.2),
    st.sampled_from([0.0, 1.0]) | st.floats(0, 1),
    st.sampled_from([math.inf, 0.0]) | st.floats(0, 2),
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    rows=st.lists(ROW, min_size=1, max_size=5),
    copies=st.sampled_from([1, 30]),
    concentration=st.sampled_from([math.inf, 4.0]),
    cycle=st.sampled_from([0.0, 0.5, -10.0]),
    law=st.sampled_from(["bernoulli", "poisson"]),
)
def test_any_book_gives_coherent_figures(rows, copies, concentration, cycle, law):
    book = make_book(*np.tile(np.array(rows).T, copies))
    model = Scenarios([0.0, 0.7, 6.0], [0.1, 0.8, 0.1])
    risk = assess(book, model, lgd_concentration=concentration, lgd_cycle=cycle, default_law=law, levels=(0.9, 0.999))
    (expected, var, higher_var, es, higher_es) = figures(risk.measures)
    slack = 1.002
    assert 0 <= var <= es and higher_var <= higher_es
    assert var <= slack * higher_var + 1e-7 * es and expected <= slack * es <= slack**2 * higher_es
    assert law == "poisson" or higher_es <= (1 + 1e-12) * book.exposure.sum()
    assert risk.es_contributions(0.999).sum() == pytest.approx(higher_es, rel=1e-9)
    assert risk.expected_losses().sum() == pytest.approx(expected, rel=1e-9)
    assert risk.probabilities.sum() == pytest.approx(1.0) and (np.diff(risk.losses) > 0).all()
