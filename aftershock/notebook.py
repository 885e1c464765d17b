"""A monitor in the caller's own thread, with no broker and no database."""

from collections.abc import Iterable, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from filters.numerics.arrays import Floats
from monitor.domain.errors import InputError
from monitor.domain.portfolio import MAIN
from monitor.domain.times import parse_instant
from monitor.engine.replay import Replay, batches_by_day
from monitor.ingest.batch import Batch
from monitor.ingest.decoder import Decoder
from monitor.readers.meanings.portfolio import portfolio_from_records, read_portfolio
from monitor.readers.options import ReadOptions
from monitor.settings.loading import load_settings, settings_from
from monitor.settings.setup import Setup

Records = Iterable[Mapping[str, Any]]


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
    """The same numbers as `aftershock replay`, an event at a time.

    >>> book = [{"name": "ACME", "exposure": 100, "pd": 0.05, "lgd": 0.6}]
    >>> monitor = Monitor(book, {"start": "2020-01-01", "models": {"gamma_frailty": {"shape": 2}}})
    >>> monitor.feed({"type": "default", "time": "2020-01-01", "name": "Other Corp"})
    []
    >>> monitor.report()["models"]["gamma_frailty"]["factor"]
    1.5
    """

    def __init__(
        self, portfolio: str | Path | Records, settings: str | Path | Mapping[str, Any] | None = None, **reading: Any
    ) -> None:
        """Each is a file, or its content: rows or a pandas DataFrame, and a dict. `reading` takes the file flags."""
        options = ReadOptions(**reading)
        if isinstance(portfolio, str | Path):
            books = read_portfolio(portfolio, options)
        else:
            books = portfolio_from_records(_records(portfolio), options)
        setup = Setup(settings_from(settings) if isinstance(settings, Mapping) else load_settings(settings, {}), books)
        self._replay = Replay(setup)

    def feed(self, events: Mapping[str, Any] | Records) -> list[Reject]:
        """Take one event or many, shaped as in JSON, and return those that were rejected."""
        values = [_as_json(event) for event in ([events] if isinstance(events, Mapping) else _records(events))]
        return self._apply(Decoder(self._replay.setup).records("feed", range(1, len(values) + 1), values))

    def feed_files(self, *paths: str | Path, until: str | date | None = None, **reading: Any) -> list[Reject]:
        """Take files of events as `replay` does. With `until`, later events are left out and time moves up to it."""
        try:
            end = None if until is None else parse_instant(str(until))
        except ValueError as error:
            raise InputError(f"until: {error}") from None
        days = batches_by_day(Decoder(self._replay.setup, until=end), paths, ReadOptions(**reading))
        rejects = self._apply(batch for _, batch in days)
        if end is not None:
            self._replay.advance(end)
        return rejects

    def report(self, market: str = MAIN) -> dict[str, Any]:
        return self._replay.report(market)

    def loss_distribution(self, book: str = MAIN, horizon: str = "1y") -> LossDistribution:
        _, risks = self._replay.assessed(self._replay.setup.market_of_book(book))
        if book not in risks:
            raise InputError(f"there is no book {book!r}; the books are {', '.join(risks)}")
        if horizon not in risks[book]:
            raise InputError(f"{horizon!r} is not among risk.horizons, which are {', '.join(risks[book])}")
        risk = risks[book][horizon]
        return LossDistribution(risk.losses.copy(), risk.probabilities.copy())

    def _apply(self, batches: Iterable[Batch]) -> list[Reject]:
        rejects = (reject for batch in batches for reject in self._replay.apply(batch))
        return [Reject(reject.source, reject.offset, reject.cause, reject.record) for reject in rejects]


def _records(table: Any) -> Records:
    return table.to_dict("records") if hasattr(table, "to_dict") else table


def _as_json(event: Any) -> bytes:
    return msgspec.json.encode(event, enc_hook=_plain)


def _plain(value: Any) -> Any:
    """For numpy's and pandas' own kinds of numbers and times."""
    if isinstance(value, datetime) or str(getattr(value, "dtype", "")).startswith("datetime"):
        return str(value)
    return value.item() if hasattr(value, "item") else str(value)
