"""Pages of long tables."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Generic, TypedDict, TypeVar

import msgspec
from numpy.typing import NDArray

from filters.numerics.arrays import Ints
from monitor.settings.stresses import Text as Text

LARGEST_PAGE = 100_000

RowT = TypeVar("RowT")
Columns = Mapping[str, NDArray[Any]]


class Request(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The base of queries and bodies. Unknown fields and bounds are checked when one is decoded or converted."""


class Page(Request, frozen=True, kw_only=True):
    offset: Annotated[int, msgspec.Meta(ge=0, le=10**12)] = 0
    limit: Annotated[int, msgspec.Meta(ge=1, le=LARGEST_PAGE)] = 50


class Rows(TypedDict, Generic[RowT]):
    """An answer that is a table. The API offers every such answer as CSV too."""

    rows: list[RowT]


class Paged(Rows[RowT]):
    """`total` counts the rows on all pages."""

    total: int
    offset: int


def rows_at(columns: Columns, places: Ints) -> list[Any]:
    """The columns' rows at the positions `places`. NaN, which stands for a missing figure, becomes None."""
    rows = zip(*(column[places].tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, map(_plain, row), strict=True)) for row in rows]


def page_of(columns: Columns, order: Ints, page: Page) -> Paged[Any]:
    """One page of the rows at the positions `order`."""
    rows = rows_at(columns, order[page.offset : page.offset + page.limit])
    return {"total": len(order), "offset": page.offset, "rows": rows}


def _plain(value: object) -> object:
    return None if isinstance(value, float) and not math.isfinite(value) else value
