"""A monitor in the caller's own thread, with no broker and no database."""

import math
import warnings
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from filters.numerics.arrays import Floats
from filters.numerics.cores import on_cores
from monitor.alerts.limits import limit_use
from monitor.desk.flat import change_rows, explanations, figure_rows, flat_stress_rows
from monitor.desk.names import name_columns
from monitor.desk.paging import rows_at
from monitor.desk.stress import Stress, stress_outcome
from monitor.desk.view import BookView
from monitor.domain.errors import InputError
from monitor.domain.figures import AVERAGE
from monitor.domain.portfolio import MAIN
from monitor.domain.times import format_instant, parse_instant, to_datetime
from monitor.engine.assessment import AssessedState
from monitor.engine.given_books import GivenBooks
from monitor.engine.kept_events import PERIODS, KeptEvents
from monitor.engine.replay import EventFile, RejectCollector, Replay, play_files
from monitor.ingest.batch import RejectedRecord
from monitor.ingest.decoder import Decoder
from monitor.readers.options import ReadOptions
from monitor.settings.loading import load_settings, settings_from

Rows = Iterable[Mapping[str, Any]]
Table = list[dict[str, Any]]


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

    Its tables are lists of flat dicts, which `pandas.DataFrame` takes as they are.

    Args:
        portfolio: The books: a file, a list of dicts or a pandas DataFrame, with the columns `name`, `exposure`, `pd`
            and `lgd`, or others that `aftershock check` accepts. One with several dates is dated holdings.
        settings: A TOML file, or a dict of the same shape. Unset, every setting has its default. `AFTERSHOCK_*`
            variables are not read.
        keep_events: Whether to keep what is fed in memory, at about 70 bytes a quote. `history` and `explain` need it.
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
        self,
        portfolio: str | Path | Rows,
        settings: str | Path | Mapping[str, Any] | None = None,
        *,
        keep_events: bool = True,
        **reading: Any,
    ) -> None:
        given = settings_from(settings) if isinstance(settings, Mapping) else load_settings(settings, {})
        self._books = GivenBooks.read(portfolio, given, ReadOptions(**reading))
        self._replay = Replay(self._books.setup)
        self._sink = KeptEvents(self._replay) if keep_events else self._replay
        self._before_last_feed = 0
        """How many batches had been kept by then."""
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
        self._mark_feed()
        return _rejects(reject for batch in batches for reject in self._sink.apply(batch))

    def feed_files(self, *paths: str | Path | Rows, until: str | date | None = None, **reading: Any) -> list[Reject]:
        """Take files of events, as `aftershock replay` does.

        Args:
            *paths: JSON Lines, or tables of events, as files or as DataFrames.
            until: An ISO 8601 time or a date. Later events are left out, and the monitor's time moves up to it.
            **reading: How to read the files, as for the portfolio.

        Returns:
            The events that were rejected. The others have been applied.
        """
        end = _instant("until", until)
        collector = RejectCollector()
        self._mark_feed()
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
        horizons = self._assessed(self._replay.setup.market_of_book(book)).results(book).horizons
        if horizon not in horizons:
            raise InputError(f"{horizon!r} is not among risk.horizons, which are {', '.join(horizons)}")
        return LossDistribution(horizons[horizon].losses.copy(), horizons[horizon].probabilities.copy())

    def figures(self, market: str = MAIN) -> Table:
        """Every book's figures now: `as_of`, `book`, `measure`, `horizon`, `level`, `model` and `value`.

        The published figures have the model `average`.
        """
        return _figures(self._assessed(market))

    def names(self, book: str = MAIN, horizon: str | None = None, level: float | None = None) -> Table:
        """A book's living names, with the columns of the dashboard's table, largest ES contribution first.

        Args:
            book: A book or a total.
            horizon: One of the settings' `risk.horizons`. Unset: the longest.
            level: One of the settings' `risk.levels`. Unset: the first.
        """
        now = self._assessed(self._replay.setup.market_of_book(book))
        view = BookView(now.state, now.results(book), horizon, level)
        return rows_at(name_columns(view), np.argsort(-view.es_contribution, kind="stable"))

    def limits(self, market: str = MAIN) -> Table:
        """Each book's use of the settings' limits, with its `status`: ok, warning or breach."""
        now = self._assessed(market)
        return [dict(row) for results in now.all_results().values() for row in limit_use(now.state, results)]

    def history(self, every: str = "day", market: str = MAIN) -> Table:
        """The published `figures` at the end of each period that has events. A late event counts on its own day.

        Args:
            every: `day`, `week` or `month`. Each period costs about as much as one `report`.
            market: One of the settings' `[markets]`, or the main one.
        """
        if every not in PERIODS:
            raise InputError(f"every must be one of {', '.join(PERIODS)}, not {every!r}")
        self._catch_up()
        ends = self._kept.period_ends(market, PERIODS[every])
        return [row for end in ends for row in _figures(end) if row.pop("model") == AVERAGE]

    def explain(self, since: str | date | None = None, market: str = MAIN) -> Table:
        """Why each book's figures changed: `before`, `after`, `change`, and a column for each cause, which sum to it.

        Args:
            since: An ISO 8601 time or a date, as for `until`. Unset: just before the last `feed` or `feed_files`.
            market: One of the settings' `[markets]`, or the main one.
        """
        now = self._assessed(market)
        start = _instant("since", since)
        if start is not None and start > now.state.as_of:
            raise InputError(f"since is later than the monitor, which is as of {format_instant(now.state.as_of)}")
        before = self._kept.after(market, self._before_last_feed) if start is None else self._kept.until(market, start)
        explained = explanations(before, now, now.state.books)
        return [row for book, one in explained.items() for row in change_rows(now.results(book), one)]

    def stress(self, scenario: str | None = None, *, market: str = MAIN, **terms: Any) -> Table:
        """Each book's figures before and after a stress, as `explain` gives them. The monitor stays as it was.

        A book that has something to value also gets a row `stress_pnl`. Where the stress does less than it may seem
        to, a warning says so.

        Args:
            scenario: The name of one of the settings' `[scenarios]`.
            market: One of the settings' `[markets]`, or the main one.
            **terms: Those of a scenario: `trades`, `downgrades`, `defaults`, `index_fall`, `regime` and `widen`. Also
                `events`, of any kind, and `books`, to report on these alone.
        """
        try:
            request = msgspec.json.decode(_as_json({"scenario": scenario, **terms}), type=Stress)
        except msgspec.ValidationError as error:
            raise InputError(f"stress: {error}") from None
        outcome = stress_outcome(self._assessed(market), request)
        for reject in outcome.report["rejects"]:
            raise InputError(f"events[{reject['event'] - 1}]: {reject['cause']}")
        for note in outcome.report["notes"]:
            warnings.warn(note, stacklevel=2)
        return flat_stress_rows(outcome)

    @property
    def _kept(self) -> KeptEvents:
        if not isinstance(self._sink, KeptEvents):
            raise InputError("this monitor has no past, since it was made with keep_events=False")
        return self._sink

    def _mark_feed(self) -> None:
        self._before_last_feed = len(self._sink.batches) if isinstance(self._sink, KeptEvents) else 0

    def _assessed(self, market: str) -> AssessedState:
        self._catch_up()
        return self._replay.assessed(market)

    def _play(self, files: list[EventFile], until: int | None, collector: RejectCollector | None = None) -> None:
        """Plays the files, beside the portfolio's dated holdings that have not been played."""
        play_files(self._sink, [self._books.holdings_file(self._played_until), *files], until, collector)
        self._played_until = max(self._played_until, math.inf if until is None else until)

    def _catch_up(self) -> None:
        """Plays the dated holdings: all of them, or once `until` has been used, those up to the monitor's time."""
        if len(self._books.dated) > 1 and self._played_until < math.inf:
            now = max(self._replay.facts(market).latest or 0 for market in self._replay.setup.markets)
            if now != self._played_until:
                self._play([], None if self._played_until == -math.inf else now)


def _figures(assessed: AssessedState) -> Table:
    time = {"as_of": to_datetime(assessed.state.as_of)}
    by_book = on_cores(lambda book: figure_rows(assessed.results(book)), list(assessed.state.books))
    return [time | row for rows in by_book for row in rows]


def _instant(argument: str, time: str | date | None) -> int | None:
    try:
        return None if time is None else parse_instant(str(time))
    except ValueError as error:
        raise InputError(f"{argument}: {error}") from None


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
