"""The robust filter that each name and tenor has, at O(1) a quote.

A quote within the gate becomes the series' spread. One outside it waits: if the next quote lies nearer to it than to
the old spread, both are taken, and otherwise it was a slip. The gate is `wild_ratio`, widened up to `WIDEST_RATIO` for
a series that has been volatile or silent.

Each series also adds its log change since the close of its previous quoted day to sums kept by (day, previous day).
They are whole numbers, so they add up to the same bits in any order. `filters.spreads.index` chains them.
"""

import math
from typing import Any

import numpy as np

from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Flags, Ints, Records
from filters.numerics.compiled import kernel
from filters.spreads.volatility import learnt_variances

SERIES = np.dtype(
    [
        ("tenor", "<f8"),
        ("bp", "<f8"),
        ("recovery", "<f8"),
        ("time", "<i8"),  # Of the spread, in microseconds.
        ("seen", "<i8"),  # Of the newest quote, taken or not.
        ("waiting_bp", "<f8"),  # 0: no quote is waiting.
        ("waiting_recovery", "<f8"),
        ("close_bp", "<f8"),  # The last spread of the previous quoted day; 0 on the first day.
        ("close_day", "<i4"),
        ("name", "<i4"),
        ("next", "<i4"),  # The name's next longer tenor, or -1.
        ("variance", "<f4"),  # Of log changes, a year.
        ("usual_bp", "<f4"),  # A slow geometric average of closes.
        ("widened_from", "<f4"),  # The close from which an unconfirmed credit event began, or 0.
        ("maturity", "<i4"),  # In days since 1970-01-01; 0 for the tenor's standard one.
        ("coupon_bp", "<f4"),  # Of a quote by upfront; 0 for a par spread.
        ("id", "<i8"),  # Of the newest quote, taken or not.
        ("close_time", "<i8"),
        ("earlier_bp", "<f8"),  # The quote that this one replaced; 0 if it is not known.
        ("earlier_recovery", "<f8"),
        ("earlier_time", "<i8"),
        ("priced_bp", "<f8"),  # The quote that the portfolio file's prices go with: the last by then, or the first.
        ("priced_time", "<i8"),
        ("recent_variance", "<f4"),  # Of log changes, a trading day.
        ("lasting_variance", "<f4"),
        ("changes", "<i4"),  # How many changes from close to close they have learnt from.
        ("tier", "<i4"),
    ]
)

DAY = 86_400_000_000
NO_DAY = -(2**31)
WIDEST_RATIO = 8.0
GATE_DEVIATIONS = 6.0
PRIOR_VARIANCE = 0.25
VARIANCE_GAIN = 0.05
USUAL_DAYS = 30.0

# The columns of a row of sums. Members are weighted: a name's other tenors should not outvote its five-year quote.
MEMBERS, MOVE, RISERS, RISE, FALLERS, FALL = range(6)
FULL_MEMBER = 8
MOVE_UNIT = 2.0**-30
USUAL_MOVE = 0.2
"""A log change is summed up to this size as `MOVE`, and beyond it as `RISE` or `FALL`."""
DISTRESS_BP = 3000.0
"""Quotes above this, as after a default, are about the name and not about the cycle: they stay out of the index."""
LEAST_WIDENING = 1.25
"""A credit event is at least this ratio too, so that the noise of a wide spread is not one."""


def copied(records: Records) -> Records:
    """Give a copy of the records. It is made as bytes, because numpy's field-by-field copy is slow."""
    return records.view(np.uint8).copy().view(records.dtype)


@kernel
def _series_of(series: Records, first: Ints, size: int, name: int, tenor: float) -> int:
    """The series' number, linked in at `size` if it is new."""
    before = -1
    at = first[name]
    while at >= 0 and series[at].tenor < tenor:
        before = at
        at = series[at].next
    if at >= 0 and series[at].tenor == tenor:
        return int(at)
    series[size] = np.zeros(1, SERIES)[0]
    series[size].name = name
    series[size].tenor = tenor
    series[size].next = at
    if before < 0:
        first[name] = size
    else:
        series[before].next = size
    return size


