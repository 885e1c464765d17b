"""Whether a table's quotes are par spreads, or upfronts or prices beside a fixed coupon."""

import re

import numpy as np

from monitor.readers.meanings.series import has_fixed_coupons
from monitor.readers.tables.headers import tenor_of, words
from monitor.readers.tables.table import Table

_SAYS_UPFRONT = re.compile(r"up.?front|\b(puf|pts|(?<!basis )points)\b")
_CONVENTIONS = {"upfront": _SAYS_UPFRONT, "price": re.compile("price"), "spread": re.compile("spread|bp|running|par")}


def holds_upfronts(table: Table) -> bool:
    """Whether any row is quoted by an upfront or a price. Refuses a table whose quotes could be of either kind."""
    if "spread" in table.options.column or sum(bool(tenor_of(header)) for header in table.headers) > 1:
        return False
    _split_by_convention(table)
    for at in table.candidates("spread") + table.candidates("value"):
        if not table.has("upfront") and _SAYS_UPFRONT.search(words(table.headers[at])):
            table.keys[at] = "upfront"
    has_coupon = table.has("coupon") or "coupon" in table.options.set
    if (upfront := table.find("upfront")) is not None and not has_coupon:
        # Dealers write the running coupon of an upfront quote under `spread`.
        rows = np.flatnonzero(np.nan_to_num(table.numbers(upfront).values)).tolist()
        if (column := table.find("spread")) is not None and has_fixed_coupons(table, "spread", rows):
            cells = table.cells(column)
            table.add_column(table.headers[column].lower().replace("spread", "coupon"), cells)
            table.keys[-1] = "coupon"
            for row in rows:
                table.rows[row][column] = ""
            has_coupon = True
    if (column := table.find("spread")) is not None and len(table.sample(column, len(table))) == len(table):
        return False
    if table.has("upfront") and not has_coupon:
        raise table.missing("coupon", "give the upfronts one with --set coupon=500")
    if table.has("upfront") or (has_coupon and table.has("price")):
        return True
    if not table.has("spread") and "spread" not in table.options.unit:
        _refuse_doubt(table, has_coupon)
    return False


def _split_by_convention(table: Table) -> None:
    """Where a column says how each row is quoted, part the one column of quotes into a column for each convention."""
    quotes = [at for field in ("value", "spread", "price", "level") for at in table.candidates(field)]
    for column, key in enumerate(table.keys):
        if len(set(quotes)) == 1 and re.search("type|convention|style|unit|quotedas", key):
            texts = table.texts(column)
            kinds = {
                text: [kind for kind, says in _CONVENTIONS.items() if says.search(text.lower())] for text in set(texts)
            }
            if all(kinds.values()):
                cells = table.cells(quotes[0])
                table.keys[quotes[0]] = "quotes"
                for kind in {each[0] for each in kinds.values()}:
                    table.add_column(
                        kind, (cell if kinds[text][0] == kind else "" for cell, text in zip(cells, texts, strict=True))
                    )
                return


def _refuse_doubt(table: Table, has_coupon: bool) -> None:
    """Refuse figures under no header of spreads, where a coupon, the title or their own header suggests otherwise."""
    column = next((at for field in ("price", "value", "level", "bid") for at in table.candidates(field)), None)
    values = np.zeros(0) if column is None else table.numbers(column).values
    like_prices = table.has("price") and not ((values < 30) | (values > 125)).any()
    like_points = has_coupon and not (values > 125).any()
    if like_prices or like_points or _SAYS_UPFRONT.search(words(table.title())):
        what = "its figures" if column is None else f"column {table.label(column)!r}"
        raise table.account.refusal(
            f"{what} could be upfronts or prices, and not spreads; pass --column upfront=... or --column price=..., "
            "with --set coupon=500 if no column has the coupon. If they are spreads, pass --unit spread=bp"
        )
