"""Gaspar and Slinko (2005), section 4.3. Their printed figures carry the noise of 5,000 simulated paths."""

import math
from functools import cache

import numpy as np
import pytest

from filters.evidence import MAIN_INDEX, Context, Day
from filters.market import MarketFilter, MarketParameters
from monitor.domain.errors import InputError
from monitor.pricing.market_model import market_prices

BULL = 1.3
NORMAL = 1.0
BEAR = 0.7
"""The index over its trend. The paper's text calls these trend over index, but its tables do not."""
MATURITIES = (0.1, 0.5, 1, 1.5, 2, 3, 5)

TABLE_3_BONDS = {
    (BULL, (1, 2)): (0.9925, 0.9631, 0.9277, 0.8935, 0.8606, 0.7985, 0.6872),
    (BULL, (3,)): (0.9928, 0.9647, 0.9306, 0.8976, 0.8658, 0.8053, 0.6963),
    (BULL, (4,)): (0.9928, 0.9647, 0.9306, 0.8977, 0.8659, 0.8055, 0.6966),
    (BULL, (5,)): (0.9928, 0.9646, 0.9304, 0.8973, 0.8654, 0.8046, 0.6949),
    (BULL, (6,)): (0.9928, 0.9646, 0.9304, 0.8974, 0.8655, 0.8048, 0.6953),
    (BULL, (7,)): (0.9930, 0.9659, 0.9328, 0.9007, 0.8696, 0.8100, 0.7013),
    (BULL, (8,)): (0.9930, 0.9659, 0.9329, 0.9009, 0.8698, 0.8104, 0.7021),
    (NORMAL, (1, 2)): (0.9924, 0.9631, 0.9277, 0.8935, 0.8606, 0.7984, 0.6872),
    (NORMAL, (3,)): (0.9924, 0.9631, 0.9275, 0.8933, 0.8602, 0.7976, 0.6852),
    (NORMAL, (4,)): (0.9924, 0.9631, 0.9275, 0.8933, 0.8602, 0.7975, 0.6852),
    (NORMAL, (5,)): (0.9924, 0.9631, 0.9275, 0.8931, 0.8600, 0.7971, 0.6840),
    (NORMAL, (6,)): (0.9924, 0.9631, 0.9275, 0.8931, 0.8599, 0.7970, 0.6836),
    (NORMAL, (7,)): (0.9924, 0.9630, 0.9272, 0.8926, 0.8591, 0.7953, 0.6800),
    (NORMAL, (8,)): (0.9924, 0.9630, 0.9272, 0.8926, 0.8590, 0.7950, 0.6792),
    (BEAR, (1, 2)): (0.9924, 0.9631, 0.9276, 0.8935, 0.8606, 0.7984, 0.6872),
    (BEAR, (3,)): (0.9920, 0.9609, 0.9234, 0.8874, 0.8527, 0.7872, 0.6706),
    (BEAR, (4,)): (0.9920, 0.9609, 0.9234, 0.8873, 0.8526, 0.7870, 0.6700),
    (BEAR, (5,)): (0.9919, 0.9607, 0.9229, 0.8865, 0.8515, 0.7853, 0.6670),
    (BEAR, (6,)): (0.9919, 0.9606, 0.9228, 0.8863, 0.8511, 0.7844, 0.6644),
    (BEAR, (7,)): (0.9914, 0.9581, 0.9178, 0.8789, 0.8416, 0.7710, 0.6452),
    (BEAR, (8,)): (0.9914, 0.9580, 0.9176, 0.8785, 0.8407, 0.7692, 0.6400),
}
# Bonds without recovery, survival and digitals, which do not depend on recovery.
FIXED_INTENSITY = (
    (0.9899, 0.9510, 0.9047, 0.8605, 0.8186, 0.7407, 0.6064),
    (0.99481, 0.97511, 0.95104, 0.92756, 0.90466, 0.86054, 0.77865),
    (0.00495, 0.02426, 0.04733, 0.06928, 0.09016, 0.12892, 0.19572),
)
TABLE_4 = {(market, (1, 2, 3, 4)): FIXED_INTENSITY for market in (BULL, NORMAL, BEAR)} | {
    (BULL, (5, 7)): (
        (0.9905, 0.9539, 0.9100, 0.8679, 0.8276, 0.7522, 0.6203),
        (0.99545, 0.97806, 0.95660, 0.93546, 0.91463, 0.87392, 0.79641),
        (0.00435, 0.02141, 0.04199, 0.06178, 0.08079, 0.11658, 0.17983),
    ),
    (BULL, (6, 8)): (
        (0.9905, 0.9539, 0.9100, 0.8680, 0.8278, 0.7525, 0.6209),
        (0.99545, 0.97808, 0.95667, 0.93559, 0.91484, 0.87432, 0.79729),
        (0.00435, 0.02139, 0.04193, 0.06165, 0.08059, 0.11621, 0.17908),
    ),
    (NORMAL, (5, 7)): (
        (0.9899, 0.9510, 0.9043, 0.8598, 0.8173, 0.7382, 0.6010),
        (0.99481, 0.97502, 0.95068, 0.92677, 0.90329, 0.85765, 0.77164),
        (0.00496, 0.02437, 0.04771, 0.07008, 0.09150, 0.13161, 0.20179),
    ),
    (NORMAL, (6, 8)): (
        (0.9899, 0.9510, 0.9043, 0.8598, 0.8173, 0.7380, 0.6003),
        (0.99481, 0.97502, 0.95067, 0.92673, 0.90321, 0.85740, 0.77080),
        (0.00496, 0.02437, 0.04772, 0.07012, 0.09157, 0.13184, 0.20250),
    ),
    (BEAR, (5, 7)): (
        (0.9888, 0.9463, 0.8954, 0.8472, 0.8013, 0.7165, 0.5714),
        (0.99380, 0.97022, 0.94135, 0.91313, 0.88559, 0.83245, 0.73372),
        (0.00592, 0.02904, 0.05672, 0.08309, 0.10821, 0.15489, 0.23542),
    ),
    (BEAR, (6, 8)): (
        (0.9888, 0.9462, 0.8953, 0.8468, 0.8006, 0.7151, 0.5674),
        (0.99380, 0.97018, 0.94116, 0.91270, 0.88484, 0.83078, 0.72850),
        (0.00592, 0.02909, 0.05691, 0.08352, 0.10893, 0.15645, 0.23993),
    ),
}


