"""Collin-Dufresne, Goldstein and Helwege (2010), sections 3 and 5."""

import math

import numpy as np
import pytest

from filters.evidence import Day, ObservedDefault, Segment
from monitor.domain.errors import InputError
from monitor.pricing.premia import premium_split, production_economy
from tests.support.regime import regime

# Excess return, loss at the event, risk aversion; contagion loss, contagion and jump premia in bp, intensity ratio.
TABLES = [
    (0.0125, 0.6, 5, 0.033, 122.8, 2.2, 1.19),
    (0.0125, 0.6, 10, 0.023, 121.8, 3.2, 1.27),
    (0.0125, 0.6, 15, 0.018, 121.0, 4.0, 1.33),
    (0.0125, 0.6, 20, 0.016, 120.4, 4.6, 1.39),
    (0.0055, 0.6, 5, 0.022, 53.5, 1.5, 1.12),
    (0.0055, 0.6, 10, 0.015, 52.9, 2.1, 1.17),
    (0.0055, 0.6, 15, 0.012, 52.4, 2.6, 1.21),  # Misprinted as 3.6: the premia must sum to 55.
    (0.0055, 0.6, 20, 0.010, 52.0, 3.0, 1.25),
    (0.0125, 0.1, 5, 0.034, 124.6, 0.4, 1.19),
    (0.0125, 0.1, 10, 0.023, 124.4, 0.5, 1.27),
    (0.0125, 0.1, 15, 0.019, 124.3, 0.7, 1.33),
    (0.0125, 0.1, 20, 0.016, 124.2, 0.8, 1.39),  # Misprinted as 122.2.
]

FACTORS = np.array([0.6, 2.5])
PRIOR = np.array([0.8, 0.2])
SHOCKS = np.array([0.2, 1.0])
TABLE = {
    "shocks": {"recession": {"calm": 0.2, "stress": 1.0}},
    "fragile": {"zeta": 0.5, "beta": 0.03, "growth": 0.02, "volatility": 0.02, "jump": 0.01},
}
TILT = np.exp(-(0.02 - 0.01 * SHOCKS) / 0.03 / 0.5)  # Equations (56) and (60).
RATES = 0.03 + 0.02 - 0.02**2 / 2 - SHOCKS * math.expm1(0.01)  # Equation (59).


def tilted(beliefs):
    return beliefs * TILT / (beliefs @ TILT)


def bond(beliefs, loss_rate, maturity):
    return tilted(beliefs) @ np.exp(-(RATES + loss_rate * FACTORS) * maturity)


@pytest.mark.parametrize(("excess", "loss", "aversion", "contagion_loss", "contagion", "jump", "ratio"), TABLES)
def test_tables_1_to_3(excess, loss, aversion, contagion_loss, contagion, jump, ratio):
    bound = production_economy(excess, aversion, loss)
    assert bound.contagion_loss == pytest.approx(contagion_loss, abs=0.0005)
    assert bound.contagion * 1e4 == pytest.approx(contagion, abs=0.07)
    assert bound.jump_to_default * 1e4 == pytest.approx(jump, abs=0.06)
    assert bound.intensity_ratio == pytest.approx(ratio, abs=0.005)
    assert bound.contagion + bound.jump_to_default == pytest.approx(excess, rel=1e-12)


def test_the_first_row_of_table_1_to_more_digits():
    bound = production_economy(0.0125, 5)
    premia = round(bound.contagion * 1e4, 2), round(bound.jump_to_default * 1e4, 2)
    assert (round(bound.contagion_loss, 4), *premia, round(bound.intensity_ratio, 3)) == (0.0330, 122.77, 2.23, 1.186)


def test_the_summary_shows_both_beliefs_the_rate_and_the_bound():
    summary = regime(TABLE).summary()
    assert list(summary["risk_neutral_beliefs"].values()) == pytest.approx(tilted(PRIOR))
    assert summary["risk_neutral_factor"] == pytest.approx(tilted(PRIOR) @ FACTORS)
    assert summary["risk_free_rate"] == pytest.approx(tilted(PRIOR) @ RATES)
    assert summary["bbb_spread_split"]["expected_loss"] == pytest.approx(0.002 * 0.6 * 0.98)
    assert summary["bbb_jump_premium_bound"] == pytest.approx(4.6e-4, abs=1e-5)


def test_a_default_brings_a_flight_to_quality():
    model = regime(TABLE)
    before = model.summary()["risk_free_rate"]
    model.advance(Day(0, 0.0, np.ones(1), (ObservedDefault(0.0),)))
    assert model.summary()["risk_free_rate"] == pytest.approx(tilted(PRIOR * FACTORS) @ RATES)
    assert model.summary()["risk_free_rate"] < before


