"""The dates of standard CDS and of bonds, in days since 1970-01-01. Only weekends are holidays, as in ISDA's model."""

import numpy as np

from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats, Ints
from filters.numerics.compiled import kernel

FIRST_YEAR = 1890
MONTH_STARTS = np.arange(f"{FIRST_YEAR}-01", "2320-01", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
"""The first day of each month. Months are numbered by their place here."""
HALF_YEARLY_ROLLS_FROM = 16_789
"""2015-12-20. Before it, standard maturities moved on every quarter."""
LONGEST_DAYS = 36_900
"""A little more than the longest tenor."""
_TWENTIETH = 19


@kernel
def following(day: int) -> int:
    """Give the day, or the Monday after it if it falls on a weekend."""
    weekday = (day + 3) % 7
    return day + 7 - weekday if weekday > 4 else day


@kernel
def month_of(day: int) -> int:
    """Give the number of the day's month."""
    month = int((day - MONTH_STARTS[0]) / (DAYS_PER_YEAR / 12))
    return month - 1 if day < MONTH_STARTS[month] else month + 1 if day >= MONTH_STARTS[month + 1] else month


@kernel
def _last_imm_month(day: int) -> int:
    """The month of the last 20 March, June, September or December that is not after the day."""
    month = month_of(day - _TWENTIETH)
    return month - (month + 1) % 3


@kernel
def _roll_month(day: int) -> int:
    """The month from which tenors are counted on this day."""
    month = _last_imm_month(day)
    return month if day >= HALF_YEARLY_ROLLS_FROM and month % 6 == 5 else month + 3


@kernel
def standard_maturity(day: int, tenor: float) -> int:
    """Give the maturity of the standard contract of so many years. A tenor of no whole quarters runs from the day."""
    quarters = round(4 * tenor)
    if quarters == 0 or abs(4 * tenor - quarters) > 1e-6:
        return day + round(tenor * DAYS_PER_YEAR)
    return int(MONTH_STARTS[_roll_month(day) + 3 * quarters] + _TWENTIETH)


@kernel
def standard_tenors(days: Ints, maturities: Ints) -> Floats:
    """Give the tenor, in years of whole months, under which each maturity is quoted on its day."""
    tenors = np.empty(len(days))
    for place in range(len(days)):
        months = month_of(maturities[place]) - _roll_month(days[place])
        if months < 3:
            months = max(round((maturities[place] - days[place]) * 12 / DAYS_PER_YEAR), 1)
        tenors[place] = months / 12
    return tenors


@kernel
def coupon_dates(day: int) -> Ints:
    """Give the standard CDS coupon dates, from the last that is not after the step-in date, which is the next day."""
    month = _last_imm_month(day + 1)
    if following(MONTH_STARTS[month] + _TWENTIETH) > day + 1:
        month -= 3
    dates = MONTH_STARTS[month : month + 12 * 103 : 3] + _TWENTIETH
    for place in range(len(dates)):
        dates[place] = following(dates[place])
    return dates


def cash_settlement(day: int) -> int:
    """Give the third business day after this one."""
    return following(following(following(day + 1) + 1) + 1)
