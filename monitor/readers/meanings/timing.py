"""The dates and tenors of a table's rows."""

import re
from collections import defaultdict
from contextlib import suppress
from itertools import pairwise

from monitor.domain.events import DEFAULT_TENOR
from monitor.domain.times import format_instant
from monitor.readers.fields import HOLDING_DATES
from monitor.readers.meanings.identity import name_column
from monitor.readers.tables.dates import MATURITY_PIVOT, looks_like_date, parse_dates
from monitor.readers.tables.headers import field_of, parse_tenor
from monitor.readers.tables.table import Table

_CLOCK_ONLY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([AaPp][Mm])?( ?[A-Z]{1,4}|[-+][\d:]+)?")
_NUMBERED_DATE = re.compile(r"\d{5}|(19|20)\d\d[01]\d(\d\d)?|1\d{9}(000)?")
_PERIOD = re.compile("(date|dt|time|month|quarter|year|week|run|version|scenario)$|period|yyyy|^cob")
_DATE_OF_A_ROW = re.compile(
    r"trade|deal|issue|start|orig|effect|accru|clos|settle|matur|call|pay|default|purchase|acqui|reset|next|first|last"
    r"|expir|open|rating|sign|fund(ed|ing)|disburs|approv|birth"
)


def holds_dates(table: Table, column: int) -> bool:
    texts = table.sample(column)
    return sum(map(looks_like_date, texts)) > len(texts) / 2


def time_column(table: Table) -> int | None:
    """The column of times, or None. If no header names one, it is the first column if that holds dates."""
    column = table.find("time")
    if column is None and table.headers and table.options.column.get("time") is None:
        first = next((at for at in range(len(table.headers)) if table.sample(at, 1)), 0)
        others = [] if "time" in table.options.set or table.has("exposure") else table.columns_like("^effective")
        return next((at for at in (first, *others) if holds_dates(table, at) and at != table.find("maturity")), None)
    return column


def read_times(table: Table, column: int | None = None) -> list[int | None]:
    """Each row's instant. A row without one gets None and is marked as bad: `--set time` is for undated files."""
    given = given_time(table)
    column = time_column(table) if column is None else column
    if column is None:
        if given is None:
            raise table.missing("time", "give every row one with --set time=2024-01-31")
        return [given] * len(table)
    texts = table.texts(column)
    clocks = (at for at in table.columns_like("^time$") if _CLOCK_ONLY.fullmatch("".join(table.sample(at, 1))))
    clock = next((at for at in clocks if at != column), None)
    if clock is None:
        table.use("time", column)
    else:
        texts = [f"{day} {hour}".strip() if day else "" for day, hour in zip(texts, table.texts(clock), strict=True)]
    table.account.columns["time"] = " and ".join(table.label(each) for each in (column, clock) if each is not None)
    instants = table.instants(column, texts)
    table.fault_all(column, {row: "the date is missing" for row, instant in enumerate(instants) if instant is None})
    return instants


def snapshot_column(table: Table) -> int | None:
    """The column that says on which date each row was held, in a table that holds its books on several; or None.

    Under a header such as `as of`, one name on two dates shows it. Under any other, most must last from date to date.
    """
    if "time" in table.options.column and (table.has("time") or not table.options.column["time"].value):
        return table.find("time")
    known = (table.find("isin"), table.find("cusip"), name_column(table), table.find("cert"))
    for column, key in enumerate(table.keys):
        says_so = key in HOLDING_DATES or re.match("asof|periodend|snapshot|cutoff", key)
        if not (says_so or _PERIOD.search(key) or holds_dates(table, column)) or column in table.candidates("maturity"):
            continue
        held: dict[str, set[tuple[str, ...]]] = defaultdict(set)
        parts = [table.texts(at) for at in (*known, table.find("book")) if at is not None]
        for date, *holding in zip(table.texts(column), *parts or [[""] * len(table)], strict=True):
            held[date].add(tuple(holding))
        held.pop("", None)
        lasting = sum(len(before & after) for before, after in pairwise(held.values()))
        most = sum(min(len(before), len(after)) for before, after in pairwise(held.values()))
        is_book = sum(map(len, held.values())) >= 1.5 * len(held) or len(set().union(*held.values())) == 1
        if lasting and (says_so or (lasting >= most / 2 and is_book)):
            are_dates = holds_dates(table, column) or all(map(_NUMBERED_DATE.fullmatch, held))
            if are_dates and not _DATE_OF_A_ROW.search(key):
                return column
            label = table.label(column)
            way = f"--column 'time={label}' makes each date a book" if are_dates else f"--where '{label}=...' keeps one"
            table.note(f"the same names are listed for several values of column {label!r}, and were added up; {way}")
    return None


def mark_maturities(table: Table) -> None:
    """In quotes that have no tenor, take a column of later dates under an unknown header for their maturities."""
    if (time := time_column(table)) is None or name_column(table) is None or table.has("tenor", "maturity"):
        return
    for column in (at for at, header in enumerate(table.headers) if not field_of(header) and holds_dates(table, at)):
        years = [re.findall(r"(?:19|20)\d\d", " ".join(table.sample(at))) for at in (time, column)]
        if all(years) and int(max(years[1])) > int(max(years[0])) + 1:
            table.keys[column] = "maturitydate"


def read_tenors(table: Table) -> list[str]:
    """Each row's tenor, or its maturity as an ISO date where it has no tenor. Marks the bad rows."""
    column = table.find("tenor", "maturity")
    texts = table.labels("tenor" if column in (None, table.find("tenor")) else "maturity")
    tenors = {"": table.options.set.get("tenor", DEFAULT_TENOR)}
    causes = {}
    for text in set(texts):
        try:
            tenors[text] = parse_tenor((text or tenors[""]).replace(",", "."))
        except ValueError as error:
            causes[text] = str(error)
    dates = {text for text in causes if len(text) > 4 and (looks_like_date(text) or text.isdigit())}
    bad = {row: causes[text] for row, text in enumerate(texts) if text in causes and text not in dates}
    table.fault_all(column, bad)
    if column is not None and dates:
        instants = table.instants(column, [text if text in dates else "" for text in texts], MATURITY_PIVOT)
        tenors |= {text: format_instant(instant)[:10] for text, instant in zip(texts, instants, strict=True) if instant}
    return [tenors.get(text, "") for text in texts]


def given_time(table: Table) -> int | None:
    """The instant that `--set time` gives, or None."""
    if (text := table.options.set.get("time")) is None:
        return None
    with suppress(ValueError):
        if (instant := parse_dates([text], table.options.dates).instants[0]) is not None:
            return instant
    raise table.account.refusal(f"--set time={text}: give a date such as 2024-01-31")