@pytest.mark.parametrize("maturity", [0.1, 5.0, 20.0])
def test_the_parts_add_up_to_the_return_of_a_bond_whose_issuer_survives(maturity):
    """Follow the price under the physical law for an instant, with no use of the pricing kernel."""
    hazard = 0.01
    lgd = 0.6
    others = 2.0
    instant = 1e-6
    rates = others * FACTORS + SHOCKS

    def carry(own_hazard):
        price = bond(PRIOR, own_hazard * lgd, maturity)
        # Losing `lgd` of the price at each own event prices like a total loss at `lgd` times the rate.
        quiet = bond(
            PRIOR * np.exp(-(rates + own_hazard * lgd * FACTORS) * instant), own_hazard * lgd, maturity - instant
        )
        jumps = sum(
            PRIOR @ kind * (bond(PRIOR * kind, own_hazard * lgd, maturity) - price)
            for kind in (others * FACTORS, SHOCKS)
        )
        return ((quiet - price) / instant + jumps) / price

    split = premium_split(regime(TABLE), hazard, maturity, lgd, universe=np.array([others]))
    assert split.total == pytest.approx(carry(hazard) - carry(0.0), rel=1e-5)
    assert split.risk_free_rate + split.term_premium == pytest.approx(carry(0.0), rel=1e-5)
    assert split.expected_loss == pytest.approx(hazard * lgd * 0.98)
    assert split.jump_to_default == pytest.approx(hazard * lgd * (tilted(PRIOR) - PRIOR) @ FACTORS)
    assert split.yield_spread == pytest.approx(
        math.log(bond(PRIOR, 0, maturity) / bond(PRIOR, 0.006, maturity)) / maturity
    )


def test_only_the_jump_to_default_is_paid_at_the_short_end_and_contagion_rules_the_long():
    short, long = (premium_split(regime(TABLE), 0.002, years, 0.6, universe=np.array([2.0])) for years in (1e-6, 10))
    assert short.yield_spread == pytest.approx(short.expected_loss + short.jump_to_default, rel=1e-5)  # Equation (73).
    assert short.contagion < 1e-8
    assert long.contagion > 10 * long.jump_to_default > 0


def test_an_investor_without_doubts_asks_no_premium_for_defaults():
    split = premium_split(regime({"fragile": {"zeta": math.inf}}), 0.01, 5, 0.6, universe=np.array([10.0]))
    assert (split.jump_to_default, split.contagion) == pytest.approx((0, 0), abs=1e-14)


@pytest.mark.parametrize("table", [{}, {"switching": {"calm": {"stress": 0.1}, "stress": {"calm": 0.4}}}])
def test_an_unset_zeta_doubles_the_odds_of_the_worst_state(table):
    assert regime(table | {"fragile": {}}).summary()["risk_neutral_beliefs"]["stress"] == pytest.approx(1 / 3)


@pytest.mark.parametrize("twin", [{"switching": {"calm": {"stress": 1e-10}}}, {"cir": {"volatility": 0.0}}])
def test_slow_switching_and_still_intensities_price_like_fixed_states(twin):
    table = TABLE | {"prior": {"calm": 0.8, "stress": 0.2}, "sectors": {"energy": {"stress": 4.0}}}
    fixed, other = (
        vars(premium_split(regime(table | extra, [Segment("energy")]), 0.02, 5, 0.6, 1, np.array([1.0, 2.0])))
        for extra in ({}, twin)
    )
    assert other == pytest.approx(fixed, rel=1e-6)


@pytest.mark.parametrize("table", [{"switching": {"calm": {"stress": 0.3}}, "prior": {"calm": 1.0}}, {"cir": {}}])
def test_without_risk_aversion_the_yield_spread_is_that_of_the_forecast(table):
    model = regime(table | {"fragile": {"jump": 0.0}})
    survival = 1 - model.forecast(5.0).default_probability(np.array([0.1 * 5]))[0]
    assert premium_split(model, 0.1, 5, 1.0).yield_spread == pytest.approx(-math.log(survival) / 5, rel=1e-8)


def test_values_that_cannot_be_priced_are_refused_by_name():
    with pytest.raises(InputError, match="lgd must be from 0 to 1, not 60"):
        premium_split(regime({}), 0.01, 5, 60)
    with pytest.raises(InputError, match="firms must be from 2"):
        production_economy(0.0125, 5, firms=1)
