"""Parsing many time stamps at once."""

import contextlib

import numpy as np
from numpy.typing import NDArray

from filters.compiled import Ints, kernel
from monitor.times import DAY, SECOND, parse_instant

UNREADABLE = -(2**62)
_DASH, _COLON, _DOT, _T, _Z, _ZERO = b"-:.TZ0"


def parse_stamps(stamps: list[str]) -> Ints:
    """What `parse_instant` gives for each, or `UNREADABLE`."""
    text = np.frombuffer("\n".join([*stamps, ""]).encode("ascii", "replace"), np.uint8)
    instants = _parse_usual(text, len(stamps))
    for place in np.flatnonzero(instants == UNREADABLE).tolist():
        with contextlib.suppress(ValueError):
            instants[place] = parse_instant(stamps[place])
    return instants


@kernel
def _digits(text: NDArray[np.uint8], at: int, count: int) -> int:
    number = 0
    for place in range(at, at + count):
        digit = np.int64(text[place]) - _ZERO
        if not 0 <= digit <= 9:
            return -1
        number = 10 * number + int(digit)
    return number


@kernel
def _day_number(year: int, month: int, day: int) -> int:
    # Years that start in March end with the leap day, and their months have lengths in a regular pattern.
    years, months = (year - 1, month + 9) if month < 3 else (year, month - 3)
    return 365 * years + years // 4 - years // 100 + years // 400 + (153 * months + 2) // 5 + day - 719469


@kernel
def _parse_one(text: NDArray[np.uint8], at: int, end: int) -> int:
    if end - at < 10 or text[at + 4] != _DASH or text[at + 7] != _DASH:
        return UNREADABLE
    year, month, day = _digits(text, at, 4), _digits(text, at + 5, 2), _digits(text, at + 8, 2)
    if year < 1 or not 1 <= month <= 12 or day < 1:
        return UNREADABLE
    days = _day_number(year, month, day)
    if day > 28 and days >= _day_number(year + month // 12, month % 12 + 1, 1):
        return UNREADABLE
    if end - at == 10:
        return days * DAY
    if text[end - 1] == _Z:
        end -= 1
    elif end - at >= 25 and text[end - 6] == ord("+") and text[end - 3] == _COLON:
        if _digits(text, end - 5, 2) != 0 or _digits(text, end - 2, 2) != 0:
            return UNREADABLE
        end -= 6
    if end - at < 19 or text[at + 10] != _T or text[at + 13] != _COLON or text[at + 16] != _COLON:
        return UNREADABLE
    hour, minute, second = _digits(text, at + 11, 2), _digits(text, at + 14, 2), _digits(text, at + 17, 2)
    places, fraction = end - at - 20, 0
    if places >= 0:
        fraction = _digits(text, at + 20, places) if text[at + 19] == _DOT and 1 <= places <= 9 else -1
    if not (0 <= hour < 24 and 0 <= minute < 60 and 0 <= second < 60 and fraction >= 0):
        return UNREADABLE
    return int(days * DAY + ((hour * 60 + minute) * 60 + second) * SECOND + fraction * SECOND // 10 ** max(places, 0))


@kernel
def _parse_usual(text: NDArray[np.uint8], count: int) -> Ints:
    """Dates, and UTC times written in full, one to a line."""
    instants = np.full(count, UNREADABLE)
    start = found = 0
    for end in range(len(text)):
        if text[end] == ord("\n"):
            if found == count:  # A stamp holds a line break, so the lines do not match the stamps.
                return np.full(count, UNREADABLE)
            instants[found] = _parse_one(text, start, end)
            start, found = end + 1, found + 1
    return instants
