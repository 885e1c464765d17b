"""The transform against plain convolution, and pooled books against the same books name by name."""

import math
from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import replace as replace_settings

from filters.evidence import Context
from filters.gaussian import GaussianFilter, GaussianParameters
from monitor.risk.assess import Assessor
from monitor.risk.transform import layout, proxies
from tests.support.books import FIXED, Scenarios, make_book, make_outlook, varied_book
from tests.support.plain_loss import plain_risk

CYCLE = Scenarios([0.4, 1.5, 5.0], [0.7, 0.27, 0.03])
COPULA = GaussianFilter(GaussianParameters(correlation=0.3), Context(start=0))
TWIN_CELLS = 4000


def random_rows(names, seed, *, one_lgd, years=(-0.2, 2.0)):
    rng = np.random.default_rng(seed)
    rows = rng.integers(1, 4, names)
    lgd = np.repeat(rng.uniform(0.1, 0.9, names), rows) if one_lgd else rng.uniform(0.1, 0.9, rows.sum())
    exposure = rng.lognormal(12, 1, rows.sum())
    maturities = rng.uniform(*years, rows.sum())
    return make_book(exposure, np.exp(rng.uniform(-7, -2.5, names)), lgd, maturities, rows)


SMALL = {
    "beta": (varied_book(25), {}),
    "fixed, moving with the cycle": (varied_book(12, 1), {"lgd_concentration": math.inf}),
    "nearly all or nothing": (varied_book(12, 2), {"lgd_concentration": 0.05, "lgd_cycle": -1.0}),
    "narrow": (varied_book(12, 3), {"lgd_concentration": 50.0}),
    "too narrow for a table": (varied_book(12, 4), {"lgd_concentration": 5000.0}),
    "lgd of 0 and 1": (make_book([3, 5, 7.3, 11], 0.05, [0.0, 1.0, 0.5, 1.0]), {}),
    "lumpy": (varied_book(50, 5, spread=3.0), {}),
    "one giant": (make_book([*np.full(40, 1e5), 1e11], [*np.full(40, 0.03), 0.002], 0.45), {}),
    "one fixed giant": (make_book([*np.arange(1, 41) * 1.01e5, 1e11], [*np.full(40, 0.03), 0.002]), FIXED),
    "pooled giants": (
        make_book([*np.full(90, 1e5), *np.full(8, 1e9)], [0.03] * 90 + [3e-4] * 8, 0.45),
        {},
    ),
    "likely names": (make_book(np.arange(1, 81) % 5 + 1, np.linspace(0.01, 0.99, 80), 0.6), {}),
    "several maturities": (random_rows(15, 6, one_lgd=True), {}),
    "poisson": (random_rows(8, 7, one_lgd=True), {"default_law": "poisson"}),
    "quoted": (random_rows(8, 8, one_lgd=True), {"quotes": [0.01, np.nan, 3.0, np.nan, 0.2, 1e-5, np.nan, 12.0]}),
    "pooled": (varied_book(150, 9), {}),
}


@pytest.mark.parametrize("case", SMALL)
def test_var_and_es_match_plain_convolution_within_the_published_error(case):
    book, settings = SMALL[case]
    outlook = make_outlook(book, CYCLE, **settings)
    risk = Assessor().assess(book, outlook)["1y"]
    allowed = min(sum(risk.error.values()), 1e-3)
    for level, var in risk.measures.var.items():
        alone = replace(outlook, settings=replace_settings(outlook.settings, levels=(level,)))
        plain = plain_risk(book, alone, var / TWIN_CELLS, TWIN_CELLS + 200)
        assert var == pytest.approx(plain.var[level], rel=allowed + 1 / TWIN_CELLS)
        assert risk.measures.es[level] == pytest.approx(plain.es[level], rel=allowed + 5e-5)
    assert risk.measures.expected_loss == pytest.approx(plain.expected_loss, rel=1e-9 if len(book.lgd) < 64 else 1e-5)


@pytest.mark.parametrize("case", ["beta", "too narrow for a table", "one giant", "poisson", "quoted"])
def test_contributions_match_leaving_each_name_out(case):
    book, settings = SMALL[case]
    outlook = make_outlook(book, CYCLE, levels=(0.99,), **settings)
    risk = Assessor().assess(book, outlook)["1y"]
    plain = plain_risk(book, outlook, risk.measures.var[0.99] / 1500, 1600, contributions=True)
    assert risk.es_contributions(0.99) == pytest.approx(plain.contributions[0.99], rel=5e-3)


