"""Equation numbers are those of Gagliardini and Gouriéroux (2003)."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from filters.evidence import DAYS_PER_YEAR, Context, Day, ObservedDefault, SpreadReading
from filters.gamma_frailty import GammaFrailtyFilter, GammaFrailtyParameters
from filters.numerics.gamma_rule import gamma_rule

NOW = 400 / DAYS_PER_YEAR
YEARS = 3.0


def watched(names, hazard, default_days=(), days=400, **settings):
    model = GammaFrailtyFilter(GammaFrailtyParameters(**settings), Context(0))
    for day in range(days):
        alive = names - sum(time < day for time in default_days)
        defaults = tuple(ObservedDefault(time, 0, hazard) for time in default_days if day <= time < day + 1)
        model.advance(Day(day, day + 1, np.array([alive * hazard]), defaults))
    return model


def survival(model, hazard, names=1):
    forecast = model.forecast(YEARS, names * hazard * YEARS)
    return forecast.weights @ np.exp(-names * forecast.integrated_hazard(np.array([hazard * YEARS]))[:, 0])


@pytest.mark.parametrize("shape", [0.05, 0.49, 0.5, 1.0, 2.14, 30.0, 5000.0])
@pytest.mark.parametrize("expected", [0.01, 3.0, 100.0, 3000.0])
def test_the_quadrature_gives_negative_binomial_tails(shape, expected):
    nodes, weights = gamma_rule(shape, shape, expected)
    law = stats.nbinom(shape, shape / (shape + expected))
    counts = law.isf([0.5, 1e-2, 1e-3, 1e-6])
    assert weights @ stats.poisson.sf(counts, expected * nodes[:, None]) == pytest.approx(law.sf(counts), rel=3e-4)
    assert weights @ nodes == pytest.approx(1.0, rel=1e-8)


def test_a_narrow_posterior_needs_few_nodes():
    assert len(gamma_rule(5000.0, 5000.0, 100.0)[0]) < 20
    assert len(gamma_rule(2.0, 2.0, 100.0)[0]) < 60


@pytest.mark.parametrize("shape", [0.3, 2.0])
def test_example_5_for_two_names(shape):
    """The paper's Z is Gamma(shape, 1), which is a base hazard of `shape` times a factor of mean 1."""
    ago = NOW - 100.5 / DAYS_PER_YEAR
    both = watched(2, shape, shape=shape)
    one = watched(2, shape, [100.5], shape=shape)
    assert shape * both.summary()["factor"] == pytest.approx(shape / (1 + 2 * NOW))
    assert shape * one.summary()["factor"] == pytest.approx((shape + 1) / (1 + 2 * NOW - ago))
    assert -math.log(survival(both, shape)) == pytest.approx(shape * math.log1p(YEARS / (1 + 2 * NOW)))
    assert -math.log(survival(one, shape)) == pytest.approx((shape + 1) * math.log1p(YEARS / (1 + 2 * NOW - ago)))


def test_many_names_follow_the_corrected_formula():
    days = [10.25, 10.75, 333.0]
    lived = sum(days) / DAYS_PER_YEAR + 4 * NOW
    assert 1.5 * watched(7, 1.5, days, shape=1.5).summary()["factor"] == pytest.approx((1.5 + 3) / (1 + lived))


def test_proposition_9_the_jump_is_the_variance_over_the_mean():
    before = watched(5, 0.3, [50.0])
    forecast = before.forecast(1.0)
    after = before.clone()
    after.advance(Day(400, 400.0, np.array([1.2]), (ObservedDefault(400.0, 0, 0.3),)))
    mean, square = (forecast.weights @ forecast.cycle**power for power in (1, 2))
    assert after.summary()["factor"] - mean == pytest.approx((square - mean**2) / mean)


