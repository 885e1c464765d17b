"""The report's tables of figures and of their moves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from monitor.desk.attribution import CAUSES
from monitor.desk.explanation import Explanation
from monitor.desk.flat import change_rows, figure_rows
from monitor.desk.view import BookView
from monitor.domain.figures import AVERAGE, MEASURES
from monitor.domain.money import format_money
from monitor.engine.assessment import AssessedState
from monitor.engine.report import Document
from monitor.morning.table import CellKind, ReportColumn, ReportTable

BOOKS_ABREAST = 6
NAMES_SHOWN = 5
BOOK = ReportColumn("book", "Book")
AT_A_GLANCE = ("exposure", "expected_loss", "var", "es", "realized_loss", "spread_var", "spread_pnl", "cs01")
MOVES_PRINTED = ("expected_loss", "var", "es", "spread_value", "spread_var")

_FIGURE = ReportColumn("figure", "Figure")
_KEYS = [
    ReportColumn("measure", "Measure"),
    ReportColumn("horizon", "Horizon"),
    ReportColumn("level", "Level", "probability"),
]
_ENDS = [ReportColumn("before", "Before", "money"), ReportColumn("after", "Now", "money")]
_CHANGE = ReportColumn("change", "Change", "change")
_CAUSE_HEADERS = {"realized_defaults": "Defaulted names leave"}


@dataclass(frozen=True)
class ReportedBook:
    """A book or a total. `view` is at the longest horizon and the first level, which the page leads with."""

    assessed: AssessedState
    view: BookView
    depth: int
    explanation: Explanation | None

    @property
    def name(self) -> str:
        return self.view.book.name

    @property
    def label(self) -> Document:
        return {"book": self.name, "is_total": self.name in self.view.state.setup.totals}

    def figures(self) -> list[Document]:
        return [
            row | {"figure": figure_title(row), "kind": _kind(row["measure"])} for row in figure_rows(self.view.results)
        ]

    def changes(self) -> list[Document]:
        rows = change_rows(self.view.results, self.explanation) if self.explanation else []
        return [row | {"figure": figure_title(row)} for row in rows]

    def leading(self, rows: Sequence[Document], measures: Sequence[str]) -> list[Document]:
        """One row for each of these measures that has any: at the view's horizon, or else at the measure's first."""
        found = []
        for measure in measures:
            own = [row for row in rows if row["measure"] == measure and row.get("model", AVERAGE) == AVERAGE]
            own = [row for row in own if row["level"] in (None, self.view.level)]
            found += ([row for row in own if row["horizon"] == self.view.horizon] or own)[:1]
        return found


def figure_title(row: Document) -> str:
    """A figure in words.

    >>> figure_title({"measure": "var", "horizon": "1y", "level": 0.999})
    'VaR, 1y 99.9%'
    """
    title = MEASURES[row["measure"]].title
    where = " ".join(filter(None, [row["horizon"], row["level"] and f"{row['level'] * 100:.10g}%"]))
    return title[0].upper() + title[1:] + (f", {where}" if where else "")


def _kind(measure: str) -> CellKind:
    return "money" if MEASURES[measure].is_money else "share" if measure.endswith("_share") else "number"


def at_a_glance(books: Sequence[ReportedBook], limits: Sequence[Document]) -> ReportTable:
    rows = []
    columns: dict[str, list[ReportColumn]] = {measure: [] for measure in AT_A_GLANCE}
    for book in books:
        row = book.label | {"depth": book.depth}
        for figure in book.leading(book.figures(), AT_A_GLANCE):
            row[figure["figure"]] = figure["value"]
            columns[figure["measure"]].append(ReportColumn(figure["figure"], figure["figure"], "money"))
        for change in book.leading(book.changes(), ["var"]):
            row["change"] = change["change"]
            columns["var"].append(ReportColumn("change", "Change in VaR", "change"))
        if own := [limit for limit in limits if limit["book"] == book.name]:
            row |= {"use": max(limit["use"] for limit in own), "status": own[0]["status"]}
        rows.append(row)
    figures = dict.fromkeys(column for group in columns.values() for column in group)
    note = "VaR and ES are of loss from defaults, unless they say spread. A total nets its books by name."
    return ReportTable("Books", note, [BOOK, *figures, ReportColumn("use", "Highest limit use", "share")], rows)


def moves(books: Sequence[ReportedBook], *, every_figure: bool) -> ReportTable:
    """Without `every_figure`, it has the leading ones, and only the causes that moved any."""
    rows = [
        book.label | row
        for book in books
        for row in (book.changes() if every_figure else book.leading(book.changes(), MOVES_PRINTED))
    ]
    causes = [
        ReportColumn(cause, _CAUSE_HEADERS.get(cause, cause.replace("_", " ").capitalize()), "change")
        for cause in CAUSES
        if every_figure or any(row[cause] for row in rows)
    ]
    columns = [BOOK, _FIGURE, *(_KEYS if every_figure else []), *_ENDS, _CHANGE, *causes]
    note = "The causes sum to the change. An effect that needs two causes is counted under the one further right."
    return ReportTable("Moves and their causes", note, columns, rows, "There is no earlier state to compare with.")


def happenings(books: Sequence[ReportedBook]) -> ReportTable:
    rows = [
        {"book": book.name, "what": what, "names": names}
        for book in books
        if book.explanation
        for what, names in _happenings(book.explanation)
    ]
    columns = [BOOK, ReportColumn("what", "What"), ReportColumn("names", "The largest", "sentence")]
    return ReportTable("What happened", "", columns, rows, "No defaults, trades, rating changes or hazard moves.")


def _happenings(explanation: Explanation) -> Iterator[tuple[str, str]]:
    headline: Any = explanation["headline"]
    kinds: dict[str, tuple[str, Any]] = {
        "defaults": ("Defaults", lambda one: f"loss {format_money(one['loss'])}"),
        "retractions": ("Defaults retracted", lambda one: f"loss {format_money(one['loss'])}"),
        "bought": ("Bought", lambda one: format_money(one["change"])),
        "sold": ("Sold", lambda one: format_money(-one["change"])),
        "rerated": ("Rating changes", lambda one: f"{one['rating_before'] or 'none'} to {one['rating'] or 'none'}"),
        "movers": ("Hazard moves", lambda one: f"{one['hazard_before']:.2%} to {one['hazard']:.2%}"),
    }
    for kind, (title, describe) in kinds.items():
        if shown := headline[kind][:NAMES_SHOWN]:
            more = headline["counts"].get(kind, len(shown)) - len(shown)
            names = "; ".join(f"{one['name']} ({describe(one)})" for one in shown)
            yield title, names + (f"; and {more:,} more" if more else "")


def figures_by_row(books: Sequence[ReportedBook]) -> ReportTable:
    """Every figure, each model's included, as one row."""
    columns = [BOOK, _FIGURE, *_KEYS, ReportColumn("model", "Model"), ReportColumn("value", "Value", "number")]
    note = f"The published figures have the model `{AVERAGE}`."
    return ReportTable("All figures", note, columns, [row for book in books for row in book.figures()])


def figures_by_book(books: Sequence[ReportedBook]) -> list[ReportTable]:
    """Every published figure, with as many books side by side as a page takes."""
    tables = []
    order = list(MEASURES)
    for first in range(0, len(books), BOOKS_ABREAST):
        columns = [_FIGURE]
        rows: dict[tuple[Any, ...], Document] = {}
        for place, book in enumerate(books[first : first + BOOKS_ABREAST]):
            columns.append(ReportColumn(str(place), book.name, "number"))
            for row in book.figures():
                if row["model"] == AVERAGE:
                    key = order.index(row["measure"]), row["horizon"], row["level"]
                    rows.setdefault(key, {"figure": row["figure"], "kind": row["kind"]})[str(place)] = row["value"]
        tables.append(ReportTable("All figures", "", columns, [rows[key] for key in sorted(rows, key=lambda k: k[0])]))
    return [*tables[:1], *(replace(table, title="All figures, continued") for table in tables[1:])]
