"""Instants are whole microseconds since 1970-01-01 UTC. Filters count in days, and horizons in years."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta

from filters.evidence import DAYS_PER_YEAR

SECOND = 1_000_000
DAY = 86_400 * SECOND
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
LONGEST_TERM = 100.0

_TERM = re.compile(r"(\d{1,5}(?:\.\d+)?)\s*([dwmy])")
_A_YEAR = {"d": DAYS_PER_YEAR, "w": DAYS_PER_YEAR / 7, "m": 12.0, "y": 1.0}


def to_instant(moment: datetime | date) -> int:
    """A bare date is midnight, and a time without a zone is UTC."""
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day, tzinfo=UTC)
    elif moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return (moment - EPOCH) // timedelta.resolution


def parse_instant(text: str) -> int:
    try:
        return to_instant(datetime.fromisoformat(text.strip().upper()))
    except (ValueError, OverflowError):
        raise ValueError(f"{text[:40]!r} is not an ISO 8601 date or time") from None


def to_datetime(instant: int) -> datetime:
    return EPOCH + timedelta(microseconds=instant)


def to_date(day: int) -> date:
    return to_datetime(day * DAY).date()


def format_instant(instant: int) -> str:
    return to_datetime(instant).isoformat().replace("+00:00", "Z")


def are_whole_months(instants: Sequence[int]) -> bool:
    """Whether dates seem to give only their month: of ten or more, most fall on one day of it, or on its last."""
    days = Counter(1 if to_datetime(instant + DAY).day == 1 else to_datetime(instant).day for instant in instants)
    return len(instants) >= 10 and len(set(instants)) > 2 and max(days.values()) >= 0.7 * len(instants)


def wall_clock() -> int:
    return to_instant(datetime.now(UTC))


def parse_term(text: str) -> float:
    """The years in a horizon or tenor.

    >>> parse_term("3m"), parse_term("5Y")
    (0.25, 5.0)
    """
    match = _TERM.fullmatch(text.strip().lower())
    years = float(match[1]) / _A_YEAR[match[2]] if match else 0.0
    if not 1 / 366 <= years <= LONGEST_TERM:
        raise ValueError(f"{text[:40]!r} is not a term from 1d to 100y, such as 2w, 6m or 5y")
    return years


def format_term(years: float) -> str:
    for unit in "ymwd":
        count = years * _A_YEAR[unit]
        if abs(count - round(count)) < 1e-6:
            return f"{round(count)}{unit}"
    return f"{years:g}y"
