"""The habits of holdings exports: totals, cash, several currencies, and bond terms in issuers' names."""

import re

import numpy as np

from filters.numerics.arrays import Floats
from monitor.domain.names import name_key
from monitor.readers.account import some
from monitor.readers.fields import MARKET_VALUES
from monitor.readers.formats.cells import cell_text, filled, is_missing
from monitor.readers.tables.headers import CURRENCIES
from monitor.readers.tables.numbers import Numbers
from monitor.readers.tables.table import Table

TOTAL = re.compile(r"((grand|sub|portfolio|fund|net)[ -]?)?(totals?|sum|summe|gesamt)( [(\[].*)?:?", re.IGNORECASE)
_MENTIONS_TOTAL = re.compile(r"\b(sub)?totals?\b|^(sum|summe|gesamt|all)\b|^net assets", re.IGNORECASE)
_CASH_CLASS = re.compile(r"(cash|money market|futures?|fx|forwards?|currency|derivatives?)\b.*", re.IGNORECASE)
_CASH_NAME = re.compile(
    r"([a-z]{3} )?cash( (collateral|balance|offset|(and|&) |equivalents?|[a-z]{3}$).*)?|u\.?s\.? dollars?|euro"
    r"|pound sterling|.*\bmoney market\b.*|(net )?other assets.*|net current assets|.*\b(mktliq|csh fnd)\b.*",
    re.IGNORECASE,
)
_BOND_TERMS = re.compile(
    r"\s+(\((FXD|FRN|FIXED)[^)]*\)?|[GE]?MTN|144A|REG ?S|(SR|JR) (UN)?(SECURED|SUBORDINA\w*)|COMPANY GUAR\w*"
    r"|SUBORDINATED|\d+(\.\d+)?%|\d+\.\d+|VAR|\d\d?/\d\d(/\d{2,4})?)(\s.*)?$",
    re.IGNORECASE,
)


def _has_any(table: Table, row: int, fields: tuple[str, ...]) -> bool:
    columns = (column for field in fields for column in table.candidates(field))
    return any(not is_missing(cell_text(table.rows[row][column])) for column in columns)


def drop_totals(table: Table, name: int, exposure: int) -> None:
    """Drop the rows that are totals, given the columns of names and exposures.

    Total is also an oil company, so a label is not enough: the row must add up, or describe no obligor.
    """
    names = table.texts(name)
    suspects = [row for row, text in enumerate(names) if not text or _MENTIONS_TOTAL.search(text)]
    if not suspects:
        return
    values = np.nan_to_num(table.numbers(exposure).values)
    running = np.concatenate([[0.0], np.cumsum(values)])
    totals = []
    in_totals = 0.0
    last = -1
    for row in suspects:
        label = names[row] or next(iter(filled(table.rows[row])), "")
        others = values.sum() - values[suspects].sum()
        sums = (running[row] - running[last + 1], running[row] - in_totals, others)
        adds_up = len(table) > 1 and any(abs(values[row] - each) <= 1e-3 * abs(each) for each in sums if each)
        bare = not _has_any(table, row, ("pd", "rating", "maturity"))
        plain = bool(TOTAL.fullmatch(label))
        if (adds_up and (bare or (row > 1 and (plain or not names[row])))) or (plain and bare):
            totals.append(row)
            in_totals += values[row]
            last = row
            if not adds_up and values[row]:
                table.account.note(f"the total on line {table.lines[row]} is not the sum of the rows above it")
        elif plain:
            table.account.note(f"{label!r} on line {table.lines[row]} is no sum of other rows, so it is an obligor")
    table.drop(totals, "a total")


def drop_cash(table: Table, name: int) -> None:
    """Drop cash and derivatives, told by the `name` column or by asset class. A row with its own pd stays."""
    pd = table.find("pd")
    rows = range(len(table)) if pd is None else [row for row, text in enumerate(table.texts(pd)) if is_missing(text)]
    tests = [(name, _CASH_NAME)] + [(at, _CASH_CLASS) for f in ("class", "sector") for at in table.candidates(f)]
    cash: set[int] = set()
    for column, pattern in tests if rows else ():
        texts = table.texts(column)
        marks = {text for text in set(texts) if pattern.fullmatch(text[:200])}
        cash.update(row for row in rows if texts[row] in marks)
    table.drop(cash, "cash or a derivative")


def in_one_currency(table: Table, exposure: int, numbers: Numbers, values: Floats) -> Floats:
    """The `values` of the `exposure` column at the `--fx` rates. Refuses several currencies without their rates."""
    column = table.use("currency")
    codes = [""] * len(table) if column is None else [text.upper() for text in table.texts(column)]
    if column is not None and _is_converted(table, exposure, column):
        if len(set(codes)) > 1:
            table.account.note(f"column {table.label(exposure)!r} was taken to be in one currency already")
        codes = [""] * len(table)
    for row, code in numbers.currencies.items():
        codes[row] = codes[row] or code
    present = sorted(code for code in set(codes) if not is_missing(code))
    rates = table.options.fx
    if len(present) < 2 and not rates.keys() & set(present):
        return values
    if unknown := [code for code in present if code not in rates]:
        raise table.refusal(
            codes.index(unknown[-1]),
            exposure if column is None else column,
            f"exposures are in {some(present, 12)}; give each a rate, as in --fx {unknown[0]}=1.08, keep one with "
            "--where, or pass --column currency= if they are already converted",
        )
    for row in (row for row, code in enumerate(codes) if code not in rates):
        table.fault(row, column, "the currency is missing")
    return values * np.array([rates.get(code, 1.0) for code in codes])


def _is_converted(table: Table, exposure: int, currency: int) -> bool:
    """Whether exposures are in one currency already, as where a fund lists the one that each bond trades in."""
    if "currency" in table.options.column:
        return False
    if set(re.split(r"[\W_]+", table.headers[exposure].upper())) & {*CURRENCIES, "BASE"}:
        return True
    return table.keys[exposure] in MARKET_VALUES.split() and table.keys[currency] in ("marketcurrency", "localcurrency")


def issuers(table: Table, names: list[str], *, merge: bool) -> list[str]:
    """The names, without bond terms such as coupons if `merge`. Otherwise it only notes what merging would do."""
    if not merge and not {"cusip", "isin", "sedol", "coupon", "identifier", "couponyield"} & set(table.keys):
        return names
    plain = {name: _BOND_TERMS.sub("", name) for name in dict.fromkeys(names)}
    before = len(set(map(name_key, plain)))
    after = len(set(map(name_key, plain.values())))
    if after < before:
        example = next(f"{name!r} as {issuer!r}" for name, issuer in plain.items() if name != issuer)
        verb = "were read" if merge else "default separately; --merge-bonds would read them"
        table.account.note(f"{before:,} names {verb} as {after:,} issuers, such as {example}")
    return [plain[name] for name in names] if merge else names
