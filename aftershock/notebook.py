"""A monitor in the caller's own thread, with no broker and no database."""

import math
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from filters.numerics.arrays import Floats
from monitor.domain.errors import InputError
from monitor.domain.portfolio import MAIN
from monitor.domain.times import parse_instant
from monitor.engine.given_books import GivenBooks
from monitor.engine.replay import EventFile, RejectCollector, Replay, play_files
from monitor.ingest.batch import RejectedRecord
from monitor.ingest.decoder import Decoder
from monitor.readers.options import ReadOptions
from monitor.settings.loading import load_settings, settings_from

Rows = Iterable[Mapping[str, Any]]


class Reject(NamedTuple):
    """An event that could not be used. `position` counts from 1: the line of a file, or the place in a list."""

    source: str
    position: int
    cause: str
    record: str


class LossDistribution(NamedTuple):
    """Ascending losses and their probabilities, with the models mixed by weight."""

    losses: Floats
    probabilities: Floats


class Monitor:
    """A monitor that gives the same numbers as `aftershock replay`, an event at a time.

    Args:
        portfolio: The books: a file, a list of dicts or a pandas DataFrame, with the columns `name`, `exposure`, `pd`
            and `lgd`, or others that `aftershock check` accepts. One with several dates is dated holdings.
        settings: A TOML file, or a dict of the same shape. Unset, every setting has its default. `AFTERSHOCK_*`
            variables are not read.
        **reading: How to read the portfolio, by the names of the commands' file flags, as in `set="rating=BBB"`.

    Raises:
        InputError: The portfolio or the settings cannot be used. The message names the place and the cause.

    >>> book = [{"name": "ACME", "exposure": 100, "pd": 0.05, "lgd": 0.6}]
    >>> monitor = Monitor(book, {"start": "2020-01-01", "models": {"gamma_frailty": {"shape": 2}}})
    >>> monitor.feed({"type": "default", "time": "2020-01-01", "name": "Other Corp"})
    []
    >>> monitor.report()["models"]["gamma_frailty"]["factor"]
    1.5
    """

    def __init__(
        self, portfolio: str | Path | Rows, settings: str | Path | Mapping[str, Any] | None = None, **reading: Any
    ) -> None:
        given = settings_from(settings) if isinstance(settings, Mapping) else load_settings(settings, {})
        self._books = GivenBooks.read(portfolio, given, ReadOptions(**reading))
        self._replay = Replay(self._books.setup)
        self._played_until = -math.inf
        """The time up to which a portfolio's dated holdings have been played."""

    def feed(self, events: Mapping[str, Any] | Rows) -> list[Reject]:
        """Take events, in any order of time.

        Args:
            events: One event as a dict with the fields of its JSON form, a list of them, or a DataFrame. A frame
                without a `type` column is read as a file would be.

        Returns:
            The events that were rejected. The others have been applied.
        """
        if not isinstance(events, Mapping) and "type" not in getattr(events, "columns", ["type"]):
            return self.feed_files(events)
        values = [_as_json(event) for event in ([events] if isinstance(events, Mapping) else _records(events))]
        # Holdings come whole here, however large, since there is no broker to send them through.
        sizes = (len(value) for value in values if b'"holdings"' in value)
        batches = Decoder(self._replay.setup, record_bytes=max(sizes, default=0)).records(
            "feed", range(1, len(values) + 1), values
        )
        return _rejects(reject for batch in batches for reject in self._replay.apply(batch))

    def feed_files(self, *paths: str | Path | Rows, until: str | date | None = None, **reading: Any) -> list[Reject]:
        """Take files of events, as `aftershock replay` does.

        Args:
            *paths: JSON Lines, or tables of events, as files or as DataFrames.
            until: An ISO 8601 time or a date. Later events are left out, and the monitor's time moves up to it.
            **reading: How to read the files, as for the portfolio.

        Returns:
            The events that were rejected. The others have been applied.
        """
        try:
            end = None if until is None else parse_instant(str(until))
        except ValueError as error:
            raise InputError(f"until: {error}") from None
        collector = RejectCollector()
        self._play(self._books.event_files(paths, ReadOptions(**reading)), end, collector)
        return _rejects(collector.rejects)

    def report(self, market: str = MAIN) -> dict[str, Any]:
        """The models' beliefs and every book's figures now, as `aftershock replay --json` prints them.

        Args:
            market: One of the settings' `[markets]`, or the main one.
        """
        self._catch_up()
        return self._replay.report(market)

    def loss_distribution(self, book: str = MAIN, horizon: str = "1y") -> LossDistribution:
        """The distribution of a book's loss from defaults.

        Args:
            book: A value of the portfolio's `book` column.
            horizon: One of the settings' `risk.horizons`.
        """
        self._catch_up()
        horizons = self._replay.assessed(self._replay.setup.market_of_book(book)).results(book).horizons
        if horizon not in horizons:
            raise InputError(f"{horizon!r} is not among risk.horizons, which are {', '.join(horizons)}")
        return LossDistribution(horizons[horizon].losses.copy(), horizons[horizon].probabilities.copy())

    def _play(self, files: list[EventFile], until: int | None, collector: RejectCollector | None = None) -> None:
        """Plays the files, beside the portfolio's dated holdings that have not been played."""
        play_files(self._replay, [self._books.holdings_file(self._played_until), *files], until, collector)
        self._played_until = max(self._played_until, math.inf if until is None else until)

    def _catch_up(self) -> None:
        """Plays the dated holdings: all of them, or once `until` has been used, those up to the monitor's time."""
        if len(self._books.dated) > 1 and self._played_until < math.inf:
            now = max(self._replay.facts(market).latest or 0 for market in self._replay.setup.markets)
            if now != self._played_until:
                self._play([], None if self._played_until == -math.inf else now)


def _rejects(records: Iterable[RejectedRecord]) -> list[Reject]:
    return [Reject(record.source, record.offset, record.cause, record.record) for record in records]


def _records(table: Any) -> Rows:
    return table.to_dict("records") if hasattr(table, "to_dict") else table


def _as_json(event: Any) -> bytes:
    return msgspec.json.encode(event, enc_hook=_plain)


def _plain(value: Any) -> Any:
    """For numpy's and pandas' own kinds of numbers and times."""
    if isinstance(value, datetime) or str(getattr(value, "dtype", "")).startswith("datetime"):
        return str(value)
    return value.item() if hasattr(value, "item") else str(value)
