"""Fixed and floating bonds on a name's credit curve.

A bond pays its coupons and its face while the name lives, and the recovery of its face in the middle of the period in
which the name defaults. Coupon dates run back from the maturity. A fixed coupon is paid half-yearly and accrues 30/360.
A floater pays its margin over the discount curve's forward rate, quarterly and Act/360. Its running period's fixing is
not known, so the forward rate to the period's end stands in. A basis is a further continuous rate of discount.
"""

import math
from functools import lru_cache

import numpy as np

from filters.numerics.arrays import Floats, Records
from filters.numerics.compiled import kernel
from monitor.domain.discount import CURVE_YEAR, DiscountCurve
from monitor.risk.spreads.cds import BP, PREMIUM_YEAR, CreditCurves, second_remainder
from monitor.risk.spreads.dates import LONGEST_DAYS, MONTH_STARTS, month_of

BOND = np.dtype(
    [
        ("curve", "<i8"),
        ("maturity", "<i8"),
        ("coupon_bp", "<f8"),
        ("recovery", "<f8"),
        ("basis", "<f8"),
        ("floats", "<i8"),
    ]
)
_PERIOD = np.dtype(
    [
        ("end", "<i8"),
        ("years", "<f8"),
        ("paid", "<f8"),  # At the end, discounted.
        ("recovered", "<f8"),  # On a default in the period, discounted.
        ("expected", "<f8"),  # Both, by their chances.
        ("basis_discount", "<f8"),
    ]
)
MOST_PERIODS = 4 * 103
LARGEST_BASIS = 50.0
LARGEST_LIFT = 5.0
"""A negative basis raises the last payment by at most the exponential of this."""


@lru_cache(maxsize=4)
def daily_discounts(discount: DiscountCurve) -> Floats:
    """The discount factor for each number of days ahead."""
    return np.exp(discount.log_discount(np.arange(LONGEST_DAYS + 1.0)))


@kernel(inline="always", fastmath={"contract"})
def _decay(x: float) -> float:
    return 1 - x * (1 - x * second_remainder(x))


@kernel(inline="always")
def _coupon_date(month: int, day_of_month: int) -> int:
    return int(min(MONTH_STARTS[month] + day_of_month, MONTH_STARTS[month + 1] - 1))


@kernel(inline="always")
def _days_30_360(start: int, end: int) -> int:
    first_month = month_of(start)
    last_month = month_of(end)
    first = min(start - MONTH_STARTS[first_month], 29)
    last = end - MONTH_STARTS[last_month]
    return int(30 * (last_month - first_month) + (min(last, 29) if first == 29 else last) - first)


