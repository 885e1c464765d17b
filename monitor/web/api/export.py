"""Tables as CSV that a spreadsheet shows and never runs."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec

from monitor.engine.report import Document
from monitor.web.exchange import encode

_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"\ufeff]*[-+=@\uff0d\uff0b\uff1d\uff20])|^(?=[\t\r])""")
"""Where a formula could start. In much of Europe a spreadsheet cuts cells at semicolons, whatever the quotes say."""


def to_csv(rows: Sequence[Document], columns: Sequence[str]) -> bytes:
    """The rows as CSV. Nested fields become dotted columns. `columns` is the header if there are no rows.

    >>> to_csv([{"name": "=1+1", "change": {"var": -2.5}, "bp": None}], []).decode("utf-8-sig").splitlines()
    ['name,change.var,bp', "'=1+1,-2.5,"]
    """
    flat = [dict(_cells(row, "")) for row in msgspec.json.decode(encode(rows))]
    header = list(dict.fromkeys(key for row in flat for key in row) or columns)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, header))
    writer.writerows([row.get(key) for key in header] for row in flat)
    return text.getvalue().encode("utf-8-sig")  # Without the mark, Excel reads another encoding.


def _cells(row: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """A row's cells as (column, value), with nested fields under dotted names."""
    for key, value in row.items():
        if isinstance(value, dict):
            yield from _cells(value, f"{prefix}{key}.")
        elif isinstance(value, list | bool):
            yield prefix + key, _inert(encode(value).decode())
        else:
            yield prefix + key, _inert(value) if isinstance(value, str) else value


def _inert(text: str) -> str:
    """The text with an apostrophe wherever a spreadsheet could start a formula."""
    return _FORMULA.sub("'", text)
