"""The ISDA standard model of a CDS: piecewise-flat hazards and forward rates, integrated exactly.

Coupons fall on the 20th of March, June, September and December, moved off weekends, and accrue Act/360. Protection and
the last coupon include the maturity date. Premium accrued at a default is paid, and the buyer gets back, three business
days after the trade, what had accrued by the step-in date. So values are clean.

Every standard contract has the same coupon dates, so one `Schedule` serves all of a day's. It cuts time into pieces at
those dates and at the discount curve's terms. Over a piece of t days that begins with a discounted survival of w, with
a hazard h and a forward rate f, and x = (h + f) t,

    protection = w h t (1 - exp(-x)) / x,

and the premium accrued at default has a like form. Inside this module times are days from the trade date.
"""

import math
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Floats, Ints, Records
from filters.numerics.compiled import kernel
from filters.spreads.bootstrap import LARGEST_HAZARD
from monitor.domain.discount import CURVE_YEAR, DiscountCurve
from monitor.risk.spreads.dates import cash_settlement, coupon_dates, following

PREMIUM_YEAR = 360.0
BP = 1e-4

PIECE = np.dtype(
    [
        ("end", "<f8"),
        ("forward", "<f8"),  # A day.
        ("accrues_from", "<f8"),
        ("coupon", "<f8"),  # What a unit of spread pays for the period that ends here, discounted to here; or 0.
    ]
)
PILLAR = np.dtype(
    [
        ("maturity", "<i8"),  # In days since 1970-01-01.
        ("recovery", "<f8"),
        ("coupon_bp", "<f8"),  # Of a quote by upfront, whose spread is that of a flat curve; 0 for a par spread.
    ]
)


class AccrualOnDefault(Enum):
    """The days of premium that a default pays beyond those that have passed."""

    HALF_DAY_BIAS = 0.5
    """As in ISDA's code, and so in Markit's upfronts."""
    EXACT = 0.0


class Schedule(NamedTuple):
    """The standard contracts of one trade date."""

    day: int
    pieces: Records
    accrued: float
    """What a unit of spread has accrued by the step-in date."""
    settlement_discount: float
    bias: float


class CreditCurves(NamedTuple):
    """Curve `i` has the pillars from `first[i]` to `first[i + 1]`, at least one, by ascending maturity.

    A pillar's hazard holds up to its maturity, and the last one's for ever.
    """

    first: Ints
    pillars: Records


@lru_cache(maxsize=16)
def schedule_of(
    day: int,
    discount: DiscountCurve,
    accrual: AccrualOnDefault = AccrualOnDefault.HALF_DAY_BIAS,
    start: int | None = None,
) -> Schedule:
    """The schedule of a trade date. The first coupon accrues from `start`, or from the last coupon date."""
    dates = (coupon_dates(day) - day).astype(np.float64)
    if start is not None:
        dates[0] = start - day
    # A name must survive to the end of the day before a coupon date.
    observed = dates - 1
    ends = np.union1d(observed[1:], discount.days[:-1])
    logs = discount.log_discount(np.append(0.0, ends))
    period = np.minimum(np.searchsorted(observed, ends), len(dates) - 1)
    coupons = np.diff(dates)[period - 1] / PREMIUM_YEAR * np.exp(discount.log_discount(dates[period]) - logs[1:])
    pieces = np.empty(len(ends), PIECE)
    pieces["end"] = ends
    pieces["forward"] = -np.diff(logs) / np.diff(ends, prepend=0.0)
    pieces["accrues_from"] = observed[period - 1]
    pieces["coupon"] = np.where(ends == observed[period], coupons, 0.0)
    settlement = math.exp(discount.log_discount(np.array([cash_settlement(day) - day], np.float64))[0])
    return Schedule(day, pieces, float(-observed[0] / PREMIUM_YEAR), settlement, accrual.value)


@kernel(inline="always", fastmath={"contract"})
def second_remainder(x: float) -> float:
    """Give `(exp(-x) - 1 + x) / x**2`. From it the exponential and its integrals follow without cancellation."""
    if abs(x) > 0.0625:
        return (math.expm1(-x) + x) / (x * x)
    square = x * x
    return (1 / 2 - x * (1 / 6)) + square * ((1 / 24 - x * (1 / 120)) + square * (1 / 720 - x * (1 / 5040)))


class _Legs(NamedTuple):
    """Both legs from the trade date up to a time, for a unit of loss and of spread."""

    time: float
    piece: int
    weight: float
    """Survival times discount."""
    protection: float
    premium: float


@kernel(inline="always")
def _opening(schedule: Schedule) -> _Legs:
    return _Legs(0.0, 0, 1.0, 0.0, -schedule.accrued * schedule.settlement_discount)


@kernel(inline="always", fastmath={"contract"})
def _extended(pieces: Records, bias: float, legs: _Legs, until: float, hazard: float) -> _Legs:
    """The legs carried on to a later time at a flat hazard."""
    time, place, weight, protection, premium = legs
    daily = hazard * (1 / CURVE_YEAR)
    while time < until:
        piece = pieces[place]
        end = min(piece.end, until)
        days = end - time
        x = (daily + piece.forward) * days
        remainder = second_remainder(x)
        mean = 1 - x * remainder
        defaults = weight * (daily * days)
        protection += defaults * mean
        premium += (
            defaults * ((time - piece.accrues_from + bias) * mean + days * (mean - remainder)) * (1 / PREMIUM_YEAR)
        )
        weight *= 1 - x * mean
        time = end
        if end == piece.end:
            premium += weight * piece.coupon
            place += 1
    return _Legs(time, place, weight, protection, premium)


