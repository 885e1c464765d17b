"""Piecewise-flat risk-neutral hazards from par CDS spreads.

The contract is the standard one without its calendar: quarterly coupons, Act/360, accrued premium paid on default,
and a flat discount rate r. Over a segment of length t with hazard h, both legs are multiples of

    A(h) = survival and discount to the segment's start * (1 - exp(-(h + r) t)) / (h + r):

protection is (1 - recovery) h A, and a unit of spread earns A (365.25 / 360), less the interest lost while each day's
premium waits for its coupon date. Newton's method solves each tenor in turn. A tenor that no hazard can match is marked
and left out, and the last hazard goes on flat.
"""

import math

import numpy as np

from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats, Ints, Records
from filters.numerics.compiled import kernel

ACCRUAL = DAYS_PER_YEAR / 360
COUPON_PERIOD = 0.25
LARGEST_HAZARD = 1000.0

# In place of a hazard, for a tenor that is left out.
STALE = -1.0
TOO_LOW = -2.0
TOO_HIGH = -3.0


@kernel
def coupon_value(hazard: float, rate: float) -> float:
    """Give what a unit of spread earns for each unit of annuity, at this hazard and discount rate."""
    return ACCRUAL * (1 - rate * COUPON_PERIOD / 2 / (1 + hazard * COUPON_PERIOD / 3))


@kernel
def flat_annuity(decay: float, years: float) -> float:
    """Give the integral of `exp(-decay t)` over so many years."""
    return years if abs(decay) < 1e-12 else -math.expm1(-decay * years) / decay


@kernel
def _solve(spread: float, loss: float, shortfall: float, years: float, rate: float) -> float:
    """The hazard at which this segment's protection exceeds its premium by `shortfall`."""
    if shortfall < -spread * coupon_value(0.0, rate) * flat_annuity(rate, years):
        return TOO_LOW
    hazard = min(spread * coupon_value(spread / loss, rate) / loss, LARGEST_HAZARD)
    if shortfall == 0:
        return hazard
    for _ in range(100):
        decay = hazard + rate
        annuity = flat_annuity(decay, years)
        slope = -(years**2) / 2 if abs(decay) < 1e-6 else (years * (1 - decay * annuity) - annuity) / decay
        margin = loss * hazard - spread * coupon_value(hazard, rate)
        step = (margin * annuity - shortfall) / max(loss * annuity + margin * slope, 1e-300)
        hazard = max(hazard - step, 0.0)
        if hazard > LARGEST_HAZARD:
            break
        if abs(step) <= 1e-6 * hazard + 1e-14:  # The next step would be about the square of this one.
            return hazard
    return TOO_HIGH


@kernel
def bootstrap(
    series: Records, first: Ints, names: Ints, rate: float, stale_after: int, hazards: Floats, quoted_at: Ints
) -> None:
    """Fill in `hazards` by series and `quoted_at` by name, for these names.

    A tenor that is older than the name's newest by more than `stale_after` microseconds is left out.
    """
    for name in names:
        newest = -(2**62)
        at = first[name]
        while at >= 0:
            newest = max(newest, series[at].time)
            at = series[at].next
        quoted_at[name] = newest
        start = 0.0
        weight = 1.0
        defaults = 0.0
        coupons = 0.0
        at = first[name]
        while at >= 0:
            one = series[at]
            spread = one.bp * 1e-4
            loss = 1 - one.recovery
            years = one.tenor - start
            if newest - one.time > stale_after:
                hazards[at] = STALE
            elif weight < 1e-12:
                hazards[at] = TOO_HIGH
            else:
                hazards[at] = _solve(spread, loss, (spread * coupons - loss * defaults) / weight, years, rate)
            if hazards[at] >= 0 and one.next >= 0:
                annuity = flat_annuity(hazards[at] + rate, years)
                defaults += weight * annuity * hazards[at]
                coupons += weight * annuity * coupon_value(hazards[at], rate)
                weight *= 1 - (hazards[at] + rate) * annuity
                start = one.tenor
            at = one.next


@kernel
def cumulative_hazard(series: Records, first: Ints, hazards: Floats, names: Ints, years: Floats) -> Floats:
    """Minus the log of each name's risk-neutral survival to its own horizon."""
    result = np.empty(len(names))
    for index in range(len(names)):
        total = 0.0
        start = 0.0
        hazard = 0.0
        at = first[names[index]]
        while at >= 0 and start < years[index]:
            if hazards[at] >= 0:
                hazard = hazards[at]
                end = min(series[at].tenor, years[index])
                total += hazard * (end - start)
                start = end
            at = series[at].next
        result[index] = total + hazard * (years[index] - start)
    return result
