"""Portfolios as columns. `monitor.readers` makes them from files."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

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
    instrument: str = "loan"
    coupon_bp: float = math.nan
    spread_duration: float = math.nan
    price: float = math.nan
    """Clean, per 100 of notional."""
    identifiers: tuple[str, ...] = ()
    """Other things that events may call the name: an ISIN, CUSIP, ticker, LEI or RED code."""
    par_ratio: float = math.nan
    """The notional over the exposure, where that is a market value. NaN stands for 1."""


_NUMBERS = ("exposure", "pd", "lgd", "maturity", "coupon_bp", "spread_duration", "price", "par_ratio")
_LATER_COLUMNS = Row._fields[Row._fields.index("instrument") :]
"""Unused, they are left out of the stored form, so that a portfolio without them keeps its version."""


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Valid rows: exposure within LARGEST_EXPOSURE of 0, pd in [0, 1), lgd in [0, 1], texts that pass `check_text`.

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
    instrument: list[str]
    coupon_bp: Floats
    spread_duration: Floats
    price: Floats
    identifiers: list[tuple[str, ...]]
    par_ratio: Floats

    @classmethod
    def of(cls, rows: Iterable[Row]) -> Self:
        columns = list(zip(*rows, strict=True)) or [()] * len(Row._fields)
        return cls.of_columns(**dict(zip(Row._fields, columns, strict=True)))

    @classmethod
    def of_columns(cls, **columns: Any) -> Self:
        """From a sequence for each field of `Row`. A field that has a default may be left out."""
        size = len(columns["name"])
        whole = {field: [default] * size for field, default in Row._field_defaults.items()} | columns
        return cls(**{field: _column(field, values) for field, values in whole.items()})

    def __len__(self) -> int:
        return len(self.name)

    def rows(self) -> list[Row]:
        columns = (getattr(self, field) for field in Row._fields)
        return list(map(Row, *(column if isinstance(column, list) else column.tolist() for column in columns)))

    def select(self, rows: Sequence[int]) -> Self:
        """The portfolio of these rows."""
        columns = {field: getattr(self, field) for field in Row._fields}
        return self.of_columns(**{field: [column[row] for row in rows] for field, column in columns.items()})

    def to_json(self) -> bytes:
        """The stored form: one list a column, with null for no maturity and for a term that is not given."""
        columns = {field: getattr(self, field) for field in Row._fields if self._uses(field)}
        return msgspec.json.encode(columns, enc_hook=np.ndarray.tolist)

    @classmethod
    def from_json(cls, stored: bytes | str) -> Self:
        columns = msgspec.json.decode(stored)
        columns["maturity"] = [math.inf if day is None else day for day in columns["maturity"]]
        return cls.of_columns(**columns)

    def _uses(self, field: str) -> bool:
        if field not in _LATER_COLUMNS:
            return True
        column = getattr(self, field)
        return not np.isnan(column).all() if field in _NUMBERS else bool(set(column) - {Row._field_defaults[field]})

    @cached_property
    def version(self) -> str:
        return hashlib.sha256(self.to_json()).hexdigest()[:16]


def _column(field: str, values: Any) -> Any:
    if field in _NUMBERS:
        return np.array(values, dtype=np.float64)
    return list(map(tuple if field == "identifiers" else str, values))