def joint_survivor(times, defaulted):
    """Equation (32) for Z ~ Gamma(2, 1) and Z_i ~ Gamma(0.5, 1), differentiated in the times of the defaulted."""

    def given(z):
        lasting = math.prod(math.exp(-z * time) * (1 + time) ** -0.5 for time in times)
        return stats.gamma.pdf(z, 2) * lasting * math.prod(z + 0.5 / (1 + times[name]) for name in defaulted)

    return integrate.quad(given, 0, np.inf, epsabs=0, epsrel=1e-10)[0]


OWN_FRAILTY = {"shape": 2.0, "idiosyncratic": 0.2, "idiosyncratic_shape": 0.5}


@pytest.mark.parametrize("days", [(), (120.5,), (120.5, 300.0)])
def test_three_names_with_their_own_frailties(days):
    others = [day / DAYS_PER_YEAR for day in days] + [NOW] * (2 - len(days))
    later, now = (joint_survivor([time, *others], range(1, len(days) + 1)) for time in (NOW + YEARS, NOW))
    assert survival(watched(3, 2.5, days, **OWN_FRAILTY), 2.5) == pytest.approx(later / now, rel=1e-7)


def test_first_to_default_with_own_frailties_is_equation_34():
    common = ((1 + 3 * (NOW + YEARS)) / (1 + 3 * NOW)) ** -2
    own = ((1 + NOW + YEARS) / (1 + NOW)) ** -0.5
    assert survival(watched(3, 2.5, **OWN_FRAILTY), 2.5, names=3) == pytest.approx(common * own**3, rel=1e-7)


def test_merging_a_long_mixture_keeps_the_posterior():
    days = np.linspace(1, 399, 200)
    model = GammaFrailtyFilter(GammaFrailtyParameters(idiosyncratic=0.4), Context(0))
    z = np.linspace(1e-6, 8, 20_000)
    for day in range(400):
        model.advance(Day(day, day + 1, np.array([100.0]), tuple(ObservedDefault(t) for t in days[days // 1 == day])))
    logs = stats.gamma.logpdf(z, 2, scale=0.5) + 200 * np.log(0.4 + 0.6 * z) - 60 * NOW * z
    assert model.belief.mean == pytest.approx(np.average(z, weights=np.exp(logs - logs.max())), rel=5e-3)


def test_the_likelihood_is_the_gamma_integral():
    model = watched(1000, 0.004, [5.5, 200.0], shape=3.0)
    rate = 3 + 0.004 * (998 * NOW + 205.5 / DAYS_PER_YEAR)
    assert model.log_likelihood == pytest.approx(math.log(3 * 4 * 3**3 / rate**5))


def test_forgetting_holds_the_evidence_at_its_rate_over_the_forgetting():
    summary = watched(100, 0.1, days=4000, forgetting=2.0).summary()
    assert summary["rate"] == pytest.approx(2 + 10 / 2.0, rel=3e-3)
    shocked = watched(100, 0.1, np.linspace(390, 399, 30), forgetting=2.0)
    now, soon, later = (shocked.mean_factor(horizon)[0] for horizon in (0.0, 1.0, 100.0))
    assert now > soon > later > 1


def test_flat_spreads_do_not_narrow_the_frailty():
    model = watched(1, 0.0, days=0)
    for day in range(500):
        evidence = Day(day, day + 1, np.zeros(1), spread=SpreadReading(0.0, 1.0))
        model.advance(evidence)
        model.read(evidence)
    assert model.summary()["factor_band"] == pytest.approx(stats.gamma.ppf([0.05, 0.95], 2, scale=0.5))


@pytest.mark.parametrize(
    ("key", "value"),
    [("shape", 0), ("shape", math.nan), ("forgetting", -1), ("idiosyncratic", 1), ("idiosyncratic_shape", math.inf)],
)
def test_parameters_outside_the_domain_are_refused_by_name(key, value):
    with pytest.raises(ValueError, match=f"^{key} must be"):
        GammaFrailtyParameters(**{key: value})
