"""The morning report as one HTML file that needs nothing else, and runs no script."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from monitor.domain.money import format_money
from monitor.engine.report import Document
from monitor.morning.table import CellKind, MorningReport, ReportColumn

TEMPLATE = Path(__file__).with_name("page.html")
AMOUNTS = ("money", "change")
LARGE = 100_000
LEAST_SHOWN = 5e-5
"""A smaller amount is left over from rounding."""


def report_page(report: MorningReport) -> bytes:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(TEMPLATE.read_text("utf-8")).render(report=report, row_texts=row_texts).encode()


def row_texts(row: Document, columns: Sequence[ReportColumn]) -> list[str]:
    """The text of each cell. Beside a large amount, small ones are whole numbers too."""
    cells = [(row.get(column.key), column.kind_in(row)) for column in columns]
    is_large = any(abs(value or 0) >= LARGE for value, kind in cells if kind in AMOUNTS)
    return [shown(round(value, 0) if is_large and value and kind in AMOUNTS else value, kind) for value, kind in cells]


def shown(value: Any, kind: CellKind) -> str:
    """A cell's text. A share is never rounded up to 100%, which for a limit would read as a breach.

    >>> shown(1234.5, "change"), shown(-1e-9, "money"), shown(0.9999, "share"), shown(None, "money")
    ('+1,234', '0', '99.9%', '')
    """
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    match kind:
        case "money" | "number" | "change":
            sign = "+" if kind == "change" and value > 0 else ""
            return sign + format_money(value) if abs(value) >= LEAST_SHOWN else "0"
        case "share":
            return f"{min(value, 0.999) if value < 1 - 1e-9 else value:.1%}"
        case "probability":
            return f"{value:.2%}"
        case "count":
            return f"{value:,.0f}"
        case "time":
            return f"{value:%Y-%m-%d %H:%M}"
        case _:
            return str(value)
