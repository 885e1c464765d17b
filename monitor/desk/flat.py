"""Figures and their changes as flat rows, for workbooks and data frames."""

from collections.abc import Iterable
from functools import reduce
from operator import getitem
from typing import Any

from monitor.desk.attribution import explained_figures, explained_results
from monitor.desk.explanation import Explanation, Waterfall, explanation
from monitor.desk.stress import StressOutcome
from monitor.desk.stress_table import stress_rows
from monitor.domain.figures import Figure, figures_of
from monitor.domain.results import BookResults
from monitor.engine.assessment import AssessedState
from monitor.engine.report import Document
from monitor.risk.assess import Assessor


def figure_rows(results: BookResults) -> list[Document]:
    """A row for each of the book's figures, with its `model` and `value`."""
    return [{**_keys(results, one), "model": one.model, "value": one.value} for one in figures_of(results)]


def change_rows(results: BookResults, explained: Explanation) -> list[Document]:
    """A row for each explained figure of the later `results`: `before`, `after`, `change`, and a part by cause."""
    rows = []
    for figure in figures_of(results):
        if explained_figures([figure]):
            change: Any = reduce(getitem, figure.path, explained)  # type: ignore[arg-type]
            ends = {key: change[key] for key in ("before", "after", "change")}
            rows.append({**_keys(results, figure), **ends, **change["parts"]})
    return rows


def flat_stress_rows(outcome: StressOutcome) -> list[Document]:
    """As `change_rows`, for every published figure of the stressed books, and for their gain as `stress_pnl`."""
    rows: list[Document] = [
        {key: value for key, value in row.items() if key not in ("as_of", "parts")} | {**row["parts"]}
        for row in stress_rows(outcome)
    ]
    for book, gain in outcome.report["pnl"].items():
        ends = {"before": 0.0, "after": gain["total"], "change": gain["total"]}
        rows.append({"book": book, "measure": "stress_pnl", "horizon": None, "level": None, **ends})
    return rows


def explanations(before: AssessedState, after: AssessedState, books: Iterable[str]) -> dict[str, Explanation]:
    """By book, its change from an earlier state of a market to a later one, explained in one step."""
    waterfall = Waterfall(before.state, after.state)
    found = {}
    for book in books:
        earlier = explained_results(before.results(book) if book in before.state.books else None)
        attribution = waterfall.attribute(book, earlier, explained_results(after.results(book)), Assessor())
        found[book] = explanation(book, before.state, after.state, attribution)
    return found


def _keys(results: BookResults, figure: Figure) -> Document:
    """`horizon` and `level` are None for a figure that has none."""
    book = results.book.name
    return {"book": book, "measure": figure.measure, "horizon": figure.horizon or None, "level": figure.level or None}
