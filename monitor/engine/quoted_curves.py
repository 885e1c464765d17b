"""Where quoted names stand now.

A name's curve is scaled by what has happened since its last quote: the move of the spread index, the jump in the
models' implied spread at each default, and links that have fired. A default's jump gives way as later days' quotes
carry the news into the index, so nothing is counted twice. If none do, it fades over `JUMP_FADE_DAYS`.

A stale quote gives way to the name's own pd where that is worse, over `GIVE_WAY_DAYS`. It never gives way to a better.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from filters.base import SPREAD_TENOR
from filters.numerics.arrays import Flags, Floats, Ints
from monitor.domain.times import DAY
from monitor.engine.fold import Fold
from monitor.engine.holdings import Holdings
from monitor.engine.quotes import QuoteTable
from monitor.engine.timeline import Timeline
from monitor.settings.core import SpreadSettings

JUMP_FADE_DAYS = 30.0
JUMP_MEMORY_DAYS = 180
LARGEST_JUMP = np.log(4.0)
CALM_PREMIUM = 3.0
HALF_PREMIUM_HAZARD = 0.05
"""Without a premium in the settings, the part above 1 falls from `CALM_PREMIUM - 1`, and has halved at this hazard."""
SHORT_END = 1e-6
GIVE_WAY_DAYS = 30.0
_FACTOR_YEARS = np.array([0.0, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0, 30.0, 100.0])
"""Between these horizons, the models' mean factor is interpolated."""


def match_quotes(holdings: Holdings, quotes: QuoteTable) -> Ints:
    """Each obligor's number in the quote table, or -1."""
    matched = np.full(len(holdings.names) + 1, -1)
    keys = map(holdings.fold.key_of, quotes.numbers) if holdings.fold.facts.identifiers else quotes.numbers
    matched[[holdings.numbers.get(key, -1) for key in keys]] = list(quotes.numbers.values())
    return matched[:-1]


