"""Dates and times as people write them. Day or month first is settled for a whole column, never cell by cell."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, timezone

from monitor.domain.times import DAY, SECOND, parse_instant, to_instant
from monitor.readers.account import shorten
from monitor.readers.formats.cells import is_missing
from monitor.readers.tables.numbers import AmbiguousColumnError

_MONTH_NAMES = """jan january januar janv, feb february februar févr, mar march mär märz mrz mars, apr april avr,
    may mai, jun june juni juin, jul july juli juil, aug august août, sep sept september, oct october okt oktober,
    nov november, dec december dez dezember déc"""
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES.split(","), 1) for name in names.split()}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "pst": -8, "pdt": -7, "cet": 1, "cest": 2, "jst": 9}
_CLOCK = re.compile(
    r"(?:,? +|t|:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>[a-z]{1,4})? ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_PARTS = re.compile(r"\d+|[^\W\d_]+")
_NUMERIC = re.compile(r"\s*(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)(?!\d)")
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d|\d{8}T")
_DAY_NUMBER = re.compile(r"\d{5}([.,]\d+)?")
_DAY_OF_1970 = {"1900": 25_569, "1960": 3_653, "1970": 0}
"""By the year from which days are counted."""
_SPREADSHEET_DAY_OF_1980 = 29_221
EVENT_PIVOT = 50
MATURITY_PIVOT = 100
"""Two-digit years below a pivot are of this century."""


@dataclass
class Dates:
    """A parsed column: each row's instant or None, the cause for each bad row, and the order, such as `dmy`."""

    instants: list[int | None]
    bad: dict[int, str]
    order: str | None
    epoch: str | None
    """The year from which day numbers were counted, if there were any."""


def looks_like_date(text: str) -> bool:
    """Whether a text is a date. A bare number does not count, though a column of dates may hold such."""
    if len(text) > 50 or not re.search(r"\d", text) or re.fullmatch(r"[\d.]{1,7}|\d*\.?\d*", text):
        return False
    for order in ("dmy", "mdy"):
        with suppress(ValueError):
            parse_date(text, order)
            return True
    return False


def parse_dates(texts: list[str], order: str | None, header: str = "", pivot: int = EVENT_PIVOT) -> Dates:
    """Parse a column of dates. `order` is the user's `--dates`, and two-digit years below `pivot` are 20xx.

    Raises `AmbiguousColumnError` if nothing tells whether the day or the month comes first.
    """
    distinct = dict.fromkeys(texts)
    epoch = _settle_epoch(texts, list(filter(_DAY_NUMBER.fullmatch, distinct)), order)
    stated = _order_in_header(header) or (None if order in _DAY_OF_1970 else order)
    order = stated if stated == "ymd" else _settle_order(texts, list(distinct), stated)
    instants: dict[str, int] = {}
    causes: dict[str, str] = {}
    for text in distinct:
        try:
            if epoch not in (None, "1900") and re.fullmatch(r"\d{1,5}(\.\d+)?", text):
                instants[text] = round((float(text) - _DAY_OF_1970[str(epoch)]) * DAY)
            elif not is_missing(text):
                instants[text] = parse_date(text, order, pivot)
        except ValueError as error:
            causes[text] = str(error)
    bad = {row: causes[text] for row, text in enumerate(texts) if text in causes} if causes else {}
    return Dates(list(map(instants.get, texts)), bad, order, epoch)


