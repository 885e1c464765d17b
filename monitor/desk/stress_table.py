"""A stress as rows, for a spreadsheet."""

from collections.abc import Iterator
from functools import reduce
from typing import Any, TypedDict

from monitor.desk.attribution import Cause
from monitor.desk.stress import StressOutcome
from monitor.domain.figures import AVERAGE, Figure, figures_of
from monitor.engine.report import Timestamp


class StressFigure(TypedDict):
    """`horizon` and `level` are null for a measure that has none. `parts` is empty for an unexplained one."""

    book: str
    as_of: Timestamp
    measure: str
    horizon: str | None
    level: float | None
    before: float
    after: float
    change: float
    parts: dict[Cause, float]


def stress_rows(outcome: StressOutcome) -> Iterator[StressFigure]:
    """A row for each published figure of each stressed book. One that the book lacked before starts from 0."""
    report = outcome.report
    for book, results in outcome.results.items():
        for figure in figures_of(results):
            if figure.model == AVERAGE and "backtest" not in figure.path:  # No stress changes the record of past days.
                before = _at(report["before"]["books"].get(book), figure) or 0.0
                explained = _at(report["explanations"][book], figure)
                yield {
                    "book": book,
                    "as_of": report["before"]["as_of"],
                    "measure": figure.measure,
                    "horizon": figure.horizon or None,
                    "level": figure.level or None,
                    "before": before,
                    "after": figure.value,
                    "change": figure.value - before,
                    "parts": explained["parts"] if isinstance(explained, dict) else {},
                }


def _at(document: Any, figure: Figure) -> Any:
    """What stands at the figure's place in a document that is nested as a book's report is, or None."""
    return reduce(lambda table, key: table and table.get(key), figure.path, document)