@kernel(inline="always")
def _lay_out(bonds: Records, row: int, day: int, discounts: Floats, periods: Records) -> tuple[int, float]:
    """Fill in a bond's remaining periods. Returns their number, and the accrued interest."""
    bond = bonds[row]
    step = 3 if bond.floats else 6
    last_month = month_of(bond.maturity)
    day_of_month = bond.maturity - MONTH_STARTS[last_month]
    count = (last_month - month_of(day)) // step
    count += _coupon_date(last_month - count * step, day_of_month) > day
    began = _coupon_date(last_month - count * step, day_of_month)
    rate = bond.coupon_bp * BP
    accrued = 0.0 if bond.floats else rate * _days_30_360(began, day) / PREMIUM_YEAR
    start = day
    for place in range(count):
        end = _coupon_date(last_month - (count - 1 - place) * step, day_of_month)
        coupon = rate / 2
        if bond.floats:
            daily = (discounts[start - day] / discounts[end - day] - 1) / (end - start) + rate / PREMIUM_YEAR
            coupon = daily * (end - (start if place else began))
            accrued = accrued if place else daily * (day - began)
        period = periods[place]
        period.end = end
        period.years = (end - start) * (1 / CURVE_YEAR)
        period.paid = (coupon + (place == count - 1)) * discounts[end - day]
        period.recovered = bond.recovery * discounts[(start + end) // 2 - day]
        start = end
    return count, accrued


@kernel(inline="always", fastmath={"contract"})
def _expect(periods: Records, count: int, day: int, pillars: Records, hazards: Floats, at: int, last: int) -> float:
    """Fill in what each period is expected to pay, on the pillars from `at` to `last`. Returns the dirty value."""
    survival = 1.0
    start = day
    value = 0.0
    for place in range(count):
        period = periods[place]
        exponent = 0.0
        while at < last and pillars[at].maturity < period.end:
            exponent += hazards[at] * (pillars[at].maturity - start)
            start = pillars[at].maturity
            at += 1
        later = survival * _decay((exponent + hazards[at] * (period.end - start)) * (1 / CURVE_YEAR))
        period.expected = later * period.paid + (survival - later) * period.recovered
        value += period.expected * period.basis_discount
        survival = later
        start = period.end
    return value


@kernel(inline="always", fastmath={"contract"})
def _discount_by(periods: Records, count: int, basis: float) -> tuple[float, float]:
    """Fill in the basis' discount factors. Returns the dirty value, and how fast it falls with the basis."""
    factor = 1.0
    years = value = slope = 0.0
    for place in range(count):
        period = periods[place]
        factor *= _decay(basis * period.years)
        years += period.years
        period.basis_discount = factor
        value += period.expected * factor
        slope += period.expected * factor * years
    return value, slope


@kernel
def bond_values(bonds: Records, day: int, discounts: Floats, curves: CreditCurves, hazards: Floats) -> Floats:
    """Give each bond's clean value for a unit of face, on each row of `hazards`: shape (rows of hazards, bonds)."""
    first, pillars = curves
    values = np.empty((len(hazards), len(bonds)))
    periods = np.zeros(MOST_PERIODS, _PERIOD)
    for row in range(len(bonds)):
        count, accrued = _lay_out(bonds, row, day, discounts, periods)
        _discount_by(periods, count, bonds[row].basis)
        curve = bonds[row].curve
        for case in range(len(hazards)):
            dirty = _expect(periods, count, day, pillars, hazards[case], first[curve], first[curve + 1] - 1)
            values[case, row] = dirty - accrued
    return values


@kernel
def fit_bases(
    bonds: Records, prices: Floats, day: int, discounts: Floats, curves: CreditCurves, hazards: Floats, bumped: Floats
) -> tuple[Floats, Floats, Floats]:
    """Give the basis at which each bond comes nearest to its clean price, its value there, and its fall.

    `prices` are for a unit of face. `bumped` holds the hazards after a small rise in spreads, and the fall is the share
    of the dirty price that this rise costs.
    """
    first, pillars = curves
    bases = np.zeros(len(bonds))
    values = np.empty(len(bonds))
    falls = np.empty(len(bonds))
    periods = np.zeros(MOST_PERIODS, _PERIOD)
    for row in range(len(bonds)):
        count, accrued = _lay_out(bonds, row, day, discounts, periods)
        at = first[bonds[row].curve]
        last = first[bonds[row].curve + 1] - 1
        _expect(periods, count, day, pillars, hazards, at, last)
        lowest = -LARGEST_LIFT * CURVE_YEAR / (bonds[row].maturity - day)
        value, slope = _discount_by(periods, count, 0.0)
        for _ in range(30):  # The log of the value is convex and nearly straight, so Newton's method is safe on it.
            step = math.log(value / (prices[row] + accrued)) * value / slope
            if not 1e-6 < abs(step) < math.inf:
                break
            bases[row] = min(max(bases[row] + step, lowest), LARGEST_BASIS)
            value, slope = _discount_by(periods, count, bases[row])
        values[row] = value - accrued
        falls[row] = 1 - _expect(periods, count, day, pillars, bumped, at, last) / value
    return bases, values, falls
