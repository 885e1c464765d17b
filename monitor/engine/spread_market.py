"""Every name's spreads as valuation takes them: now, at the start of a day, and when a row was priced.

A quote is carried from its time by the spread index and by defaults, as in `quoted_curves`. A name without quotes takes
those of an index that it is in, or else a proxy: the spread that its pd implies, times what the quotes of its market,
rating and sector say of such spreads. A proxy moves with the spread index, with defaults and with its sector.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from filters.base import SPREAD_TENOR
from filters.numerics.arrays import Flags, Floats, Ints, Records
from filters.spreads.series import DISTRESS_BP
from filters.spreads.volatility import SpreadForecast, Volatilities
from monitor.domain.discount import DiscountCurve
from monitor.domain.events import DEFAULT_RECOVERY, LARGEST_SPREAD, SMALLEST_SPREAD
from monitor.domain.times import DAY
from monitor.engine.quoted_curves import CALM_PREMIUM, HALF_PREMIUM_HAZARD, QuotedCurves
from monitor.engine.quotes import discount_curve
from monitor.risk.spreads.cds import BP, CreditCurves
from monitor.risk.spreads.pillars import gather, past_quotes, past_spreads
from monitor.risk.spreads.valuation import NameSpreads

LIQUIDITY_BP = 40.0
"""What even the safest names pay beyond their risk of default."""
PRIOR_PEERS = 2.0
"""A group's mean is shrunk as if it had so many more names, whose quotes showed nothing unusual."""
LARGEST_DEPARTURE = 1.5
"""From the median, of the log of a peer's spread over what its pd implies."""
LONG_AGO = -(2**62)


class Widened(NamedTuple):
    """A stress, by obligor: spreads become `ratio` times what they are, plus `bp`."""

    ratio: Floats
    bp: Floats


class SpreadMove(NamedTuple):
    """Parts of the change in names' log spreads over some time. What they leave is each name's own."""

    market: float
    sector: Floats
    defaults: Floats


class _Peers(NamedTuple):
    """The living names with a fresh quote, and their leading series."""

    obligors: Ints
    series: Ints