@dataclass(frozen=True, eq=False)
class QuotedCurves:
    """Arrays are by obligor."""

    settings: SpreadSettings
    as_of: int
    holdings: Holdings
    quotes: QuoteTable
    quote_number: Ints
    timeline: Timeline
    fold: Fold
    stale_gives_way: bool
    """False under the first rules, by which a quote stood for ever."""

    @cached_property
    def quoted(self) -> Flags:
        return self.quote_number >= 0

    @cached_property
    def quoted_at(self) -> Ints:
        """For a name without quotes, now."""
        return np.append(self.quotes.quoted_at, self.as_of)[self.quote_number]

    @property
    def stale(self) -> Flags:
        return self.as_of - self.quoted_at > self.settings.stale_days * DAY

    @cached_property
    def given_way(self) -> Floats:
        """From 0 to 1: how far the quotes have given way to the name's own pd, if that is worse."""
        overdue = (self.as_of - self.quoted_at) / DAY - self.settings.stale_days
        return np.clip(overdue / GIVE_WAY_DAYS, 0.0, float(self.stale_gives_way))

    @cached_property
    def follows_quotes(self) -> Flags:
        """The quoted names, less those whose quotes have wholly given way: their hazards are as if they had none."""
        if not len(old := np.flatnonzero(self.given_way == 1)):
            return self.quoted
        follows = self.quoted.copy()
        follows[old] = self.risk_neutral_hazard(old, 1.0) / self.premium[old] > self._own_hazard(old, 1.0)
        return follows

    @cached_property
    def drift(self) -> Floats:
        """The multiplier on the quoted curve."""
        return self._index_moves() * np.exp(self.log_jumps(np.arange(len(self.quoted)), self.quoted_at, self.as_of))

    def log_jumps(self, obligors: Ints, since: Ints, until: int) -> Floats:
        """The log of what defaults and links have multiplied each obligor's spreads by, from its time to `until`."""
        rises = self._default_jumps(obligors, since, until)
        for link in self.holdings.fired:
            if link.time <= until:
                rises[(obligors == link.target) & (since < link.time)] += np.log(link.multiplier)
        return rises

    def risk_neutral_hazard(self, obligors: Ints, years: Floats | float) -> Floats:
        """Cumulative, for quoted obligors."""
        return self.quotes.cumulative_hazard(self.quote_number[obligors], years) * self.drift[obligors]

    def physical_hazard(self, obligors: Ints, years: Floats | float) -> Floats:
        """Cumulative, for quoted obligors."""
        hazard = self.risk_neutral_hazard(obligors, years) / self.premium[obligors]
        if len(stale := np.flatnonzero(self.given_way[obligors])):
            own = self._own_hazard(obligors[stale], np.broadcast_to(years, len(obligors))[stale])
            hazard[stale] += self.given_way[obligors[stale]] * np.maximum(own - hazard[stale], 0.0)
        return hazard

    def short_hazard(self, obligors: Ints) -> Floats:
        return self.physical_hazard(obligors, SHORT_END) / SHORT_END

    @cached_property
    def implied_hazard(self) -> Floats:
        """Risk-neutral, averaged to five years; NaN without quotes."""
        hazard = np.full(len(self.quoted), np.nan)
        quoted = np.flatnonzero(self.quoted)
        hazard[quoted] = self.risk_neutral_hazard(quoted, SPREAD_TENOR) / SPREAD_TENOR
        return hazard

    @cached_property
    def premium(self) -> Floats:
        if self.settings.premium is not None:
            return np.full(len(self.quoted), self.settings.premium)
        return default_premium(self.implied_hazard)

    @cached_property
    def _mean_factors(self) -> Floats:
        """By each of `_FACTOR_YEARS`, and by segment."""
        return np.array([self.fold.now.ensemble.mean_factor(years) for years in _FACTOR_YEARS.tolist()])

    def _own_hazard(self, obligors: Ints, years: Floats | float) -> Floats:
        """The cumulative hazard that these obligors would expect without quotes."""
        place = np.interp(years, _FACTOR_YEARS, np.arange(len(_FACTOR_YEARS)))
        below = np.minimum(place.astype(np.int64), len(_FACTOR_YEARS) - 2)
        segment = self.holdings.segment[obligors]
        low = self._mean_factors[below, segment]
        factor = low + (place - below) * (self._mean_factors[below + 1, segment] - low)
        return self.holdings.base_hazard[obligors] * years * factor

    def _index_moves(self) -> Floats:
        index = self.timeline.readings
        if not index or not len(self.quoted_at):
            return np.ones(len(self.quoted))
        days = self.quoted_at // DAY
        oldest = int(days.min())
        now = index[next(reversed(index))].log_index
        level = np.full(self.as_of // DAY - oldest + 1, 0.0)
        end = len(level)
        for day in reversed(index):
            level[max(day - oldest, 0) : end] = index[day].log_index
            if (end := day - oldest) <= 0:
                break
        return np.exp(now - level)[days - oldest]

    def _default_jumps(self, obligors: Ints, since: Ints, until: int) -> Floats:
        """The log of the rise that defaults have given each obligor, from its own time to the instant `until`."""
        index = self.timeline.spread_index
        times = []
        jumps = []
        unabsorbed = 1.0
        for day in range(until // DAY, self.as_of // DAY - JUMP_MEMORY_DAYS, -1):
            if day in self.fold.jumps:
                defaults = self.timeline.defaults[day]
                for default in reversed(defaults):
                    fade = np.exp((default.time - until / DAY) / JUMP_FADE_DAYS)
                    times.append(default.time)
                    jumps.append(self.fold.jumps[day] * (unabsorbed * fade / len(defaults)))
            if day in index and (unabsorbed := unabsorbed * (1 - index[day].coverage)) == 0:
                break
        rises = np.zeros(len(obligors))
        if times:
            # A quote that shares the default's time, as bare dates do, is taken to know of it.
            before = np.flatnonzero(since / DAY < times[0])
            count = np.searchsorted(-np.array(times), -since[before] / DAY, side="left")
            rise = np.minimum(np.cumsum(jumps, axis=0), LARGEST_JUMP)
            rises[before] = rise[count - 1, self.holdings.segment[obligors[before]]]
        return rises


def default_premium(implied_hazard: Floats) -> Floats:
    return 1 + (CALM_PREMIUM - 1) / (1 + implied_hazard / HALF_PREMIUM_HAZARD)
