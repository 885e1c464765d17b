"""Portfolios as columns. `monitor.readers` makes them from files."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import msgspec
import numpy as np

from filters.numerics.arrays import Floats

MAIN = "main"
"""The book, and the market, of whatever names none."""

LARGEST_EXPOSURE = 1e18


class Row(NamedTuple):
    name: str
    exposure: float
    pd: float
    lgd: float
    book: str = MAIN
    sector: str = ""
    rating: str = ""
    maturity: float = math.inf
    """In days since 1970-01-01."""


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Valid rows: exposure in [0, LARGEST_EXPOSURE], pd in [0, 1), lgd in [0, 1], texts that pass `check_text`.

    Rows whose names have one key are one obligor, which takes their highest pd and the first sector and rating given.
    """

    name: list[str]
    exposure: Floats
    pd: Floats
    lgd: Floats
    book: list[str]
    sector: list[str]
    rating: list[str]
    maturity: Floats

    @classmethod
    def of(cls, rows: Iterable[Row]) -> Self:
        return cls._from_columns(list(zip(*rows, strict=True)) or [()] * len(Row._fields))

    @classmethod
    def _from_columns(cls, columns: list[tuple[object, ...]]) -> Self:
        name, exposure, pd, lgd, book, sector, rating, maturity = columns
        numbers = [np.array(column, dtype=np.float64) for column in (exposure, pd, lgd, maturity)]
        texts = [[str(text) for text in column] for column in (name, book, sector, rating)]
        return cls(texts[0], numbers[0], numbers[1], numbers[2], texts[1], texts[2], texts[3], numbers[3])

    def __len__(self) -> int:
        return len(self.name)

    def rows(self) -> list[Row]:
        columns = (getattr(self, field) for field in Row._fields)
        return list(map(Row, *(column if isinstance(column, list) else column.tolist() for column in columns)))

    def to_json(self) -> bytes:
        """The stored form: one list a column, with null for no maturity."""
        columns = {field: getattr(self, field) for field in Row._fields}
        return msgspec.json.encode(columns, enc_hook=np.ndarray.tolist)

    @classmethod
    def from_json(cls, stored: bytes | str) -> Self:
        columns = msgspec.json.decode(stored)
        columns["maturity"] = [math.inf if day is None else day for day in columns["maturity"]]
        return cls._from_columns([columns[field] for field in Row._fields])

    @cached_property
    def version(self) -> str:
        return hashlib.sha256(self.to_json()).hexdigest()[:16]