def at(ratio, **parameters):
    model = MarketFilter(MarketParameters(trend=1.0, **parameters), Context(0))
    model.read(Day(0, 0.0, np.zeros(1), closes={MAIN_INDEX: ratio}))
    return model


@cache
def prices(market, scenario):
    return market_prices(at(market), MATURITIES, scenario=scenario)


@pytest.mark.parametrize(("market", "scenarios"), TABLE_3_BONDS)
def test_table_3(market, scenarios):
    for scenario in scenarios:
        bonds = [price.bond for price in prices(market, scenario)]
        assert bonds == pytest.approx(TABLE_3_BONDS[market, scenarios], abs=0.002)


@pytest.mark.parametrize(("market", "scenarios"), TABLE_4)
def test_table_4(market, scenarios):
    for scenario in scenarios:
        found = [(price.zero_recovery_bond, price.survival, price.digital) for price in prices(market, scenario)]
        assert np.transpose(found) == pytest.approx(np.array(TABLE_4[market, scenarios]), abs=0.002)


@pytest.mark.parametrize(
    ("market", "short", "bond", "survival", "forward"),
    [
        (BULL, 0.01906, 0.7026, 0.7978, 0.02224),
        (NORMAL, 0.025, 0.6792, 0.7709, 0.02999),
        (BEAR, 0.03515, 0.6393, 0.7278, 0.04469),
    ],
)
def test_five_years_of_scenario_8_match_an_independent_solution(market, short, bond, survival, forward):
    price = prices(market, 8)[-1]
    assert price.short_spread == pytest.approx(short, abs=1e-5)
    assert (price.bond, price.survival) == pytest.approx((bond, survival), abs=5e-5)
    assert price.forward_spread == pytest.approx(forward, abs=1e-4)  # It feels where the grid stops the index.


def test_the_naive_scenario_has_closed_forms():
    (price,) = market_prices(at(BEAR), [7.0], hazard=0.08, lgd=0.4, rate=0.03, scenario=1)
    assert (price.short_spread, price.forward_spread) == pytest.approx((0.032, 0.032))
    assert price.bond == pytest.approx(math.exp(-0.062 * 7), rel=1e-5)
    assert price.digital == pytest.approx(0.08 / 0.11 * -math.expm1(-0.11 * 7), rel=1e-5)


def test_the_forward_spread_is_the_slope_of_the_bond_curve():
    before, price, later = market_prices(at(BEAR), [2.99, 3.0, 3.01])
    assert price.forward_spread == pytest.approx(math.log(before.bond / later.bond) / 0.02 - 0.05, rel=1e-4)


def test_prices_stay_in_their_bounds_after_a_collapse():
    now, price = market_prices(at(1e-9), [0.0, 0.5])
    assert (now.bond, now.digital) == (1, 0)
    assert 0 < price.zero_recovery_bond <= price.bond < 1e-3
    assert 0.99 < price.digital < 1
    assert price.forward_spread > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"scenario": 9}, "scenario must be"), ({"lgd": 1.5}, "lgd must be"), ({"hazard": 100.0}, "cannot last so long")],
)
def test_values_that_cannot_be_priced_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        market_prices(at(NORMAL), [5.0], **arguments)
