"""Whether a table's quotes are par spreads, or upfronts or prices beside a fixed coupon."""

import re

import numpy as np

from filters.numerics.arrays import Floats
from monitor.readers.tables.headers import tenor_of, words
from monitor.readers.tables.table import Table

_SAYS_UPFRONT = re.compile(r"up.?front|\b(puf|upf|pts|(?<!basis )points)\b")
_CONVENTION = re.compile(rf".*(?P<upfront>{_SAYS_UPFRONT.pattern})|.*(?P<price>price)|.*(?P<spread>spre?a?d|bp|run)")


def are_fixed_coupons(values: Floats) -> bool:
    """Whether there are values, and all are standard coupons of CDS, in any unit."""
    given = np.unique(values[~np.isnan(values)])
    standard = (25, 100, 300, 500, 750, 1000)
    return len(given) > 0 and any(np.isin((given * unit).round(6), standard).all() for unit in (1, 100, 1e4))


def holds_upfronts(table: Table) -> bool:
    """Whether any row is quoted by an upfront or a price. Refuses a table whose quotes could be of either kind."""
    if "spread" in table.options.column or sum(bool(tenor_of(header)) for header in table.headers) > 1:
        return False
    _sort_columns(table)
    has_coupon = table.has("coupon") or "coupon" in table.options.set
    if any(len(table.sample(column, len(table))) == len(table) for column in table.candidates("spread")):
        return False
    if table.has("upfront") and not has_coupon:
        raise table.missing("coupon", "give the upfronts one with --set coupon=500")
    if table.has("upfront") or (has_coupon and table.has("price")):
        return True
    values = np.zeros(0) if (at := table.find("price", "value", "level", "bid")) is None else table.numbers(at).values
    could_be = not (values > 125).any() and (has_coupon or (table.has("price") and not (values < 30).any()))
    is_settled = table.has("spread") or "spread" in table.options.unit
    if not is_settled and (could_be or _SAYS_UPFRONT.search(words(table.title()))):
        raise table.account.refusal(
            "its quotes could be upfronts or prices, and not spreads; pass --column upfront=... or --column price=..., "
            "with --set coupon=500 if no column has the coupon. If they are spreads, pass --unit spread=bp"
        )
    return False


def _sort_columns(table: Table) -> None:
    """Give spreads, upfronts, prices and coupons a column each, where one column holds several or is misnamed."""
    quotes = set(table.candidates("value", "spread", "price", "level"))
    for at in table.columns_like("type|convention|style|unit|quotedas") if len(quotes) == 1 else ():
        kinds = [match and match.lastgroup for match in map(_CONVENTION.match, map(str.lower, table.texts(at)))]
        if all(kinds):
            table.keys[min(quotes)] = "quotes"
            for kind in set(kinds):
                cells = zip(table.cells(min(quotes)), kinds, strict=True)
                table.add_column(str(kind), (cell if own == kind else "" for cell, own in cells))
            break
    for at in table.candidates("spread", "value"):
        if not table.has("upfront") and _SAYS_UPFRONT.search(words(table.headers[at])):
            table.keys[at] = "upfront"
    upfront = table.find("upfront")
    if upfront is not None and not table.has("coupon") and (spread := table.find("spread")) is not None:
        rows = np.flatnonzero(np.nan_to_num(table.numbers(upfront).values))
        if are_fixed_coupons(table.numbers(spread).values[rows]):  # Dealers write the running coupon under `spread`.
            table.add_column("coupon", table.cells(spread))
            for row in rows.tolist():
                table.rows[row][spread] = ""