@kernel(inline="always")
def _annuity(pieces: Records, day: int, legs: _Legs) -> float:
    """The premium leg of the contract that matures where the legs end, with its last coupon."""
    piece = pieces[legs.piece]
    maturity = day + int(legs.time)
    delay = following(maturity) - maturity
    return float(
        legs.premium + legs.weight * (legs.time - piece.accrues_from) / PREMIUM_YEAR * (1 - piece.forward * delay)
    )


@kernel(inline="always")
def _solve(
    pieces: Records, bias: float, day: int, legs: _Legs, until: float, loss: float, coupon: float, worth: float
) -> float:
    """The hazard from the end of `legs` to `until` at which protection is worth so much more than the coupons.

    The secant method, kept within a bracket. Where no hazard will do, it gives 0 or `LARGEST_HAZARD`.
    """
    low = -1.0
    high = 2 * LARGEST_HAZARD
    hazard = min(max(coupon * (CURVE_YEAR / PREMIUM_YEAR) / loss, 1e-6), LARGEST_HAZARD)
    last_hazard = last_excess = 0.0
    for turn in range(200):
        trial = _extended(pieces, bias, legs, until, hazard)
        excess = loss * trial.protection - coupon * _annuity(pieces, day, trial) - worth
        if excess > 0:
            high = hazard
        else:
            low = hazard
        if high <= 0 or low >= LARGEST_HAZARD or excess == 0:
            break
        if turn == 0:
            slope = loss * (trial.protection - legs.protection) / hazard
        else:
            slope = (excess - last_excess) / (hazard - last_hazard)
        last_hazard = hazard
        last_excess = excess
        hazard = min(max(hazard - excess / slope, 0.0), LARGEST_HAZARD) if slope > 0 else -1.0
        if turn > 0 and abs(hazard - last_hazard) <= 1e-6 * hazard:
            break
        if not low < hazard < high:
            hazard = min((max(low, 0.0) + high) / 2, 4 * last_hazard + 1e-4, LARGEST_HAZARD)
    return hazard


@kernel
def fit_hazards(schedule: Schedule, curves: CreditCurves, bp: Floats) -> tuple[Floats, Floats]:
    """Give each pillar's hazard, and its par spread in bp, from its quoted spread.

    The two spreads differ only for a quote by upfront that is not its curve's first.
    """
    day, pieces, _, _, bias = schedule
    first, pillars = curves
    hazards = np.empty(len(bp))
    par = bp.copy()
    opening = _opening(schedule)
    for curve in range(len(first) - 1):
        legs = opening
        for at in range(first[curve], first[curve + 1]):
            until = float(pillars[at].maturity - day)
            loss = 1 - pillars[at].recovery
            coupon = bp[at] * BP
            worth = 0.0
            by_upfront = pillars[at].coupon_bp > 0 and at > first[curve]
            if by_upfront:
                coupon = pillars[at].coupon_bp * BP
                worth = _flat_value(schedule, until, loss, bp[at] * BP, coupon)
            hazards[at] = _solve(pieces, bias, day, legs, until, loss, coupon, worth)
            if by_upfront or at + 1 < first[curve + 1]:
                legs = _extended(pieces, bias, legs, until, hazards[at])
            if by_upfront:
                par[at] = loss * legs.protection / _annuity(pieces, day, legs) / BP
    return hazards, par


@kernel
def _flat_legs(schedule: Schedule, until: float, loss: float, coupon: float, worth: float) -> tuple[float, float]:
    """The protection and the annuity on the flat curve at which a contract with this coupon is worth so much."""
    day, pieces, _, _, bias = schedule
    opening = _opening(schedule)
    legs = _extended(pieces, bias, opening, until, _solve(pieces, bias, day, opening, until, loss, coupon, worth))
    return loss * legs.protection, _annuity(pieces, day, legs)


@kernel
def _flat_value(schedule: Schedule, until: float, loss: float, spread: float, coupon: float) -> float:
    """What protection at this coupon is worth on the flat curve of a quoted spread."""
    protection, annuity = _flat_legs(schedule, until, loss, spread, 0.0)
    return protection - coupon * annuity


@kernel
def quoted_spreads(schedule: Schedule, pillars: Records, upfronts: Floats) -> Floats:
    """Give the spread in bp of the flat curve that prices each upfront, or NaN where none does.

    An upfront is clean, a share of notional, and paid at cash settlement by the buyer of protection.
    """
    spreads = np.empty(len(upfronts))
    for at in range(len(upfronts)):
        pillar = pillars[at]
        worth = upfronts[at] * schedule.settlement_discount
        coupon = pillar.coupon_bp * BP
        until = float(pillar.maturity - schedule.day)
        protection, annuity = _flat_legs(schedule, until, 1 - pillar.recovery, coupon, worth)
        matched = abs(protection - coupon * annuity - worth) < 1e-8 and protection > 0 and annuity > 0
        spreads[at] = protection / annuity / BP if matched else np.nan
    return spreads


@kernel
def cds_legs(
    schedule: Schedule, curves: CreditCurves, hazards: Floats, curve: Ints, maturity: Ints
) -> tuple[Floats, Floats]:
    """Give each contract's protection for a unit of loss, and its clean premium leg for a unit of spread.

    Both are as of the trade date. Contract `i` is on the curve `curve[i]`.
    """
    day, pieces, _, _, bias = schedule
    first, pillars = curves
    protection = np.empty(len(curve))
    annuity = np.empty(len(curve))
    for row in range(len(curve)):
        legs = _opening(schedule)
        last = first[curve[row] + 1] - 1
        for at in range(first[curve[row]], last + 1):
            end = maturity[row] if at == last else min(maturity[row], pillars[at].maturity)
            legs = _extended(pieces, bias, legs, float(end - day), hazards[at])
        protection[row] = legs.protection
        annuity[row] = _annuity(pieces, day, legs)
    return protection, annuity
