"""What the morning report says."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta

from monitor.alerts.register import AlertQuery, AlertRow, list_alerts
from monitor.archive.archive import Archive
from monitor.desk.flat import explanations
from monitor.desk.outline import outline
from monitor.desk.paging import LARGEST_PAGE
from monitor.desk.view import BookView
from monitor.domain.times import to_datetime
from monitor.engine.report import Document
from monitor.engine.state import MarketState
from monitor.morning import figures, oversight
from monitor.morning.comparison import Comparison, stored_comparisons
from monitor.morning.figures import ReportedBook
from monitor.morning.table import MorningReport
from storage.alerts import readable_time

NAMES_PRINTED = 10
NAMES_IN_WORKBOOK = 1_000
LIMITS_NAMED = 8
OLD_AFTER = timedelta(days=4)
"""Longer than a long weekend."""


def stored_report(
    archive: Archive, as_of: datetime | None = None, since: datetime | None = None, *, simulated: bool = False
) -> MorningReport:
    """The report on a database, between the times of `stored_comparisons`. Only one of now lists the open alerts."""
    comparisons = stored_comparisons(archive, as_of, since)
    alerts = None if as_of else list_alerts(archive.repository, AlertQuery(limit=LARGEST_PAGE))["rows"]
    return morning_report(comparisons, alerts, simulated=simulated)


def morning_report(
    comparisons: Sequence[Comparison], alerts: Sequence[AlertRow] | None = None, *, simulated: bool = False
) -> MorningReport:
    """The report on some markets. `alerts` are the open ones, or None where they are not known."""
    books = [book for comparison in comparisons for book in _books(comparison)]
    states = [comparison.now.state for comparison in comparisons]
    limits = oversight.limits(books)
    glance = figures.at_a_glance(books, limits.rows)
    topmost = [book for book in books if book.depth == 0]
    watched = [limits, *([] if alerts is None else [oversight.open_alerts(alerts)])]
    rest = [
        oversight.scenarios(books),
        oversight.data_quality(books),
        oversight.data_notices(states),
        oversight.inputs(states),
    ]
    made = f"Made {readable_time(datetime.now(UTC))}. Money is in the portfolio's currency."
    return MorningReport(
        day=f"{to_datetime(max(state.as_of for state in states)):%Y-%m-%d}",
        heading=[*(_period(one, named=len(states) > 1) for one in comparisons), made],
        attention=[*(["The data are simulated."] if simulated else []), *_attention(states, limits.rows, alerts or [])],
        printed=[
            glance,
            *watched,
            figures.moves(books, every_figure=False),
            figures.happenings(topmost),
            oversight.names_to_watch(topmost, NAMES_PRINTED),
            *rest,
            *figures.figures_by_book(books),
        ],
        sheets=[
            glance,
            *watched,
            figures.moves(books, every_figure=True),
            figures.happenings(books),
            oversight.names_to_watch(books, NAMES_IN_WORKBOOK),
            *rest,
            figures.figures_by_row(books),
        ],
    )


def _books(comparison: Comparison) -> list[ReportedBook]:
    now, before = comparison
    depths = outline(now.state)
    explained = explanations(before, now, depths) if before else {}
    return [
        ReportedBook(now, BookView(now.state, now.results(book)), depth, explained.get(book))
        for book, depth in depths.items()
    ]


def _period(comparison: Comparison, *, named: bool) -> str:
    now, before = comparison
    start = f"Market {now.state.market}: figures" if named else "Figures"
    since = f", with moves since {readable_time(to_datetime(before.state.as_of))}" if before else ""
    return f"{start} as of {readable_time(to_datetime(now.state.as_of))}{since}."


def _attention(states: Sequence[MarketState], limits: Sequence[Document], alerts: Sequence[AlertRow]) -> Iterator[str]:
    """What a reader who stops after the first lines must know."""
    for state in states:
        if (age := datetime.now(UTC) - to_datetime(state.as_of)) > OLD_AFTER:
            yield f"The figures of market {state.market} are {age.days:,} days old."
    tripped = [row for row in limits if row["status"] != "ok"]
    for row in tripped[:LIMITS_NAMED]:
        figure = row["title"] + (f" of {row['of']}" if row["of"] else "")
        yield f"{row['status'].capitalize()} in book {row['book']}: {figure} is at {row['use']:.0%} of its limit."
    counts = {
        "More limits at a warning or a breach": len(tripped[LIMITS_NAMED:]),
        "Open alerts that nobody has acknowledged": sum(not alert["acknowledged_at"] for alert in alerts),
        "Data notices that bear on the figures": sum(len(state.notices) for state in states),
        "Events rejected since the start": sum(state.counts.rejected for state in states),
    }
    yield from (f"{what}: {count:,}." for what, count in counts.items() if count)
