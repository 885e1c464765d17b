"""The habits of holdings exports: cash, several currencies, and bond terms in issuers' names."""

import re

import numpy as np

from filters.numerics.arrays import Floats
from monitor.domain.instruments import instrument_named
from monitor.domain.issuers import issuers_of, look_alikes, without_footnotes
from monitor.domain.names import name_key
from monitor.readers.account import some
from monitor.readers.fields import MARKET_VALUES
from monitor.readers.formats.cells import is_missing
from monitor.readers.tables.headers import CURRENCIES, field_of, words
from monitor.readers.tables.numbers import Numbers
from monitor.readers.tables.table import Table

_CASH_CLASS = re.compile(r"(cash|money market|futures?|fx|forwards?|currency|derivatives?)\b.*", re.IGNORECASE)
_CASH_NAME = re.compile(
    r"([a-z]{3} )?cash( (collateral|balance|offset|(and|&) |equivalents?|[a-z]{3}$).*)?|u\.?s\.? dollars?|euro"
    r"|pound sterling|.*\bmoney market\b.*|(net )?other assets.*|net (current assets|receivables?\b.*)"
    r"|.*\b(mktliq|csh fnd|treps)\b.*|liabilities,? (in excess|less).*",
    re.IGNORECASE,
)


def drop_cash(table: Table, name: int) -> None:
    """Drop cash and derivatives, told by the `name` column or by asset class. A CDS or a row with a pd stays."""
    pd = table.find("pd")
    rows = range(len(table)) if pd is None else [row for row, text in enumerate(table.texts(pd)) if is_missing(text)]
    tests = [(name, _CASH_NAME)] + [(at, _CASH_CLASS) for at in table.candidates("class", "sector")]
    cash: set[int] = set()
    for column, pattern in tests if rows else ():
        texts = table.texts(column)
        marks = {text for text in set(texts) if pattern.fullmatch(text[:200])}
        cash.update(row for row in rows if texts[row] in marks)
    instruments = table.labels("instrument")
    table.drop((row for row in cash if instrument_named(instruments[row]) != "cds"), "cash or a derivative")


def exposure_column(table: Table) -> int:
    """The column of exposures. Beside several currencies, it is one whose header says that it has been converted."""
    for column, header in enumerate(table.headers):
        codes = table.sample(column, 1000) if not table.has("currency") and field_of(header) is None else []
        if all(len(code) == 3 for code in codes) and set(codes) & set(CURRENCIES):
            table.keys[column] = "currency"
        elif table.keys[column] in ("value", "equivalent", "equiv") and _names_currency(table, column):
            table.keys[column] = "val"
    is_mixed = any(len(table.distinct(column)) > 1 for column in table.candidates("currency"))
    converted = [column for column in table.candidates("exposure") if is_mixed and _names_currency(table, column)]
    return table.require("exposure", next(iter(converted), None))


def _names_currency(table: Table, column: int) -> bool:
    return bool(set(re.findall(r"\w+|\S", words(table.headers[column]).upper())) & {*CURRENCIES, "BASE", *"$€£"})


def in_one_currency(table: Table, exposure: int, numbers: Numbers, values: Floats) -> Floats:
    """The `values` of the `exposure` column at the `--fx` rates. Refuses several currencies without their rates."""
    column = table.use("currency")
    codes = [""] * len(table) if column is None else [text.upper() for text in table.texts(column)]
    if column is not None and _is_converted(table, exposure, column):
        if len(set(codes)) > 1:
            table.note(f"column {table.label(exposure)!r} was taken to be in one currency already")
        codes = [""] * len(table)
    for row, code in numbers.currencies.items():
        codes[row] = codes[row] or code
    present = sorted(code for code in set(codes) if not is_missing(code))
    rates = table.options.fx
    if len(present) < 2 and not rates.keys() & set(present):
        return values
    if unknown := [code for code in present if code not in rates]:
        cause = f"exposures are in {some(present, 12)}; give each a rate, as in --fx {unknown[0]}=RATE, keep one with "
        cause += "--where, or pass --column currency= if they are already converted"
        raise table.refusal(codes.index(unknown[-1]), exposure if column is None else column, cause)
    table.fault_where(~np.isin(codes, list(rates)), column, "the currency is missing")
    return values * np.array([rates.get(code, 1.0) for code in codes])


def _is_converted(table: Table, exposure: int, currency: int) -> bool:
    """Whether exposures are in one currency already, as where a fund lists the one that each bond trades in."""
    is_fund_value = table.keys[exposure] in MARKET_VALUES and "local" not in words(table.headers[exposure])
    is_fund_value = is_fund_value and table.keys[currency] in ("marketcurrency", "localcurrency")
    return "currency" not in table.options.column and (is_fund_value or _names_currency(table, exposure))


def issuers(table: Table, names: list[str], *, is_export: bool) -> list[str]:
    """The names without an export's footnote marks, and with `--merge-bonds` their issuers. Notes what that does."""
    merge = table.options.shared.merge_bonds
    unmarked = {name: without_footnotes(name) for name in dict.fromkeys(names if merge or is_export else ())}
    if marked := [name for name, plain in unmarked.items() if name != plain]:
        table.note(f"footnote marks were taken off {len(marked):,} names, such as {marked[0]!r}")
        names = [unmarked[name] for name in names]
    merged = issuers_of(names) if merge or table.columns_like("^(cusip|isin|sedol|coupon|identifier)") else {}
    if (after := len(set(merged.values()))) < (before := len(set(map(name_key, merged)))):
        example = next(f"{name!r} as {issuer!r}" for name, issuer in merged.items() if name != issuer)
        verb = "were read" if merge else "default separately; --merge-bonds would read them"
        table.note(f"{before:,} names {verb} as {after:,} issuers, such as {example}")
    if merge and (alike := some((f"({'; '.join(group)})" for group in look_alikes(merged.values())), 100)):
        table.note(f"these look alike, but default separately unless names.aliases joins them: {alike}")
    return [merged[name] for name in names] if merge else names
