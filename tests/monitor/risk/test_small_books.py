"""The short period of small books, against closed forms and against the whole range with far finer rules."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from filters import tail
from filters.evidence import Context
from filters.gamma_frailty import GammaFrailtyFilter, GammaFrailtyParameters
from monitor.risk import assess
from monitor.risk.assess import Assessor
from monitor.risk.transform import layout, proxies, refine
from monitor.risk.transform.grids import smoothing
from monitor.risk.transform.sectors import rows
from monitor.risk.transform.small import inversion
from tests.support.books import hedged_book, in_sectors, make_book, make_outlook, varied_book


def test_a_period_far_shorter_than_the_range_gives_a_gamma_law_s_var_and_es():
    shape, chance, period = 9.0, 0.4, 30.0
    assert stats.gamma(shape).sf(period) > 1e-6
    transform = 1 - chance + chance * (1 + 2j * np.pi * np.arange(256) / period) ** -shape
    series = inversion.LossSeries(chance * np.array([[1, shape, shape * (shape + 1)]]), transform[None])
    found = inversion.tails(series, inversion.LossRange(period, 0.0, 24.0), smoothing(256), np.array([0.5, 0.999]))[0]
    var = stats.gamma(shape).isf(0.001 / chance)
    es = chance * shape * stats.gamma(shape + 1).sf(var) / 0.001
    assert found == pytest.approx(np.array([[0.0, 2 * chance * shape], [var, es]]), rel=1e-6)


def models():
    return {
        f"shape {shape}": tail.WidenedModel(
            GammaFrailtyFilter(GammaFrailtyParameters(shape=shape), Context(start=0)), tail.Tail(), level=0.999
        )
        for shape in (1.0, 6.0)
    }


def with_remote_giant(book):
    """One name that lies far beyond VaR, and would wrap around onto it."""
    return replace(book, exposure=np.append(3e8, book.exposure[1:]), base_hazard=np.append(2e-5, book.base_hazard[1:]))


BOOKS = {
    **{f"varied {seed}": (varied_book(30 + 25 * seed, seed), 1 + 3 * seed) for seed in range(4)},
    "alike, with VaR at a kink": (make_book(np.ones(50), 0.0021, 0.45), 5),
    "hedged": (hedged_book(60, 3), 4),
    "short": (make_book(-np.linspace(1, 3, 40), 0.4, 0.5), 4),
    "several LGDs a name": (make_book(np.linspace(1, 5, 60), 0.02, np.tile([0.3, 0.7], 30), rows=np.full(30, 2)), 3),
    "a remote giant": (with_remote_giant(varied_book(60, 5, maturities=False)), 4),
}


@pytest.mark.parametrize("case", BOOKS)
def test_every_model_s_figures_are_those_of_the_whole_range_within_the_published_error(case, monkeypatch):
    book, sectors = BOOKS[case]

    levels = (0.9,) if case == "short" else (0.99, 0.999)

    def assessed():
        outlook = make_outlook(book, models(), weights={"shape 1.0": 0.3, "shape 6.0": 0.7}, levels=levels)
        return Assessor().assess(*in_sectors(book, outlook, sectors, 2.0))["1y"]

    with monkeypatch.context() as patch:
        patch.delattr(assess, "transform_laws")
        quick = assessed()
    monkeypatch.setattr(assess, "is_small", lambda nominals: False)
    for module, name, value in (
        (layout, "SMALL_BOOK", np.inf),
        (proxies, "FEWEST_STEPS", np.inf),
        (refine, "TOLERANCE", 1e-4),
        (rows, "QUADRATURE", 1e-5),
        (tail, "SPARE_NODES", 12),
    ):
        monkeypatch.setattr(module, name, value)
    slow = assessed()
    allowed = sum(quick.error.values())
    assert allowed < 1.5e-3
    for found, wanted in [
        (quick.measures, slow.measures),
        *zip(quick.by_model.values(), slow.by_model.values(), strict=True),
    ]:
        assert found.expected_loss == pytest.approx(wanted.expected_loss, rel=1e-4)
        for level, var in wanted.var.items():
            size = max(abs(wanted.es[level]), wanted.es[level] - var)
            assert found.var[level] == pytest.approx(var, rel=allowed)
            assert found.es[level] == pytest.approx(wanted.es[level], abs=allowed * size)
    for level, var in quick.measures.var.items():
        parts = slow.es_contributions(level)
        assert np.abs(quick.es_contributions(level) - parts).sum() < 0.01 * np.abs(parts).sum()
        law = quick.distribution()
        assert law.above(np.array([var])) == pytest.approx(1 - level, rel=0.01)
        assert var + law.stop_loss(var) / (1 - level) == pytest.approx(quick.measures.es[level], rel=2e-3)
    assert quick.probabilities.sum() == pytest.approx(1)
    assert quick.default_probability() == pytest.approx(slow.default_probability(), rel=1e-4)


def test_a_book_that_does_not_settle_gets_the_whole_range():
    flat = make_book([5, -5, 3], [1e-4, 1e-4, 2e-4], 0.5)
    risk = Assessor().assess(*in_sectors(flat, make_outlook(flat, models(), levels=(0.99,)), 2, 2.0))["1y"]
    assert risk.measures.var[0.99] == 0
    assert risk.measures.es[0.99] == pytest.approx(risk.expected_losses().clip(0).sum() / 0.01, rel=0.01)
