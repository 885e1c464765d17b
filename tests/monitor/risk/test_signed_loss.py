"""Books with shorts and hedges: the transform against plain convolution, and the simulator against the transform."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from monitor.risk.assess import Assessor
from monitor.risk.law import Mixture
from monitor.risk.simulation import SimulatedLaw
from monitor.risk.transform import layout, proxies
from tests.support.books import FIXED, Scenarios, hedged_book, make_book, make_outlook, varied_book
from tests.support.plain_signed_loss import plain_signed_risk

CYCLE = Scenarios([0.4, 1.5, 5.0], [0.7, 0.27, 0.03])
TWIN_CELLS = 30_000


def short(book, share=1.0):
    """The book with this share of its rows, evenly spread, turned short."""
    turned = np.diff(np.floor(np.arange(len(book.exposure) + 1) * share))
    return replace(book, exposure=book.exposure * (1 - 2 * turned))


def assessed(book, model=CYCLE, **settings):
    return Assessor().assess(book, make_outlook(book, model, **settings))["1y"]


SMALL = {
    "long and short": (short(varied_book(25), 0.5), {}),
    "all short": (short(make_book(np.linspace(1, 9, 60), 0.4, 0.5)), {}),
    "one long among shorts": (make_book([*np.linspace(-9, -1, 40), 12], [*[0.3] * 40, 0.01], 0.5), {}),
    "hedges that expire": (hedged_book(12, 1), {}),
    "hedges at another LGD": (hedged_book(8, 2, one_lgd=False), {}),
    "one basis position": (make_book([10, -7.5], 0.05, [0.45, 0.6], rows=[2]), {}),
    "a hedge that recovers nothing": (make_book([10, -4], 0.05, [0.45, 1.0], rows=[2]), {}),
    "fixed, moving with the cycle": (hedged_book(10, 3, one_lgd=False), {"lgd_concentration": math.inf}),
    "narrow": (hedged_book(6, 4, one_lgd=False), {"lgd_concentration": 5000.0}),
    "poisson": (hedged_book(8, 5), {"default_law": "poisson"}),
    "quoted": (hedged_book(6, 6), {"quotes": [0.01, np.nan, 3.0, np.nan, 0.2, 1e-5]}),
    "pooled": (short(make_book(np.arange(160) % 4 + 1, 0.03, 0.45), 1 / 3), {}),
    "a giant short": (make_book([*np.linspace(1, 2, 40), -1e7], [*[0.03] * 40, 0.3], 0.45), {}),
    "a fixed giant short": (make_book([*np.arange(1, 41) * 1.01, -1e9], 0.03), FIXED),
    "a giant short, and rare small longs": (make_book([1, 1.5, 2, -1e5], [0.005] * 3 + [0.01], 0.45), {}),
}


@pytest.mark.parametrize("case", SMALL)
def test_signed_figures_match_plain_convolution_within_the_published_error(case):
    book, settings = SMALL[case]
    outlook = make_outlook(book, CYCLE, **settings)
    risk = Assessor().assess(book, outlook)["1y"]
    allowed = sum(risk.error.values())
    assert allowed < (0.02 if case in ("one basis position", "a hedge that recovers nothing") else 2e-3)
    highest = max(risk.losses[-1], 1.5 * book.exposure.max(), 1e-3)
    lowest = -3 * highest if "giant" in case else min(risk.losses[0], 1.5 * book.exposure.min())
    unit = (highest - lowest) / TWIN_CELLS
    plain = plain_signed_risk(book, outlook, unit, lowest, highest, largest_gain=highest if "giant" in case else np.inf)
    for level, var in risk.measures.var.items():
        assert var == pytest.approx(plain.var[level], rel=allowed, abs=1.5 * unit)
        assert risk.measures.es[level] == pytest.approx(plain.es[level], rel=allowed, abs=unit / 2)
        parts = risk.es_contributions(level)
        assert parts.sum() == pytest.approx(risk.measures.es[level])
        assert parts == pytest.approx(plain.contributions[level], rel=0.01, abs=1e-3 * np.abs(parts).sum())
    assert risk.expected_losses().sum() == pytest.approx(risk.measures.expected_loss)
    if "giant" not in case:
        assert risk.measures.expected_loss == pytest.approx(plain.expected_loss, rel=1e-6)
    if case in ("all short", "hedges that expire", "pooled"):
        assert risk.probabilities @ risk.losses == pytest.approx(plain.expected_loss, abs=(highest - lowest) / 2000)
    assert risk.probabilities.sum() == pytest.approx(1.0) and (np.diff(risk.losses) > 0).all() and 0 in risk.losses


@pytest.mark.parametrize("seed", range(6))
def test_signed_lattice_books_are_exact_with_atoms_at_var_shared_out(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(1, 4, 12)
    lgd = rng.choice([0.4, 0.8], rows.sum())
    exposure = rng.integers(-3, 4 - seed // 2, rows.sum()) * 2500
    book = make_book(exposure, rng.uniform(0, 1, 12) ** 3, lgd, rng.choice([0.3, 0.6, 2], rows.sum()), rows)
    law = "poisson" if seed == 1 else "bernoulli"
    outlook = make_outlook(book, CYCLE, levels=(0.1, 0.5, 0.99, 0.9999), default_law=law, **FIXED)
    risk = Assessor().assess(book, outlook)["1y"]
    plain = plain_signed_risk(book, outlook, 1000, -6e5, 6e5)
    assert risk.measures.var == plain.var
    assert risk.measures.es == pytest.approx(plain.es, rel=1e-6, abs=1e-4)
    for level, parts in plain.contributions.items():
        assert risk.es_contributions(level) == pytest.approx(parts, rel=1e-5, abs=1e-3)


@pytest.mark.parametrize("settings", [{}, FIXED, {"default_law": "poisson"}])
def test_a_flat_book_has_no_risk_at_all(settings):
    book = make_book([0.1, 0.2, -0.3, 5e6, -5e6], 0.2, 0.6, [0.5, 0.5, 0.5, 3, 4], rows=[3, 2])
    risk = assessed(book, **settings)
    assert [risk.measures.expected_loss, *risk.measures.var.values(), *risk.measures.es.values()] == [0] * 5
    assert risk.es_contributions(0.99).tolist() == [0, 0]
    assert SimulatedLaw(CYCLE, book, make_outlook(book, CYCLE, **settings), 1.0).distribution(0.99).losses == [0]


def test_a_partly_hedged_name_is_its_net_position():
    hedged = assessed(make_book([10, -4, 3], [0.05, 0.1], 0.6, rows=[2, 1]))
    assert hedged.measures == assessed(make_book([6, 3], [0.05, 0.1], 0.6)).measures


def test_a_few_shorts_risk_nothing_but_expect_a_gain():
    risk = assessed(make_book([-3, -5], 0.02, 0.5), Scenarios())
    assert [*risk.measures.var.values(), *risk.measures.es.values(), *risk.es_contributions(0.99)] == [0] * 6
    assert risk.measures.expected_loss == pytest.approx(-0.08)
    assert risk.distribution().stop_loss(-100.0) == pytest.approx(100 - 0.08, abs=1e-3)


def test_the_var_of_many_like_shorts_is_a_gain_from_the_binomial_law():
    risk = assessed(make_book(np.full(10_000, -1.0), 0.08), Scenarios(), **FIXED)
    assert risk.measures.var[0.999] == -binom.ppf(0.001, 10_000, 0.08)


LARGE = {
    "long and short": (short(varied_book(2000), 0.4), {}),
    "all short": (short(make_book(np.linspace(1, 9, 700), 0.1, 0.5)), {}),
    "hedges that expire": (hedged_book(1000, 2), {}),
    "hedges at another LGD": (hedged_book(500, 3, one_lgd=False), {}),
    "poisson": (hedged_book(600, 4), {"default_law": "poisson"}),
}


@pytest.mark.parametrize("case", LARGE)
def test_pooling_signed_names_stays_within_its_published_error(case, monkeypatch):
    book, settings = LARGE[case]
    pooled = assessed(book, **settings)
    monkeypatch.setattr(layout, "SMALL_BOOK", math.inf)
    monkeypatch.setattr(proxies, "FEWEST_STEPS", math.inf)
    single = assessed(book, **settings)
    allowed = pooled.error["pooling"] + pooled.error["grid"] + single.error["grid"]
    assert allowed < 1.5e-3
    assert pooled.measures.var == pytest.approx(single.measures.var, rel=allowed)
    assert pooled.measures.es == pytest.approx(single.measures.es, rel=allowed)
    for figure in (lambda risk: risk.expected_losses(), lambda risk: risk.es_contributions(0.999)):
        assert np.abs(figure(pooled) - figure(single)).sum() < 0.01 * np.abs(figure(single)).sum()


@pytest.mark.parametrize("case", ["all short", "hedges that expire", "hedges at another LGD", "poisson", "narrow"])
def test_the_simulator_agrees_with_the_transform_on_signed_books(case):
    book, settings = SMALL[case]
    outlook = make_outlook(book, CYCLE, levels=(0.99,), paths=100_000, **settings)
    risk = Assessor().assess(book, outlook)["1y"]
    law = SimulatedLaw(CYCLE, book, outlook, 1.0)
    tail = Mixture([(1.0, law.distribution(0.99))]).tail(0.99)
    allowed = 4 * law.error["sampling"] * tail.size
    assert allowed < 0.25 * tail.size
    assert (tail.var, tail.es) == pytest.approx((risk.measures.var[0.99], risk.measures.es[0.99]), abs=allowed)
    assert law.expected_losses() == pytest.approx(risk.expected_losses())
    assert law.tail_losses({0.99: tail})[0.99].sum() / 0.01 == pytest.approx(tail.es)
