"""From the quote table's series to the pillars of curves, now and at an earlier time."""

import numpy as np

from filters.base import SPREAD_TENOR
from filters.numerics.arrays import Flags, Floats, Ints, Records
from filters.numerics.compiled import kernel
from monitor.domain.events import DEFAULT_RECOVERY
from monitor.domain.times import DAY
from monitor.risk.spreads.cds import PILLAR
from monitor.risk.spreads.dates import standard_maturity

PAST_QUOTE = np.dtype([("stood_at", "<i8"), ("name", "<i8"), ("maturity", "<i8"), ("bp", "<f8"), ("time", "<i8")])


@kernel
def _maturity(series: Records, at: int, time: int) -> int:
    """The maturity that a series' quote of this time was for."""
    one = series[at]
    standard = standard_maturity(time // DAY, one.tenor)
    if one.maturity == 0:
        return standard
    return int(one.maturity + standard - standard_maturity(one.time // DAY, one.tenor))


@kernel
def _series_count(series: Records, first: Ints, names: Ints) -> int:
    """How many series these names have, with one for each name of -1."""
    count = 0
    for name in names:
        at = first[name] if name >= 0 else -1
        count += at < 0
        while at >= 0:
            count += 1
            at = series[at].next
    return count


@kernel
def gather(
    series: Records, first: Ints, hazards: Floats, names: Ints, day: int
) -> tuple[Ints, Records, Floats, Ints, Floats]:
    """Give the curves of these names of the quote table. A name of -1 gets a five-year pillar whose spread is NaN.

    Returns where each curve starts, and by pillar its terms, quoted spread, time, and share in the five-year spread.
    Quotes that `hazards` marks as stale or at fault are left out. Of two for one maturity, the newer counts.
    """
    most = _series_count(series, first, names)
    starts = np.zeros(len(names) + 1, np.int64)
    pillars = np.zeros(most, PILLAR)
    source = np.full(most, -1)
    bp = np.full(most, np.nan)
    times = np.zeros(most, np.int64)
    shares = np.zeros(most)
    five_years = standard_maturity(day, SPREAD_TENOR)
    count = 0
    for curve in range(len(names)):
        start = count
        at = first[names[curve]] if names[curve] >= 0 else -1
        while at >= 0:
            one = series[at]
            maturity = _maturity(series, at, one.time)
            if maturity <= day + 1 and one.next < 0:  # The only quote left has run out, and stands for its tenor.
                maturity = max(standard_maturity(day, one.tenor), day + 2)
            while count > start and pillars[count - 1].maturity >= maturity and times[count - 1] < one.time:
                count -= 1
            if hazards[at] >= 0 and maturity > (pillars[count - 1].maturity if count > start else day + 1):
                pillars[count].maturity = maturity
                pillars[count].recovery = one.recovery
                pillars[count].coupon_bp = one.coupon_bp
                source[count] = at
                bp[count] = one.bp
                times[count] = one.time
                count += 1
            at = one.next
        if count == start:
            pillars[count].maturity = five_years
            pillars[count].recovery = DEFAULT_RECOVERY
            bp[count] = np.nan
            source[count] = -1
            count += 1
        above = start
        while above < count - 1 and series[source[above]].tenor < SPREAD_TENOR:
            above += 1
        shares[above] = 1.0
        if above > start and series[source[above]].tenor > SPREAD_TENOR:
            shorter = series[source[above - 1]].tenor
            shares[above] = (SPREAD_TENOR - shorter) / (series[source[above]].tenor - shorter)
            shares[above - 1] = 1 - shares[above]
        starts[curve + 1] = count
    return starts, pillars[:count], bp[:count], times[:count], shares[:count]


@kernel
def past_quotes(
    series: Records, first: Ints, names: Ints, instants: Ints, as_priced: Flags, stale_after: int
) -> tuple[Records, Ints]:
    """Give the quotes that stood for each name at its instant, as its series remember, and where each name's start.

    Where `as_priced`, they are those that go with the portfolio file's prices. Where a name has none so old, its oldest
    serve. Quotes that are more than `stale_after` microseconds older than the name's best are left out.
    """
    found = np.empty(_series_count(series, first, names), PAST_QUOTE)
    starts = np.zeros(len(names) + 1, np.int64)
    count = 0
    for curve, name in enumerate(names):
        until = instants[curve]
        start = count
        best = 2**62
        at = first[name] if name >= 0 else -1
        while at >= 0:
            one = series[at]
            bp = one.bp
            time = one.time
            if time > until and one.earlier_bp > 0:
                bp = one.earlier_bp
                time = one.earlier_time
            if time > until and one.close_bp > 0:
                bp = one.close_bp
                time = one.close_time
            if as_priced[curve] or min(time, one.priced_time) > until:
                bp = one.priced_bp
                time = one.priced_time
            found[count].stood_at = until
            found[count].name = name
            found[count].maturity = _maturity(series, at, time)
            found[count].bp = bp
            found[count].time = time
            count += 1
            best = min(best, time) if best > until or time > until else max(best, time)
            at = one.next
        end = count
        count = start
        latest = until if best <= until else (best // DAY + 1) * DAY - 1
        for place in range(start, end):
            if best - stale_after <= found[place].time <= latest:
                found[count] = found[place]
                count += 1
        starts[curve + 1] = count
    return found[:count], starts


@kernel
def past_spreads(
    first: Ints, pillars: Records, bp: Floats, past: Records, starts: Ints, ends: Ints
) -> tuple[Floats, Ints]:
    """Give each pillar's earlier spread, and the time of the quote that it is from. Without one, the spread is NaN.

    Curve `i` had the quotes of `past` from `starts[i]` to `ends[i]`. Maturities roll on, and tenors come and go, so a
    pillar is taken to have moved as the curve has at the nearest maturity that was quoted then.
    """
    spreads = np.full(len(bp), np.nan)
    times = np.zeros(len(bp), np.int64)
    for curve in range(len(starts)):
        last = first[curve + 1] - 1
        for at in range(first[curve], last + 1 if ends[curve] > starts[curve] else 0):
            maturity = pillars[at].maturity
            then = past[starts[curve]]
            for place in range(starts[curve] + 1, ends[curve]):
                nearer = abs(then.maturity - maturity) - abs(past[place].maturity - maturity)
                if nearer > 0 or (nearer == 0 and past[place].time > then.time):
                    then = past[place]
            above = first[curve]
            while above < last and pillars[above].maturity < then.maturity:
                above += 1
            now = bp[above]
            if above > first[curve] and pillars[above].maturity > then.maturity:
                span = pillars[above].maturity - pillars[above - 1].maturity
                now += (bp[above - 1] - now) * (pillars[above].maturity - then.maturity) / span
            spreads[at] = then.bp * (bp[at] / now)
            times[at] = then.time
    return spreads, times
