"""Books whose answers are known in closed form, and at which other tools went wrong."""

import math

import numpy as np
import pytest
from scipy import stats

from monitor.risk.assess import Assessor
from tests.support.books import FIXED, Scenarios, make_book, make_outlook


def assess(book, *models, **settings):
    return Assessor().assess(book, make_outlook(book, *models, **settings))["1y"]


def lattice_tail(probabilities, level):
    var = int(np.argmax(np.cumsum(probabilities) >= level))
    return var, var + np.maximum(np.arange(len(probabilities)) - var, 0) @ probabilities / (1 - level)


def test_one_unlikely_name_has_no_var_but_has_es():
    risk = assess(make_book([100], 0.005), **FIXED)
    assert risk.measures.var == {0.99: 0.0, 0.999: 100.0}
    assert risk.measures.es == pytest.approx({0.99: 50.0, 0.999: 100.0}, rel=1e-12)
    assert risk.es_contributions(0.99) == pytest.approx([50.0])


@pytest.mark.parametrize("concentration", [math.inf, 4.0])
def test_var_is_the_lower_quantile_when_pd_is_exactly_the_tail(concentration):
    assert assess(make_book([100], 0.01, 0.5), lgd_concentration=concentration).measures.var[0.99] == 0


def test_likely_names_give_the_exact_probabilities():
    risk = assess(make_book(np.ones(4), [0.01, 0.01, 0.5, 0.99]), **FIXED)
    assert risk.losses[:5].tolist() == [0, 1, 2, 3, 4]
    assert risk.probabilities[:5] == pytest.approx([0.0049005, 0.490149, 0.49505, 0.009851, 0.0000495], abs=1e-14)


def test_the_chance_of_no_loss_may_underflow():
    measures = assess(make_book(np.ones(10_000), 0.08), **FIXED).measures
    assert measures.var[0.999] == 885
    assert measures.es[0.999] == pytest.approx(892.7747, abs=5e-5)


def test_losses_are_not_rounded_to_whole_units():
    measures = assess(make_book([0.6, 1.9], 0.1), **FIXED).measures
    assert measures.expected_loss == pytest.approx(0.25, rel=1e-14)
    assert measures.var == {0.99: 1.9, 0.999: 2.5}


@pytest.mark.parametrize("names", [3, 200, 5000])
@pytest.mark.parametrize("pd", [0.003, 0.5, 0.999])
def test_equal_names_are_binomial(names, pd):
    risk = assess(make_book(np.full(names, 1 / 3), pd), **FIXED)
    var, es = lattice_tail(stats.binom.pmf(np.arange(names + 1), names, pd), 0.999)
    assert risk.measures.var[0.999] == pytest.approx(var / 3, rel=1e-12)
    assert risk.measures.es[0.999] == pytest.approx(es / 3, rel=1e-6)
    assert risk.es_contributions(0.999) == pytest.approx(np.full(names, es / 3 / names), rel=1e-6)


def test_the_poisson_law_expects_pd_times_factor_defaults():
    risk = assess(make_book([1, 1], [0.3, 0.9]), Scenarios([2.0]), default_law="poisson", **FIXED)
    var, es = lattice_tail(stats.poisson.pmf(np.arange(60), 2.4), 0.999)
    assert risk.measures.expected_loss == pytest.approx(2.4)
    assert (risk.measures.var[0.999], risk.measures.es[0.999]) == pytest.approx((var, es), rel=1e-6)
    assert risk.es_contributions(0.999) == pytest.approx([es / 4, es * 3 / 4], rel=1e-6)
    assert risk.default_probability() == pytest.approx(-np.expm1([-0.6, -1.8]))


def test_one_odd_name_does_not_hide_the_staircase_of_the_others():
    risk = assess(make_book([*np.full(1000, 1e6), 1234.5678], [*np.full(1000, 0.05), 1e-6]), **FIXED)
    assert risk.measures.var[0.99] == pytest.approx(stats.binom.ppf(0.99, 1000, 0.05) * 1e6, rel=1e-3)


@pytest.mark.parametrize("concentration", [0.05, 1.0, 4.0, 50.0, 1e4, 1e13])
@pytest.mark.parametrize("lgd", [0.1, 0.45, 0.9])
def test_one_name_has_the_beta_tail_of_its_cyclical_mean(concentration, lgd):
    mean = 2 * lgd / (1 + lgd)  # The odds double at a factor of 4.
    a = concentration * mean
    b = concentration * (1 - mean)
    risk = assess(make_book([1000], 1 - 0.96**0.25, lgd), Scenarios([4.0]), lgd_concentration=concentration)
    for level, var in risk.measures.var.items():
        quantile = stats.beta.isf((1 - level) / 0.04, a, b)
        beyond = mean * stats.beta.sf(quantile, a + 1, b) - quantile * stats.beta.sf(quantile, a, b)
        es = 1000 * (quantile + 0.04 * beyond / (1 - level))
        assert abs(var - 1000 * quantile) <= 1e-3 * max(1000 * quantile, es / 10)
        assert risk.measures.es[level] == pytest.approx(es, rel=1e-3)


@pytest.mark.parametrize(
    "book",
    [
        make_book([], 0.1),
        make_book([0, 0], 0.1),
        make_book([5, 7], 0.1, lgd=0.0),
        make_book([5, 7], 0.0, lgd=0.5),
        make_book(np.arange(500), 0.0, lgd=0.5),
        make_book([5, 7], 0.1, years=[0.0, -3.0]),
    ],
    ids=["empty", "no exposure", "no lgd", "no pd", "no pd, pooled", "matured"],
)
def test_a_book_that_can_lose_nothing(book):
    risk = assess(book, Scenarios([0.0, 2.0], [1, 1]))
    assert (risk.measures.expected_loss, risk.measures.var[0.999], risk.measures.es[0.999]) == (0, 0, 0)
    assert risk.es_contributions(0.99).tolist() == risk.expected_losses().tolist() == [0] * len(book.obligors)
    assert risk.default_probability() == pytest.approx(-np.expm1(-2 * book.base_hazard) / 2)
    assert (risk.losses[0], risk.probabilities[0]) == (0, 1)


@pytest.mark.parametrize("level", [0.999, 0.999999])
def test_contributions_where_var_is_a_heavy_atom_off_any_lattice(level):
    """Either the two likely names default, or all three: VaR is the loss on two, or on three at the higher level."""
    losses = np.array([math.e, math.pi, math.sqrt(2)])
    rare = 5e-4
    risk = assess(make_book(losses, [0.5, 0.8, rare]), levels=(level,), **FIXED)
    expected = losses * [1, 1, min(0.4 * rare / (1 - level), 1)]
    assert risk.es_contributions(level) == pytest.approx(expected, rel=2e-3)
