"""The morning report as a workbook. Figures are numbers at full precision, and no text is ever a formula or a link."""

import io
import math
from datetime import datetime
from typing import Any

from xlsxwriter import Workbook

from monitor.morning.page import shown
from monitor.morning.table import CellKind, MorningReport, ReportTable

WIDEST_COLUMN = 70
ROWS_MEASURED = 200
_WHOLE_FROM_1000 = "[>=1000]#,##0;[<=-1000]-#,##0;General"
_FORMATS: dict[CellKind, dict[str, Any]] = {
    "text": {"quote_prefix": True},
    "sentence": {"quote_prefix": True, "text_wrap": True},
    "money": {"num_format": _WHOLE_FROM_1000},
    "change": {"num_format": _WHOLE_FROM_1000},
    "number": {"num_format": _WHOLE_FROM_1000},
    "share": {"num_format": "0.0%"},
    "probability": {"num_format": "0.00%"},
    "count": {"num_format": "#,##0"},
    "time": {"num_format": "yyyy-mm-dd hh:mm"},
}


def report_workbook(report: MorningReport) -> bytes:
    """The first sheet has the heading and the notes. Each other is one table, with its headers in the first row."""
    file = io.BytesIO()
    with Workbook(file, {"in_memory": True, "remove_timezone": True}) as workbook:
        formats = {kind: workbook.add_format({"valign": "top", **form}) for kind, form in _FORMATS.items()}
        notes = [f"{table.title}: {note}" for table in report.sheets for note in _notes(table) if note]
        summary = workbook.add_worksheet("Summary")
        summary.set_column(0, 0, 2 * WIDEST_COLUMN)
        summary.write_string(0, 0, f"Morning report, {report.day}", workbook.add_format({"bold": True, "size": 14}))
        for place, line in enumerate([*report.heading, "", *report.attention, "", *notes], start=1):
            _write(summary, place, 0, line, formats["sentence"])
        for table in report.sheets:
            _add_sheet(workbook, table, formats)
    return file.getvalue()


def _notes(table: ReportTable) -> list[str]:
    return [table.note if table.rows else table.empty, *table.footnotes]


def _add_sheet(workbook: Any, table: ReportTable, formats: dict[CellKind, Any]) -> None:
    sheet = workbook.add_worksheet(table.title)
    header = workbook.add_format({"bold": True, "bottom": 1})
    for place, column in enumerate(table.columns):
        texts = [column.header, *(shown(row.get(column.key), column.kind) for row in table.rows[:ROWS_MEASURED])]
        sheet.set_column(place, place, min(max(10, *map(len, texts)) + 4, WIDEST_COLUMN))
        _write(sheet, 0, place, column.header, header)
        for line, row in enumerate(table.rows, start=1):
            _write(sheet, line, place, row.get(column.key), formats[column.kind_in(row)])
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(table.rows), len(table.columns) - 1)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.repeat_rows(0)


def _write(sheet: Any, line: int, place: int, value: Any, form: Any) -> None:
    if isinstance(value, datetime):
        sheet.write_datetime(line, place, value, form)
    elif isinstance(value, str) and value.startswith("<r>"):
        # XlsxWriter would take this for rich text of its own making, and put it in the file unescaped.
        sheet.write_rich_string(line, place, value[0], form, value[1:], form)
    elif isinstance(value, str) and value:
        sheet.write_string(line, place, value, form)
    elif isinstance(value, int | float) and math.isfinite(value):
        sheet.write_number(line, place, value, form)