@dataclass(frozen=True, eq=False)
class SpreadMarket:
    curves: QuotedCurves
    indices: Mapping[str, tuple[str, ...]]
    """Each index's names, by its name key."""
    widened: Widened | None = None

    @cached_property
    def discount(self) -> DiscountCurve:
        return discount_curve(self.curves.quotes.rates, self.curves.settings)

    @cached_property
    def source(self) -> Ints:
        """By obligor: the name of the quote table that its curve is from, or -1 for a proxy."""
        holdings = self.curves.holdings
        source = self.curves.quote_number.copy()
        for index, names in self.indices.items():
            if (number := self.curves.quotes.numbers.get(index)) is not None:
                members = np.array([holdings.numbers.get(holdings.fold.key_of(name), -1) for name in names])
                source[members[(members >= 0) & (source[members] < 0)]] = number
        return source

    @cached_property
    def is_quoted(self) -> Flags:
        """By obligor: whether it has a fresh quote of its own."""
        return self.curves.quoted & ~self.curves.stale

    def with_widening(self, ratio: Floats, bp: Floats) -> "SpreadMarket":
        """The market under a further stress. See `Widened`."""
        known = self.widened or Widened(np.ones(len(ratio)), np.zeros(len(ratio)))
        return replace(self, widened=Widened(known.ratio * ratio, known.bp * ratio + bp))

    def unstressed(self, obligors: Ints) -> NameSpreads:
        """These names' curves now, before any stress."""
        quotes = self.curves.quotes
        day = self.curves.as_of // DAY
        first, pillars, bp, times, shares = gather(
            quotes.series, quotes.first, quotes.hazards, self.source[obligors], day
        )
        owners = np.repeat(obligors, np.diff(first))
        proxied = np.isnan(bp)
        times[proxied] = self.curves.as_of
        bp *= np.exp(self._drift(owners, times, self.curves.as_of))
        if proxied.any():
            bp[proxied] = self._proxy_bp[owners[proxied]]
        return NameSpreads(CreditCurves(first, pillars), _within_bounds(bp), shares)

    def stressed(self, obligors: Ints, spreads: NameSpreads) -> NameSpreads:
        """These names' curves as the stress leaves them, if there is one."""
        if self.widened is None:
            return spreads
        ratio, bp = (spreads.by_pillar(column[obligors]) for column in self.widened)
        return spreads._replace(bp=_within_bounds(spreads.bp * ratio + bp))

    def move_since(self, obligors: Ints, instant: int) -> SpreadMove:
        """What these names have shared with others since the end of an earlier day, whose last instant is given."""
        curves = self.curves
        holdings = curves.holdings
        jumps = curves.log_jumps(obligors, np.full(len(obligors), instant), curves.as_of)
        market = float(self._index_at(np.array([curves.as_of]))[0] - self._index_at(np.array([instant]))[0])
        return SpreadMove(market, self._sector_moves(instant, False)[holdings.segment[obligors]], jumps)

    def opening_bp(self, obligors: Ints, now: NameSpreads, instant: int, move: SpreadMove) -> Floats:
        """The spread of each pillar of `now` at the last instant of an earlier day, since which they made `move`."""
        past, starts = self._past_quotes(self.source[obligors], np.full(len(obligors), instant), False)
        bp, times = past_spreads(*now.curves, now.bp, past, starts[:-1], starts[1:])
        proxied = np.isnan(bp)
        # A name's first quote opens its day.
        times[proxied | (times > instant)] = instant
        bp *= np.exp(self._drift(now.by_pillar(obligors), times, instant))
        if proxied.any():
            bp[proxied] = (now.bp / now.by_pillar(np.exp(move.market + move.sector + move.defaults)))[proxied]
        return _within_bounds(bp)

    def priced_bp(self, obligors: Ints, now: NameSpreads, priced_on: Floats) -> Floats:
        """The spread of each pillar of `now` on the day of its curve's price. NaN stands for the portfolio file's."""
        curves = self.curves
        in_file = np.isnan(priced_on)
        file_time = curves.quotes.file_priced_at or curves.holdings.start
        instants: Ints = np.where(in_file, file_time, instants_of(np.nan_to_num(priced_on)))
        past, starts, ends = self.price_quotes(self.source[obligors], instants, in_file)
        bp, times = past_spreads(*now.curves, now.bp, past, starts, ends)
        proxied = np.isnan(bp)
        times[proxied] = curves.as_of
        bp[proxied] = now.bp[proxied]
        owners = now.by_pillar(obligors)
        log_ratio = self._drift(owners, times, curves.as_of) - self._drift(
            owners, now.by_pillar(instants), curves.as_of
        )
        if len(by_sector := np.flatnonzero(proxied & now.by_pillar(in_file))):
            log_ratio[by_sector] -= self._sector_moves(file_time, True)[curves.holdings.segment[owners[by_sector]]]
        return _within_bounds(bp * np.exp(log_ratio))

    def price_quotes(self, names: Ints, instants: Ints, in_file: Flags) -> tuple[Records, Ints, Ints]:
        """The quotes that each name of the quote table had at its instant, and where its own start and end.

        Those that the table has kept for a price come first. The rest are what the series remember.
        """
        kept = self.curves.quotes.price_quotes
        times, ranks = np.unique(np.append(kept["stood_at"], instants[~in_file]), return_inverse=True)
        keys = (ranks[: len(kept)] << 32) + kept["name"]
        wanted = np.where(in_file | (names < 0), -1, (np.searchsorted(times, instants) << 32) + names)
        starts = np.searchsorted(keys, wanted)
        ends = np.searchsorted(keys, wanted, side="right")
        missing = starts == ends
        past, first = self._past_quotes(np.where(missing, names, -1), instants, in_file)
        starts[missing] = len(kept) + first[:-1][missing]
        ends[missing] = len(kept) + first[1:][missing]
        return np.concatenate([kept, past]) if len(kept) else past, starts, ends

    def forecasts(self, obligors: Ints, horizons: list[int]) -> list[SpreadForecast]:
        """The law of these names' spreads, for each number of trading days ahead."""
        series = np.append(self.curves.quotes.leading, -1)[self.source[obligors]]
        return self._volatilities.forecasts(series, horizons)

    @cached_property
    def sector(self) -> Ints:
        """By segment: a number for its sector, which is 0 for none."""
        return _numbered([segment.sector for segment in self.curves.holdings.segments])

    @cached_property
    def _index(self) -> tuple[Ints, Floats]:
        """The spread index as it carries quotes: its days, and its log on each."""
        readings = self.curves.timeline.readings
        return np.fromiter(readings, np.int64), np.array([reading.log_index for reading in readings.values()])

    @cached_property
    def _volatilities(self) -> Volatilities:
        quotes = self.curves.quotes
        is_recent = quotes.quoted_at >= quotes.quoted_at.max(initial=LONG_AGO) - self._stale_after
        peers = quotes.leading[is_recent & (quotes.series["bp"][quotes.leading] <= DISTRESS_BP)]
        index = self.curves.timeline.spread_index
        rows = np.fromiter(chain.from_iterable(index.values()), np.float64, 3 * len(index)).reshape(-1, 3)
        return Volatilities(quotes.series, peers, np.fromiter(index, np.int64), rows, self.curves.as_of // DAY, DAY)

    @cached_property
    def _peers(self) -> _Peers:
        obligors = np.flatnonzero(self.is_quoted & self.curves.holdings.alive)
        return _Peers(obligors, self.curves.quotes.leading[self.curves.quote_number[obligors]])

    @property
    def _stale_after(self) -> int:
        return round(min(self.curves.settings.stale_days, 1e5) * DAY)

    def _past_quotes(self, names: Ints, instants: Ints, as_priced: Flags | bool) -> tuple[Records, Ints]:
        quotes = self.curves.quotes
        flags = np.full(len(names), as_priced)
        return past_quotes(quotes.series, quotes.first, names, instants, flags, self._stale_after)

    def _index_at(self, instants: Ints) -> Floats:
        """The log of the spread index on the days of these instants."""
        days, logs = self._index
        if not len(days):
            return np.zeros(len(instants))
        wanted = np.clip(instants // DAY, days[0], days[-1])
        earliest = wanted.min(initial=days[-1])
        by_day = logs[np.searchsorted(days, np.arange(earliest, days[-1] + 1), side="right") - 1]
        return by_day[wanted - earliest]

    def _drift(self, obligors: Ints, since: Ints, until: int) -> Floats:
        """The log of what carries each obligor's quote from its time to the instant `until`."""
        index = self._index_at(np.append(since, until))
        return index[-1] - index[:-1] + self.curves.log_jumps(obligors, since, until)

    def _sector_moves(self, instant: int, as_priced: bool) -> Floats:
        """By segment: how far its sector's quotes have moved since an instant, beyond what carries all quotes."""
        if not self.sector.any():
            return np.zeros(len(self.sector))
        obligors, places = self._peers
        series = self.curves.quotes.series
        prefix = "priced" if as_priced else "close"
        bp, time, earlier_bp, earlier_time = (
            series[field][places] for field in ("bp", "time", f"{prefix}_bp", f"{prefix}_time")
        )
        moved = (time > instant) & (earlier_bp > 0) & (bp <= DISTRESS_BP)
        obligors = obligors[moved]
        as_of = self.curves.as_of
        carried = self._drift(obligors, earlier_time[moved], as_of) - self._drift(obligors, time[moved], as_of)
        excess = np.log(bp[moved] / earlier_bp[moved]) - carried
        sector = self.sector[self.curves.holdings.segment[obligors]]
        counts = np.bincount(sector, minlength=len(self.sector) + 1)
        # One name alone says nothing of its sector.
        means = np.bincount(sector, excess, len(counts)) / (counts + 1)
        return np.where((self.sector > 0) & (counts[self.sector] > 1), means[self.sector], 0.0)

    @cached_property
    def _proxy_bp(self) -> Floats:
        """By obligor."""
        curves = self.curves
        holdings = curves.holdings
        hazard = _risk_neutral(holdings.base_hazard, curves.settings.premium)
        factor = curves.fold.now.ensemble.mean_factor(SPREAD_TENOR)[holdings.segment]
        implied = _within_bounds((LIQUIDITY_BP + hazard * (1 - DEFAULT_RECOVERY) / BP) * factor)
        obligors, _ = self._peers
        if not len(obligors):
            return implied
        quoted = curves.implied_hazard[obligors] * (1 - DEFAULT_RECOVERY) / BP
        departure = np.log(_within_bounds(quoted) / implied[obligors])
        middle = np.median(departure)
        departure = np.clip(departure, middle - LARGEST_DEPARTURE, middle + LARGEST_DEPARTURE)
        segment = holdings.segment[obligors]
        effects = np.zeros(len(holdings.segments))
        ratings = _numbered([one.rating for one in holdings.segments])
        for group in (np.ones_like(ratings), ratings, self.sector):
            sums = np.bincount(group[segment], departure - effects[segment], group.max() + 1)
            means = sums / (np.bincount(group[segment], minlength=len(sums)) + PRIOR_PEERS)
            effects += np.where(group > 0, means[group], 0.0)
        return implied * np.exp(effects)[holdings.segment]


def instants_of(days: Floats) -> Ints:
    """Times in days as instants. Days cannot hold every microsecond, so they are rounded up to the millisecond."""
    return np.ceil(days * (DAY / 1000) - 0.01).astype(np.int64) * 1000


def _risk_neutral(hazard: Floats, premium: float | None) -> Floats:
    """The hazards that this premium, or else `default_premium`, makes these physical ones of."""
    if premium is not None:
        return hazard * premium
    half = (hazard - HALF_PREMIUM_HAZARD) / 2
    return half + np.sqrt(half**2 + CALM_PREMIUM * HALF_PREMIUM_HAZARD * hazard)


def _numbered(labels: list[str]) -> Ints:
    numbers = {label: number for number, label in enumerate(sorted({"", *labels}))}
    return np.array([numbers[label] for label in labels], dtype=np.int64)


def _within_bounds(bp: Floats) -> Floats:
    return np.clip(bp, SMALLEST_SPREAD, LARGEST_SPREAD)