@kernel
def _add_move(one: Any, sign: int, rows: dict[int, int], sums: Ints) -> None:
    """Add one series' change since its last close to the sums, or with a `sign` of -1 take it out."""
    if one.bp > DISTRESS_BP:
        return
    day = one.time // DAY
    before = one.close_day if one.close_bp <= DISTRESS_BP else NO_DAY
    key = day * 2**32 + (before - NO_DAY)
    if key not in rows:
        row = len(rows)
        rows[key] = row
        sums[row] = 0
        sums[row, 0] = day
        sums[row, 1] = before
    total = sums[rows[key], 2:]
    weight = sign * (FULL_MEMBER if one.tenor == 5.0 else 1)
    total[MEMBERS] += weight
    if before != NO_DAY:
        move = math.log(one.bp / one.close_bp)
        usual = min(max(move, -USUAL_MOVE), USUAL_MOVE)
        total[MOVE] += weight * round(usual / MOVE_UNIT)
        if move != usual:
            total[RISERS if move > 0 else FALLERS] += weight
            total[RISE if move > 0 else FALL] += weight * round((move - usual) / MOVE_UNIT)


@kernel
def _close_day(one: Any) -> None:
    """Make the series' spread its close, and update its variances and its usual spread."""
    day = one.time // DAY
    if one.close_bp > 0:
        days = day - one.close_day
        yearly = math.log(one.bp / one.close_bp) ** 2 * DAYS_PER_YEAR / days
        one.variance += VARIANCE_GAIN * (yearly - one.variance)
        one.usual_bp *= (one.bp / one.usual_bp) ** -math.expm1(-days / USUAL_DAYS)
        one.recent_variance, one.lasting_variance = learnt_variances(one, day)
        one.changes += 1
    one.close_bp = one.bp
    one.close_time = one.time
    one.close_day = day


@kernel
def _is_wild(one: Any, bp: float, time: int, wild_ratio: float) -> bool:
    """Whether a quote lies outside the series' gate."""
    ratio = max(bp / one.bp, one.bp / bp)
    if ratio <= wild_ratio:
        return False
    deviation = math.sqrt(one.variance * (time - one.time) / DAY / DAYS_PER_YEAR)
    return bool(math.log(ratio) > min(GATE_DEVIATIONS * deviation, math.log(WIDEST_RATIO)))


@kernel
def _take(one: Any, bp: float, recovery: float, time: int, event_bp: float) -> bool:
    """Make the quote the series' spread, and say whether it confirms a credit event."""
    if time // DAY > one.time // DAY:
        _close_day(one)
    one.earlier_bp = one.bp if time > one.time or bp != one.bp else 0.0
    one.earlier_recovery = one.recovery
    one.earlier_time = one.time
    one.bp = bp
    one.recovery = recovery
    one.time = time
    base = one.widened_from if one.widened_from > 0 else one.close_bp
    wide = base > 0 and bp >= max(base + event_bp, base * LEAST_WIDENING)
    confirmed = wide and one.widened_from > 0
    one.widened_from = base if wide and not confirmed else 0
    return bool(confirmed)


