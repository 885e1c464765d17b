"""When each row of an event table happened."""

import re

from monitor.readers.formats.cells import cell_text, is_missing
from monitor.readers.tables.dates import looks_like_date, parse_dates
from monitor.readers.tables.table import Table

_CLOCK_ONLY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([AaPp][Mm])?( ?[A-Z]{1,4}|[-+][\d:]+)?")


def sample(table: Table, column: int, most: int = 50) -> list[str]:
    """The column's first `most` values that are not missing, as text."""
    texts: list[str] = []
    for row in table.rows:
        if row[column] != "" and not is_missing(text := cell_text(row[column])):
            texts.append(text)
            if len(texts) == most:
                break
    return texts


def holds_dates(table: Table, column: int) -> bool:
    texts = sample(table, column)
    return sum(map(looks_like_date, texts)) > len(texts) / 2


def time_column(table: Table) -> int | None:
    """The column of times, or None. If no header names one, it is the first column if that holds dates."""
    column = table.find("time")
    if column is None and table.headers and table.options.column.get("time") is None:
        first = next((at for at in range(len(table.headers)) if sample(table, at, 1)), 0)
        return first if holds_dates(table, first) and first != table.find("maturity") else None
    return column


def read_times(table: Table) -> list[int | None]:
    """Each row's instant. A row without one gets None and is marked as bad: `--set time` is for undated files."""
    given = _given_time(table)
    column = time_column(table)
    if column is None:
        if given is None:
            raise table.missing("time", "give every row one with --set time=2024-01-31")
        return [given] * len(table)
    texts = table.texts(column)
    clock = _clock_column(table, column)
    if clock is None:
        table.use("time")
    else:
        texts = [f"{day} {hour}".strip() if day else "" for day, hour in zip(texts, table.texts(clock), strict=True)]
    table.account.columns["time"] = " and ".join(table.label(each) for each in (column, clock) if each is not None)
    instants = table.instants(column, texts)
    for row in (row for row, instant in enumerate(instants) if instant is None):
        table.fault(row, column, "the date is missing")
    return instants


def _clock_column(table: Table, dates: int) -> int | None:
    """The column that gives the time of day beside the column of `dates`, or None."""
    if "time" not in table.keys or (column := table.keys.index("time")) == dates:
        return None
    texts = sample(table, column)
    return column if texts and _CLOCK_ONLY.fullmatch(texts[0]) else None


def _given_time(table: Table) -> int | None:
    if (text := table.options.set.get("time")) is None:
        return None
    try:
        instant = parse_dates([text], table.options.dates).instants[0]
    except ValueError:
        instant = None
    if instant is None:
        raise table.account.refusal(f"--set time={text}: give a date such as 2024-01-31")
    return instant