@pytest.mark.parametrize("seed", range(6))
def test_lattice_books_are_exact_with_atoms_at_var_shared_out(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(1, 3, 12)
    pd = np.append(rng.uniform(0, 1, 11) ** 4, 0.5)
    book = make_book(rng.integers(0, 9, rows.sum()) * 2500, pd, 0.4, rng.uniform(-0.1, 2, rows.sum()), rows, seed % 2)
    models = {"plain": Scenarios(), "sectors": Scenarios([[0.5, 0.2], [2.0, 6.0]], [0.8, 0.2], groups=(0, 1))}
    outlook = make_outlook(book, models, {"plain": 0.3, "sectors": 0.7}, levels=(0.5, 0.99, 0.9999), **FIXED)
    risk = Assessor().assess(book, outlook)["1y"]
    plain = plain_risk(book, outlook, 1000, 200, contributions=True)
    assert risk.measures.var == plain.var
    assert risk.measures.es == pytest.approx(plain.es, rel=1e-7)
    for level, parts in plain.contributions.items():
        assert risk.es_contributions(level) == pytest.approx(parts, rel=1e-6, abs=1e-4)


def test_rows_with_different_lgds_are_close_to_sharing_one_quantile():
    book = random_rows(10, 0, one_lgd=False, years=(2, 3))
    outlook = make_outlook(book, CYCLE, levels=(0.99,))
    measures = Assessor().assess(book, outlook)["1y"].measures
    plain = plain_risk(book, outlook, measures.var[0.99] / 500, 600)
    assert measures.expected_loss == pytest.approx(plain.expected_loss, rel=1e-12)
    assert (measures.var[0.99], measures.es[0.99]) == pytest.approx((plain.var[0.99], plain.es[0.99]), rel=0.01)


LARGE = {
    "beta": (varied_book(3000), CYCLE, {}),
    "independent": (varied_book(3000, 1), Scenarios(), {}),
    "few defaults": (varied_book(500, 2), Scenarios([0.05]), {}),
    "quoted far below their pds": (varied_book(3000), CYCLE, {"quotes": np.full(3000, 4e-4)}),
    "sure to default": (make_book(np.linspace(1, 9, 1000), 0.999999, 0.5), CYCLE, {}),
    "lumpy": (varied_book(2000, 3, spread=2.5), CYCLE, {}),
    "fixed": (varied_book(2000, 4), CYCLE, {"lgd_concentration": math.inf}),
    "copula, quoted": (varied_book(1000, 5), COPULA, {"quotes": np.geomspace(1e-4, 2, 1000)}),
    "distressed": (make_book(np.linspace(1, 9, 2000), np.linspace(0, 0.999, 2000), 0.5), CYCLE, {}),
    "poisson": (varied_book(2000, 6), CYCLE, {"default_law": "poisson"}),
    "proxies": (random_rows(1500, 7, one_lgd=False), CYCLE, {}),
    "proxies, copula": (random_rows(1500, 8, one_lgd=False, years=(0, 8)), COPULA, {}),
}


@pytest.mark.parametrize("case", LARGE)
def test_pooling_stays_within_its_published_error(case, monkeypatch):
    book, model, settings = LARGE[case]
    outlook = make_outlook(book, model, **settings)
    pooled = Assessor().assess(book, outlook)["1y"]
    monkeypatch.setattr(layout, "SMALL_BOOK", math.inf)
    monkeypatch.setattr(proxies, "FEWEST_STEPS", math.inf)
    single = Assessor().assess(book, outlook)["1y"]
    assert single.error["pooling"] == 0 < pooled.error["pooling"] < 6e-4
    assert pooled.measures.var == pytest.approx(single.measures.var, rel=pooled.error["pooling"])
    assert pooled.measures.es == pytest.approx(single.measures.es, rel=pooled.error["pooling"])
    assert pooled.measures.expected_loss == pytest.approx(single.measures.expected_loss, rel=1e-5)
    assert pooled.expected_losses() == pytest.approx(single.expected_losses(), rel=1e-3)
    closeness = 0.04 if case.startswith("proxies") else 0.005
    assert pooled.es_contributions(0.999) == pytest.approx(single.es_contributions(0.999), rel=closeness)


def test_a_hundred_thousand_names_match_their_cumulants():
    """So many independent names are nearly normal, and Cornish and Fisher's expansion gives their quantile."""
    book = varied_book(100_000, spread=0.5, maturities=False)
    p = -np.expm1(-book.base_hazard)
    raw = [book.exposure * book.lgd]
    for n in range(1, 3):
        raw.append(raw[-1] * book.exposure * (4 * book.lgd + n) / (4 + n))
    first, second, third = (p * moment for moment in raw)
    variance = (second - first**2).sum()
    skew = (third - 3 * first * second + 2 * first**3).sum()
    z = 3.0902323
    quantile = first.sum() + z * math.sqrt(variance) + (z * z - 1) * skew / variance / 6
    risk = Assessor().assess(book, make_outlook(book))["1y"]
    assert risk.measures.expected_loss == pytest.approx(first.sum(), rel=1e-8)
    assert risk.measures.var[0.999] == pytest.approx(quantile, rel=5e-5)
