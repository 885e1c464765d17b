"""The universe outside the books, as its feed of defaults shows it: how large it is, and when the feed was down.

Its base hazard on a day is a weighted count of the defaults so far over the weighted time that the feed has run. The
last two years or so weigh less than those before, since they are what the models are to judge: a year at four times
the usual rate is then a crisis, and a steady rate never is.

A silence far longer than the recent gaps between defaults is an *outage*. It is missing data from its first day on, so
the filters go back and take it out once it is seen to be one.

>>> weekly = dict.fromkeys(range(0, 1000, 7), 1)
>>> round(OutsideFeed.of(weekly).hazard(1000))
51
>>> OutsideFeed.of(weekly).until(1100).outages
(Outage(first_day=995, end=None),)
"""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple, Self

from filters.evidence import DAYS_PER_YEAR

HEAD_START = 7.0
"""In days. A feed is taken to have run so long before its first default, so that a few at once are not a huge rate."""
MEMORY = 20 * DAYS_PER_YEAR
RECENT = 2 * DAYS_PER_YEAR
RECENT_DISCOUNT = 0.8
"""A day weighs `exp(-age / MEMORY) - RECENT_DISCOUNT exp(-age / RECENT)`."""
PATIENCE = 8.0
"""A silence of so many mean gaps is an outage. A steady feed has one in about 800 gaps."""
LEAST_PATIENCE = 14.0
"""In days. No feed is taken for dead over a holiday."""
GAPS_REMEMBERED = 20
FEWEST_FEED_DAYS = 5


class Outage(NamedTuple):
    """The days from `first_day` up to `end`, on which a default came again. `end` is None while it lasts."""

    first_day: int
    end: int | None


class _FadedCounts(NamedTuple):
    """Defaults and days of feed, each faded over `MEMORY` and over `RECENT`."""

    defaults: float = 0.0
    recent_defaults: float = 0.0
    days: float = HEAD_START
    recent_days: float = HEAD_START

    def after(self, days: int, defaults: int = 0) -> "_FadedCounts":
        lost = -math.expm1(-days / MEMORY)
        recent_lost = -math.expm1(-days / RECENT)
        return _FadedCounts(
            self.defaults * (1 - lost) + defaults,
            self.recent_defaults * (1 - recent_lost) + defaults,
            self.days + lost * (MEMORY - self.days),
            self.recent_days + recent_lost * (RECENT - self.recent_days),
        )

    @property
    def yearly_rate(self) -> float:
        defaults = self.defaults - RECENT_DISCOUNT * self.recent_defaults
        return DAYS_PER_YEAR * defaults / (self.days - RECENT_DISCOUNT * self.recent_days)


class _Sign(NamedTuple):
    """A day on which the feed was known to be alive."""

    day: int
    tally: _FadedCounts
    patience: float
    """The days of silence after it that are not yet an outage."""
    silenced: bool = False
    """Whether an outage follows it."""


class OutsideFeed(NamedTuple):
    """The feed of defaults of names in no book."""

    counts: Mapping[int, int]
    """By day."""
    given: float | None
    """The base hazard that the settings give, or None if it is learnt."""
    signs: tuple[_Sign, ...]

    @classmethod
    def of(cls, counts: Mapping[int, int], given: float | None = None, start: int = 0) -> Self:
        """Give the feed as of its last default. With a `given` base hazard, it is expected from the day `start`."""
        gaps = deque([DAYS_PER_YEAR / given if given else HEAD_START], GAPS_REMEMBERED)
        days = {start: 0, **counts} if given else counts
        signs: list[_Sign] = []
        for day, count in sorted(days.items()):
            if not signs:  # The day that opens a feed ends no gap, and so says nothing of the rate.
                tally = _FadedCounts()
            elif (gap := day - signs[-1].day) > signs[-1].patience:
                signs[-1] = signs[-1]._replace(silenced=True)
                gaps.append(signs[-1].patience)
                tally = signs[-1].tally
            else:
                gaps.append(gap)
                tally = signs[-1].tally.after(gap, count)
            signs.append(_Sign(day, tally, max(PATIENCE * sum(gaps) / len(gaps), LEAST_PATIENCE)))
        return cls(counts, given, tuple(signs))

    def until(self, today: int) -> Self:
        """Give the feed with nothing more by this day."""
        if not self.signs or (silenced := today - self.signs[-1].day > self.signs[-1].patience) == self.is_down:
            return self
        return self._replace(signs=(*self.signs[:-1], self.signs[-1]._replace(silenced=silenced)))

    @property
    def first_day(self) -> int | None:
        """The day on which the feed began, lone defaults long before it aside. None if it has not."""
        return max((sign.day for sign in self.signs if not sign.tally.defaults), default=None)

    @property
    def is_down(self) -> bool:
        return bool(self.signs) and self.signs[-1].silenced

    @property
    def is_missed(self) -> bool:
        """Whether a real feed is down: one that the settings expect, or that was more than a few stray defaults."""
        return self.is_down and (len(self.counts) >= FEWEST_FEED_DAYS if self.given is None else self.given > 0)

    @property
    def outages(self) -> tuple[Outage, ...]:
        ends = [*(sign.day for sign in self.signs[1:]), None]
        return tuple(Outage(sign.day + 1, end) for sign, end in zip(self.signs, ends, strict=False) if sign.silenced)

    def hazard(self, day: int) -> float:
        """Give the base hazard of the names that the feed speaks for on a day: 0 in an outage."""
        place = bisect_right(self.signs, day, key=lambda sign: sign.day)
        if not place:
            return self.given or 0.0
        sign = self.signs[place - 1]
        if sign.silenced and day > sign.day:
            return 0.0
        return sign.tally.after(day - sign.day).yearly_rate if self.given is None else self.given
