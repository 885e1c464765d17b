"""Books of swaps and bonds, and plain twins of their values."""

import math
from datetime import date

import numpy as np

from monitor.domain.portfolio import Row
from tests.support.monitors import START, event

FIRST_DAY = (START - date(1970, 1, 1)).days
FIVE_YEARS = (date(2024, 12, 20) - date(1970, 1, 1)).days
"""The standard five-year maturity at the start."""


def swap(name, exposure=1e7, coupon_bp=100.0, maturity=FIVE_YEARS, **fields):
    return Row(name, exposure, 0.01, 0.6, maturity=maturity, instrument="cds", coupon_bp=coupon_bp)._replace(**fields)


def bond(name, exposure=1e7, coupon_bp=400.0, maturity=FIVE_YEARS, **fields):
    return Row(name, exposure, 0.01, 0.6, maturity=maturity, instrument="bond", coupon_bp=coupon_bp)._replace(**fields)


def linear(name, exposure=1e6, duration=5.0, **fields):
    return Row(name, exposure, 0.002, 0.6, spread_duration=duration)._replace(**fields)


def quotes(day, spreads, clock="17:00:00", **fields):
    return [event("spread", day, name, clock, bp=float(bp), **fields) for name, bp in spreads.items()]


def book_of(replay, book="main"):
    return replay.report()["books"][book]


def varied_positions(count, seed=0):
    """Swaps, priced bonds and floaters on as many names, in ten sectors, and a quote for each name."""
    rng = np.random.default_rng(seed)
    bp = np.exp(rng.uniform(3.5, 6.5, count))
    rows = []
    for place in range(count):
        terms = {"sector": f"S{place % 10}", "pd": float(bp[place]) / 1.5e4, "exposure": rng.lognormal(14, 1)}
        maturity = FIRST_DAY + int(rng.integers(200, 3650))
        if place % 2:
            rows.append(
                swap(f"N{place}", maturity=maturity, **terms | {"exposure": terms["exposure"] * rng.choice([1, 1, -1])})
            )
        else:
            kind = "floater" if place % 10 == 0 else "bond"
            rows.append(bond(f"N{place}", maturity=maturity, price=rng.uniform(90, 110), instrument=kind, **terms))
    return rows, {f"N{place}": bp[place] for place in range(count)}


def plain_bond(dates, today, coupon, hazard, rate, recovery):
    """The dirty value of half-yearly coupons on these dates, on flat curves."""
    value = 0.0
    for start, end in zip([today, *dates], dates, strict=False):
        before, after = (math.exp(-hazard * (day - today).days / 365) for day in (start, end))
        middle = ((start - today).days + (end - today).days) // 2
        value += (coupon / 2 + (end == dates[-1])) * after * math.exp(-rate * (end - today).days / 365)
        value += recovery * (before - after) * math.exp(-rate * middle / 365)
    return value
