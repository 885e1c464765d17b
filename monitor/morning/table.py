"""The morning report's form, which the page and the workbook both show."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from monitor.engine.report import Document

CellKind = Literal["text", "sentence", "money", "change", "share", "probability", "count", "number", "time"]
"""A `sentence` may be long. A `change` is money that shows its sign, and a `number` is of its row's `kind`, if any."""


class ReportColumn(NamedTuple):
    key: str
    header: str
    kind: CellKind = "text"

    def kind_in(self, row: Document) -> CellKind:
        return row.get("kind", "number") if self.kind == "number" else self.kind


@dataclass(frozen=True)
class ReportTable:
    """A row lacks a column's key, or has None there, where it has no value. `empty` stands in place of no rows.

    On the page, a row's `depth` indents it, `is_total` makes it bold, and a `status` of warning or breach marks it.
    """

    title: str
    note: str
    columns: Sequence[ReportColumn]
    rows: Sequence[Document]
    empty: str = "None."
    footnotes: Sequence[str] = ()

    @property
    def filled_columns(self) -> list[ReportColumn]:
        """Those in which some row has a value."""
        return [column for column in self.columns if any(row.get(column.key) not in (None, "") for row in self.rows)]


@dataclass(frozen=True)
class MorningReport:
    """`day` is that of the newest market. The page shows `printed`, and the workbook `sheets`."""

    day: str
    heading: list[str]
    attention: list[str]
    printed: list[ReportTable]
    sheets: list[ReportTable]

    def file_name(self, suffix: str) -> str:
        return f"morning-report-{self.day}.{suffix}"
