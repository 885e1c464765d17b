"""Bond values against a plain twin, and against what must hold without credit risk."""

from datetime import date

import numpy as np
import pytest

from monitor.domain.discount import DiscountCurve
from monitor.risk.spreads.bonds import BOND, bond_values, daily_discounts, fit_bases
from monitor.risk.spreads.cds import PILLAR, CreditCurves
from tests.support.spread_books import plain_bond

FLAT = CreditCurves(np.array([0, 1]), np.array([(30_000, 0.4, 0)], PILLAR))


def day(when):
    return (when - date(1970, 1, 1)).days


def one_bond(maturity, coupon_bp, floats=False, basis=0.0):
    return np.array([(0, day(maturity), coupon_bp, 0.4, basis, floats)], BOND)


def value(bond, today, discount, hazard):
    return bond_values(bond, day(today), daily_discounts(discount), FLAT, np.array([[hazard]]))[0, 0]


@pytest.mark.parametrize("hazard", [0.0, 0.02, 0.9])
def test_a_fixed_bond_is_its_expected_payments_less_accrued_interest(hazard):
    dates = [date(2024, 8, 31), date(2025, 2, 28), date(2025, 8, 31), date(2026, 2, 28), date(2026, 8, 31)]
    today = date(2024, 5, 10)
    dirty = plain_bond(dates, today, 0.05, hazard, 0.03, 0.4)
    # From 29 February, in months of 30 days.
    assert value(one_bond(dates[-1], 500), today, DiscountCurve.flat(0.03), hazard) == pytest.approx(
        dirty - 0.05 * 71 / 360
    )


def test_safe_bonds_at_the_curves_own_rates_stand_at_par():
    discount = DiscountCurve.from_par_yields({0.25: 0.02, 1: 0.03, 5: 0.04, 10: 0.045})
    today = date(2024, 3, 15)
    assert value(one_bond(date(2029, 3, 15), 400), today, discount, 0.0) == pytest.approx(1, abs=3e-4)
    assert value(one_bond(date(2031, 4, 2), 0, floats=True), today, discount, 0.0) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("price", [0.05, 0.7, 1.0, 1.6])
@pytest.mark.parametrize("maturity", [date(2024, 9, 1), date(2054, 1, 31), date(2121, 1, 1)])
def test_the_basis_gives_the_price_back(price, maturity):
    today = date(2024, 5, 10)
    discount = DiscountCurve.flat(0.04)
    hazard = np.array([0.02])
    (basis,), (fitted,), _ = fit_bases(
        one_bond(maturity, 450), np.array([price]), day(today), daily_discounts(discount), FLAT, hazard, hazard
    )
    assert value(one_bond(maturity, 450, basis=basis), today, discount, 0.02) == pytest.approx(fitted, abs=1e-12)
    assert fitted == pytest.approx(price, rel=1e-4)