@kernel
def filter_quotes(
    series: Records,
    first: Ints,
    size: int,
    touched: Flags,
    quotes: Records,
    wild_ratio: float,
    event_bp: float,
    priced_until: int,
) -> tuple[int, int, int, Ints, Ints]:
    """Apply quotes in place; `series` has room for one more series a quote. The file's prices are as of `priced_until`.

    Returns the new size, the counts of repeated and of late quotes, the changes to the sums as rows of (day,
    previous day, sums...), and the (name, time) of each confirmed credit event.
    """
    rows = {0: 0}
    rows.clear()
    sums = np.empty((4 * len(quotes), 8), np.int64)
    events = np.empty((2 * len(quotes), 2), np.int64)
    repeated = late = found = 0
    # A series' part of the sums is taken out at its first quote here and put back when its day, or the batch, ends.
    withdrawn = np.zeros(size + len(quotes), np.bool_)
    to_put_back = np.empty(len(quotes), np.int64)
    open_count = 0
    for quote in quotes:
        at = _series_of(series, first, size, quote.name, quote.tenor)
        one = series[at]
        if at == size:
            size += 1
            one.bp = quote.bp
            one.recovery = quote.recovery
            one.time = quote.time
            one.close_day = NO_DAY
            one.variance = PRIOR_VARIANCE
            one.usual_bp = quote.bp
            one.tier = quote.tier
        elif quote.time < one.seen:
            late += 1
            continue
        elif quote.time == one.seen and (
            quote.bp == one.waiting_bp
            or (one.waiting_bp == 0 and quote.bp == one.bp and quote.recovery == one.recovery)
        ):
            repeated += 1
            continue
        elif not withdrawn[at]:
            _add_move(one, -1, rows, sums)
        if not withdrawn[at]:
            withdrawn[at] = True
            to_put_back[open_count] = at
            open_count += 1
        confirms = one.waiting_bp > 0 and abs(math.log(quote.bp / one.waiting_bp)) < abs(math.log(quote.bp / one.bp))
        for turn in range(0 if confirms else 1, 2):
            bp = quote.bp
            recovery = quote.recovery
            time = quote.time
            if turn == 0:
                bp = one.waiting_bp
                recovery = one.waiting_recovery
                time = one.seen
            elif _is_wild(one, bp, time, wild_ratio):
                one.waiting_bp = bp
                one.waiting_recovery = recovery
                break
            if time // DAY > one.time // DAY:
                _add_move(one, 1, rows, sums)
            one.waiting_bp = one.waiting_recovery = 0
            if _take(one, bp, recovery, time, event_bp):
                events[found, 0] = quote.name
                events[found, 1] = time
                found += 1
            one.maturity = quote.maturity
            one.coupon_bp = quote.coupon_bp
            if time <= priced_until or one.priced_bp == 0:
                one.priced_bp = bp
                one.priced_time = time
        one.seen = quote.time
        one.id = quote.id
        touched[quote.name] = True
    for at in to_put_back[:open_count]:
        _add_move(series[at], 1, rows, sums)
    return size, repeated, late, sums[: len(rows)], events[:found]


@kernel
def roll_back(series: Records, first: Ints, places: Ints, since: int) -> Ints:
    """Take out these series' quotes dated `since` or later, in place. Returns the changes to the sums.

    A series goes back to the quote before its newest, or else to its close. If both are too new, its spread becomes 0,
    and it leaves its name's list.
    """
    rows = {0: 0}
    rows.clear()
    sums = np.empty((3 * len(places), 8), np.int64)
    for at in places:
        one = series[at]
        one.waiting_bp = one.waiting_recovery = one.widened_from = one.id = 0
        while one.bp > 0 and one.time >= since:
            _add_move(one, -1, rows, sums)
            day = one.time // DAY
            one.recovery = one.earlier_recovery if one.earlier_bp > 0 else one.recovery
            one.time = one.earlier_time if one.earlier_bp > 0 else one.close_time
            one.bp = one.earlier_bp if one.earlier_bp > 0 else one.close_bp
            one.earlier_bp = 0
            if one.bp > 0 and one.time // DAY == day:
                _add_move(one, 1, rows, sums)
            elif one.time >= since:  # The close is withdrawn too, but its move stays in the sums: its own is not known.
                one.bp = 0
            else:
                one.close_bp = 0
                one.close_day = NO_DAY
        one.seen = one.time
        if one.priced_time >= since:
            one.priced_bp = one.bp
            one.priced_time = one.time
        if one.bp == 0 and first[one.name] == at:
            first[one.name] = one.next
        elif one.bp == 0:
            before = first[one.name]
            while series[before].next != at:
                before = series[before].next
            series[before].next = one.next
    return sums[: len(rows)]
