"""Packing decoded quotes in columns, with a quick first look for bad ones."""

import hashlib
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from filters.compiled import Flags, Ints
from filters.spreads.series import Records
from monitor.events import DEFAULT_RECOVERY, DEFAULT_TENOR, LARGEST_SPREAD, SMALLEST_SPREAD, Spread
from monitor.ingest.batch import QUOTE
from monitor.ingest.stamps import parse_stamps
from monitor.names import LONGEST_NAME
from monitor.times import parse_term


def pack(quotes: list[Spread], offsets: Ints) -> tuple[Records, list[str], Flags]:
    """The columns, the names, and which quotes fail `Spread.check`. Times are not judged here."""
    count = len(quotes)
    names = [quote.name for quote in quotes]
    packed = np.empty(count, QUOTE)
    packed["offset"], packed["name"] = offsets, np.arange(count)
    packed["time"] = parse_stamps([quote.time for quote in quotes])
    packed["bp"] = bp = np.fromiter([quote.bp for quote in quotes], np.float64, count)
    packed["recovery"] = _column([quote.recovery for quote in quotes], _recovery)
    packed["tenor"] = _column([quote.tenor for quote in quotes], _years)
    packed["id"] = _column([quote.id for quote in quotes], _id_hash)
    sound = (bp >= SMALLEST_SPREAD) & (bp <= LARGEST_SPREAD) & (packed["tenor"] > 0) & (packed["id"] >= 0)
    sound &= (packed["recovery"] >= 0) & (packed["recovery"] < 1)
    if not _are_names(names):
        sound &= [_are_names([name]) for name in names]
    return packed, names, ~sound


def _column(values: list[Any], convert: Callable[[Any], float]) -> float | list[float]:
    """Most feeds leave these fields out, or always give the same."""
    return convert(values[0]) if values.count(values[0]) == len(values) else list(map(convert, values))


def _recovery(recovery: float | None) -> float:
    return DEFAULT_RECOVERY if recovery is None else recovery


@lru_cache(maxsize=256)
def _years(tenor: str | None) -> float:
    try:
        return parse_term(DEFAULT_TENOR if tenor is None else tenor)
    except ValueError:
        return math.nan


def _id_hash(identifier: str | int | None) -> int:
    if identifier is None:
        return 0
    if isinstance(identifier, str) and (len(identifier) > LONGEST_NAME or "\x00" in identifier):
        return -1
    return int.from_bytes(hashlib.blake2b(str(identifier).encode(), digest_size=8).digest()) >> 1


def _are_names(names: list[str]) -> bool:
    return all(map(str.strip, names)) and max(map(len, names)) <= LONGEST_NAME and "\x00" not in "".join(names)
