"""Portfolios from files."""

import csv
import math
from pathlib import Path

from monitor.portfolio import MAIN, Portfolio, Row
from monitor.readers.options import ReadOptions
from monitor.times import DAY, parse_instant


def read_portfolio(path: Path | str, options: ReadOptions | None = None) -> Portfolio:
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return Portfolio.of(
            Row(
                row["name"],
                *(float(row[column]) for column in ("exposure", "pd", "lgd")),
                book=row.get("book") or MAIN,
                sector=row.get("sector") or "",
                rating=row.get("rating") or "",
                maturity=parse_instant(row["maturity"]) / DAY if row.get("maturity") else math.inf,
            )
            for row in csv.DictReader(file)
        )
