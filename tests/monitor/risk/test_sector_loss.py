"""Sector factors: the transform against closed forms and plain convolution, and the simulator against the transform."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import nbinom

from filters.evidence import Context
from filters.gamma_frailty import GammaFrailtyFilter, GammaFrailtyParameters
from filters.gaussian import GaussianFilter, GaussianParameters
from filters.tail import Tail, WidenedModel
from monitor.risk.assess import Assessor
from monitor.risk.law import Mixture
from monitor.risk.simulation import SimulatedLaw
from monitor.risk.transform import layout, nominal, proxies
from monitor.risk.transform.sectors import rows
from monitor.risk.transform.small import book as small_book
from tests.support.books import FIXED, Scenarios, hedged_book, in_sectors, make_book, make_outlook, varied_book
from tests.support.plain_signed_loss import plain_signed_risk

CYCLE = Scenarios([0.5, 3.0], [0.8, 0.2])
COPULA = GaussianFilter(GaussianParameters(correlation=0.2), Context(start=0))
FRAILTY = GammaFrailtyFilter(GammaFrailtyParameters(shape=2.0), Context(start=0))
WIDENED = WidenedModel(FRAILTY, Tail(), level=0.999)
TWIN_CELLS = 6000


def assessed(book, outlook):
    return Assessor().assess(book, outlook)["1y"]


@pytest.mark.parametrize(("names", "sectors", "shape"), [(10, 1, 0.5), (3000, 1, 2.0), (900, 3, 1.0), (3000, 12, 40.0)])
def test_like_poisson_names_give_the_negative_binomial_law(names, sectors, shape):
    book = make_book(np.ones(names), 0.02)
    outlook = make_outlook(book, default_law="poisson", levels=(0.5, 0.99, 0.9999), **FIXED)
    risk = assessed(*in_sectors(book, outlook, sectors, shape, learnt=False))
    law = nbinom(sectors * shape, 1 / (1 + 0.02 * names / sectors / shape))
    for level, var in risk.measures.var.items():
        assert var == law.ppf(level)
        es = var + law.sf(np.arange(var, 5000)).sum() / (1 - level)
        assert risk.measures.es[level] == pytest.approx(es, rel=sum(risk.error.values()))


SMALL = {
    "beta": (varied_book(14), 3, 2.0, {}),
    "one wide sector": (make_book(np.linspace(1, 3, 20), 0.1, 0.5), 1, 0.5, {}),
    "hedged": (hedged_book(8, 1), 2, 1.0, {}),
    "hedged at another LGD": (hedged_book(5, 2, one_lgd=False), 2, 2.0, {}),
    "all short": (make_book(-np.linspace(1, 3, 24), 0.6, 0.5), 4, 3.0, {}),
    "poisson": (hedged_book(6, 5), 2, 1.5, {"default_law": "poisson"}),
    "quoted": (varied_book(6, 6), 2, 1.0, {"quotes": [0.01, np.nan, 3.0, np.nan, 0.2, 1e-5]}),
    "quoted, poisson": (varied_book(4, 7), 2, 2.0, {"quotes": [0.01, np.nan, 0.3, 0.1], "default_law": "poisson"}),
    "widened tail": (make_book([3, 2, -1, 4, 1], [1e-3, 4e-3, 0.01, 0.02, 0.1], 0.5), 2, 2.0, {"models": WIDENED}),
    "pooled": (make_book(np.arange(90) % 2 + 1, np.linspace(0.001, 0.2, 90), 0.5), 2, 2.0, {}),
}


def small(case, **more):
    book, sectors, shape, settings = SMALL[case]
    return in_sectors(book, make_outlook(book, **{"models": CYCLE, **settings, **more}), sectors, shape)


@pytest.mark.parametrize("most_steps", [0, small_book.MOST_STEPS], ids=["whole range", "short period"])
@pytest.mark.parametrize("case", SMALL)
def test_sector_figures_match_plain_convolution_within_the_published_error(case, most_steps, monkeypatch):
    monkeypatch.setattr(small_book, "MOST_STEPS", most_steps)
    book, outlook = small(case)
    risk = assessed(book, outlook)
    allowed = sum(risk.error.values())
    assert allowed < (0.02 if case == "hedged at another LGD" else 2e-3)
    highest = max(1.4 * risk.losses[-1], 1.5 * book.exposure.max(), 1e-3)
    lowest = min(risk.losses[0], 1.5 * book.exposure.min(), 0.0)
    unit = (highest - lowest) / TWIN_CELLS
    plain = plain_signed_risk(book, outlook, unit, lowest, highest, nodes=50)
    for level, var in risk.measures.var.items():
        assert var == pytest.approx(plain.var[level], rel=allowed, abs=1.5 * unit)
        assert risk.measures.es[level] == pytest.approx(plain.es[level], rel=allowed, abs=unit / 4)
        parts = risk.es_contributions(level)
        assert parts == pytest.approx(plain.contributions[level], rel=0.01, abs=2e-4 * np.abs(parts).sum())
    assert risk.measures.expected_loss == pytest.approx(plain.expected_loss, rel=1e-5)


@pytest.mark.parametrize("model", [CYCLE, COPULA])
def test_a_quoted_name_keeps_its_pd_and_any_other_has_its_sectors(model):
    quotes = np.array([1e-6, 0.02, 5.0, np.nan, np.nan, np.nan])
    book = make_book(np.ones(6), 0.05)
    book, outlook = in_sectors(book, make_outlook(book, model, quotes=quotes, **FIXED), 2, 0.7)
    risk = assessed(book, outlook)
    forecast = model.forecast(1.0)
    shape, mean = (np.append(each, 1.0)[book.segment[3:]] for each in outlook.sectors.law(1.0))
    hazard = forecast.integrated_hazard(book.base_hazard[3:])
    survival = np.where(book.segment[3:] == 2, np.exp(-hazard), (1 + hazard * mean / shape) ** -shape)
    expected = [*-np.expm1(-quotes[:3]), *(1 - forecast.weights @ survival)]
    assert risk.default_probability() == pytest.approx(expected, rel=1e-6)
    assert risk.expected_losses() == pytest.approx(expected, rel=1e-6)
    assert risk.probabilities @ risk.losses == pytest.approx(sum(expected), rel=1e-6)


def test_a_book_without_sectors_is_as_it_was():
    book = varied_book(300)
    outlook = make_outlook(book, CYCLE, quotes=np.geomspace(1e-4, 1, 300))
    with_factors = in_sectors(book, outlook, 3, 2.0)[1]
    risk = assessed(replace(book, segment=np.full(300, 3)), with_factors)
    assert risk.measures.es == pytest.approx(assessed(book, outlook).measures.es, rel=sum(risk.error.values()))


LARGE = {
    "many sectors": (varied_book(2500), 11, CYCLE, {}),
    "one sector": (varied_book(600, 1), 1, CYCLE, {}),
    "copula, quoted": (varied_book(500, 2), 5, COPULA, {"quotes": np.geomspace(1e-4, 0.5, 500)}),
    "widened tail": (varied_book(400, 5), 6, WIDENED, {}),
    "distressed": (make_book(np.linspace(1, 9, 1000), np.linspace(0, 0.9, 1000), 0.5), 4, CYCLE, {}),
    "lattice": (make_book(np.arange(600) % 3 + 1, np.geomspace(1e-3, 0.2, 600)), 3, CYCLE, FIXED),
    "poisson": (varied_book(1500, 3), 3, CYCLE, {"default_law": "poisson"}),
    "hedges that expire": (hedged_book(1200, 4), 4, CYCLE, {}),
}


@pytest.mark.parametrize("case", LARGE)
def test_pools_rules_and_scenarios_stay_within_the_published_error(case, monkeypatch):
    book, sectors, model, settings = LARGE[case]
    book, outlook = in_sectors(book, make_outlook(book, model, **settings), sectors, 2.0)
    monkeypatch.setattr(small_book, "MOST_STEPS", 0)
    quick = assessed(book, outlook)
    monkeypatch.setattr(layout, "SMALL_BOOK", math.inf)
    monkeypatch.setattr(proxies, "FEWEST_STEPS", math.inf)
    monkeypatch.setattr(rows, "QUADRATURE", 1e-6)
    monkeypatch.setattr(nominal, "TAIL_LEVEL", 1.0)
    monkeypatch.setattr(nominal, "LOSS_SHARPNESS", 20.0)
    slow = assessed(book, outlook)
    allowed = sum(quick.error.values())
    assert allowed < 1.5e-3
    assert quick.measures.var == pytest.approx(slow.measures.var, rel=allowed)
    assert quick.measures.es == pytest.approx(slow.measures.es, rel=allowed)
    assert quick.measures.expected_loss == pytest.approx(slow.measures.expected_loss, rel=1e-5)
    parts = slow.es_contributions(0.999)
    assert np.abs(quick.es_contributions(0.999) - parts).sum() < 0.01 * np.abs(parts).sum()


@pytest.mark.parametrize("case", ["one wide sector", "hedged", "poisson", "quoted", "quoted, poisson", "widened tail"])
def test_the_simulator_agrees_with_the_transform_under_sectors(case):
    book, outlook = small(case, levels=(0.99,), paths=100_000)
    risk = assessed(book, outlook)
    law = SimulatedLaw(outlook.filters["only"], book, outlook, 1.0)
    tail = Mixture([(1.0, law.distribution(0.99))]).tail(0.99)
    allowed = 4 * law.error["sampling"] * tail.size
    assert allowed < 0.25 * tail.size
    assert (tail.var, tail.es) == pytest.approx((risk.measures.var[0.99], risk.measures.es[0.99]), abs=allowed)
    assert law.expected_losses() == pytest.approx(risk.expected_losses())
    assert law.default_probability() == pytest.approx(risk.default_probability())