def _settle_epoch(texts: list[str], numbers: list[str], stated: str | None) -> str | None:
    """The year from which day `numbers` count. A spreadsheet's days before 1980 are other programs' recent ones."""
    if not numbers or int(sorted(numbers)[len(numbers) // 2][:5]) >= _SPREADSHEET_DAY_OF_1980:
        return "1900" if numbers else None
    if stated not in _DAY_OF_1970:
        cause = f"{numbers[0]} could count days from 1970 (R, Python), 1960 (SAS, Stata) or 1900 (spreadsheets)"
        raise AmbiguousColumnError(texts.index(numbers[0]), f"{cause}; pass that year, as in --dates 1970")
    return stated


def _order_in_header(header: str) -> str | None:
    match = re.search(r"(dd?|mm?|yy)(?:yy)?[-/.](dd?|mm?)[-/.](dd?|yy)", header.lower())
    order = "".join(part[0] for part in match.groups()) if match else None
    return order if order in ("dmy", "mdy", "ymd") else None


def _settle_order(texts: list[str], distinct: list[str], stated: str | None) -> str | None:
    """`dmy` or `mdy`, as the dates show. `stated` only settles a doubt, since a flag may be meant for another file."""
    shown: dict[str, str] = {}
    for text in distinct:
        if match := _NUMERIC.match(text):
            first = int(match[1])
            second = int(match[2])
            if 0 < min(first, second) <= 12 and max(first, second) <= 31:
                shown.setdefault("dmy" if first > 12 else "mdy" if second > 12 else "either" * (first != second), text)
    orders = [order for order in ("dmy", "mdy") if order in shown]
    if stated and len(orders) != 1:
        return stated
    if len(orders) == 2:
        cause = f"{shown['mdy']!r} has the month first, but {shown['dmy']!r} has the day first"
        raise AmbiguousColumnError(texts.index(shown["mdy"]), f"{cause}; mend them, or pass --dates dmy or --dates mdy")
    if not orders and "either" in shown:
        cause = f"{shown['either']!r} could have the day or the month first; pass --dates dmy or --dates mdy"
        raise AmbiguousColumnError(texts.index(shown["either"]), cause)
    return orders[0] if orders else None


def parse_date(text: str, order: str | None = None, pivot: int = EVENT_PIVOT) -> int:
    """The instant of a date or a time, in microseconds since 1970. Raises ValueError for any other text.

    >>> spellings = ["2008-09-15", "15-Sep-08", "Monday, September 15th, 2008", "2008/9/15", "20080915", "39706"]
    >>> {parse_date(text) // DAY for text in spellings}
    {14137}
    """
    if _ISO_DAY.match(text):
        with suppress(ValueError):
            return parse_instant(text)
    plain = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    try:
        if re.fullmatch(r"\d+([.,]\d+)?", plain):
            return _from_number(plain.replace(",", "."))
        clock = _CLOCK.search(plain)
        day = datetime(*_day(plain[: clock.start()] if clock else plain, order, pivot), tzinfo=UTC)
        return to_instant(_at_time(day, clock) if clock else day)
    except (ValueError, KeyError, OverflowError):
        raise ValueError(f"{shorten(text)!r} is not a date") from None


def _from_number(text: str) -> int:
    """The instant of a yyyymmdd, a yyyymm, a spreadsheet's day number or a Unix time, by the count of digits."""
    whole = text.partition(".")[0]
    number = float(text)
    if len(whole) == 8 and number.is_integer():
        return parse_instant(whole)
    if len(whole) == 6 and whole[:2] in ("19", "20"):
        return parse_instant(f"{whole}01")
    if len(whole) == 5:
        return round((number - _DAY_OF_1970["1900"]) * DAY / SECOND) * SECOND
    if len(whole) in (9, 10):
        return round(number * SECOND)
    return {12: int(whole) * 1000, 13: int(whole) * 1000, 16: int(whole), 19: int(whole) // 1000}[len(whole)]


def _day(text: str, order: str | None, pivot: int) -> tuple[int, int, int]:
    """The year, month and day of a date without its time."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|(?<=\d{4})m(?=\d)|[年月日]", " ", _WEEKDAY.sub("", text))
    parts = _PARTS.findall(re.sub(r"q([1-4])", lambda quarter: f" {3 * int(quarter[1]) - 2} ", text))
    words = [part for part in parts if not part.isdigit()]
    digits = [part for part in parts if part.isdigit()]
    if len(parts) == 2 and any(len(part) == 4 for part in digits) and not re.search(r"[,']", text):
        year, month = sorted(parts, key=lambda part: not (part.isdigit() and len(part) == 4))
        return _year(year, pivot), _MONTHS.get(month) or int(month), 1
    if len(words) == 1:
        day, year = reversed(digits) if digits and (len(digits[0]) == 4 or order == "ymd") else digits
        return _year(year, pivot), _MONTHS[words[0]], int(day)
    by_letter = dict(zip("ymd" if parts and len(parts[0]) == 4 else order or "dmy", parts, strict=True))
    return _year(by_letter["y"], pivot), int(by_letter["m"]), int(by_letter["d"])


def _year(text: str, pivot: int) -> int:
    if len(text) == 2:
        return int(text) + (2000 if int(text) < pivot else 1900)
    if len(text) != 4 or int(text) < 1800:
        raise ValueError(text)
    return int(text)


def _at_time(day: datetime, clock: re.Match[str]) -> datetime:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    offset = timedelta(hours=int(clock["hours"] or 0), minutes=int(clock["minutes"] or 0))
    zone = timedelta(hours=_ZONE_HOURS[clock["zone"] or "z"]) + (-offset if clock["sign"] == "-" else offset)
    micros = int((clock["part"] or "").ljust(6, "0")[:6])
    return datetime.combine(day, time(hour, int(clock["minute"]), int(clock["second"] or 0), micros), timezone(zone))
