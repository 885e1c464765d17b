"""The portfolio that a user gives, read under the settings, and what that means for reading the other files."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import msgspec

from monitor.domain.holdings_events import holdings_events
from monitor.domain.portfolio import Portfolio
from monitor.domain.ratings import rating_key
from monitor.engine.replay import EventFile
from monitor.readers.events import encoded, read_event_lines
from monitor.readers.meanings.lookups import rating_table
from monitor.readers.meanings.portfolio import DatedPortfolio, read_dated_portfolios
from monitor.readers.opening import Source, source_name
from monitor.readers.options import ReadOptions
from monitor.settings.document import Settings
from monitor.settings.setup import Setup


def share_ratings(settings: Settings, reading: ReadOptions) -> tuple[Settings, ReadOptions]:
    """Both, with one rating table for portfolios and events: that of `--ratings`, or else that of the settings."""
    if reading.ratings:
        table = dict(rating_table(reading))
        return msgspec.structs.replace(settings, ratings=table), replace(reading, ratings=table)
    own = settings.ratings and {rating_key(rating): pd for rating, pd in settings.ratings.items()}
    return settings, replace(reading, ratings=own)


@dataclass(frozen=True)
class GivenBooks:
    """`setup` has the portfolio of the first date. Where there are several, each is also an event."""

    setup: Setup
    dated: Sequence[DatedPortfolio]

    @classmethod
    def read(cls, source: Source | None, settings: Settings, reading: ReadOptions) -> Self:
        """Reads a file or a frame. Without one, the books are empty."""
        settings, reading = share_ratings(settings, reading)
        dated = [DatedPortfolio(None, Portfolio.of([]))] if source is None else read_dated_portfolios(source, reading)
        return cls(Setup(settings, dated[0].portfolio), dated)

    def holdings_file(self, after: float = -math.inf) -> EventFile:
        """The portfolio's holdings of dates `after` an instant, as a file of events. Without dates, it is empty."""
        dated = ((instant, portfolio) for instant, portfolio in self.dated if instant is not None and instant > after)
        return EventFile("portfolio", encoded(holdings_events(portfolio, instant) for instant, portfolio in dated))

    def reading(self, reading: ReadOptions) -> ReadOptions:
        """The options for reading events about these books."""
        texts = (chain(portfolio.name, *portfolio.identifiers) for _, portfolio in self.dated)
        held = dict.fromkeys(chain(*texts, self.setup.settings.names.aliases))
        return replace(share_ratings(self.setup.settings, reading)[1], held=list(held))

    def event_files(self, sources: Iterable[Source], reading: ReadOptions) -> list[EventFile]:
        """The files or frames as events about these books, without the portfolio's own holdings."""
        options = self.reading(reading)
        return [EventFile(source_name(source), read_event_lines(source, options)) for source in sources]
