"""The habits of holdings exports: cash, several currencies, and bond terms in issuers' names."""

import re
from collections import Counter

import numpy as np

from filters.numerics.arrays import Floats
from monitor.domain.names import name_key
from monitor.readers.account import some
from monitor.readers.fields import MARKET_VALUES
from monitor.readers.formats.cells import is_missing
from monitor.readers.matching import issuer_key, look_alikes
from monitor.readers.meanings.terms import instrument_named
from monitor.readers.tables.headers import CURRENCIES, field_of, words
from monitor.readers.tables.numbers import Numbers
from monitor.readers.tables.table import Table

_CASH_CLASS = re.compile(r"(cash|money market|futures?|fx|forwards?|currency|derivatives?)\b.*", re.IGNORECASE)
_CASH_NAME = re.compile(
    r"([a-z]{3} )?cash( (collateral|balance|offset|(and|&) |equivalents?|[a-z]{3}$).*)?|u\.?s\.? dollars?|euro"
    r"|pound sterling|.*\bmoney market\b.*|(net )?other assets.*|net current assets|.*\b(mktliq|csh fnd)\b.*",
    re.IGNORECASE,
)
_FOOTNOTE_MARKS = re.compile(
    r"( ?,? ?([(\[](\d\d?|[a-z]{1,2})(, ?(\d\d?|[a-z]{1,2}))*[)\]]|[*^#~@†‡§¹²³⁰-⁹⁽⁾])){1,20}$"
)
_BOND_TERMS = re.compile(
    r"(\s+|(?=\())(\((FXD?|FRN|FIXED)[^)]*\)?|FXD?-\S+|FRN|[GE]?MTN|144A|REG ?S"
    r"|(SR|JR) (UN)?(SECURED|SUBORDINA\w*)|COMPANY GUAR\w*"
    r"|SUBORDINATED|\d+(\.\d+)?%|\d+\.\d+|VAR|\d\d?/\d\d(/\d{2,4})?)(\s.*)?$",
    re.IGNORECASE,
)


def drop_cash(table: Table, name: int) -> None:
    """Drop cash and derivatives, told by the `name` column or by asset class. A CDS or a row with a pd stays."""
    pd = table.find("pd")
    rows = range(len(table)) if pd is None else [row for row, text in enumerate(table.texts(pd)) if is_missing(text)]
    tests = [(name, _CASH_NAME)] + [(at, _CASH_CLASS) for f in ("class", "sector") for at in table.candidates(f)]
    cash: set[int] = set()
    for column, pattern in tests if rows else ():
        texts = table.texts(column)
        marks = {text for text in set(texts) if pattern.fullmatch(text[:200])}
        cash.update(row for row in rows if texts[row] in marks)
    instruments = table.labels("instrument")
    table.drop((row for row in cash if instrument_named(instruments[row]) != "cds"), "cash or a derivative")


def exposure_column(table: Table) -> int:
    """The column of exposures. Beside several currencies, it is one whose header says that it has been converted."""
    if not table.has("currency") and "currency" not in table.options.column:
        for column in (at for at, header in enumerate(table.headers) if field_of(header) is None):
            codes = table.sample(column, 1000)
            if all(len(code) == 3 for code in codes) and sum(code in CURRENCIES for code in codes) > len(codes) / 2:
                table.keys[column] = "currency"
                break
    for column in (at for at, key in enumerate(table.keys) if key == "value" and _names_currency(table, at)):
        table.keys[column] = "val"
    candidates = table.candidates("exposure")
    is_mixed = (currency := table.find("currency")) is not None and len(set(table.sample(currency, len(table)))) > 1
    converted = [at for at in candidates if _names_currency(table, at) and not _names_currency(table, candidates[0])]
    if (exposure := table.use("exposure", converted[0] if is_mixed and converted else None)) is None:
        raise table.missing("exposure")
    return exposure


def _names_currency(table: Table, column: int) -> bool:
    return bool(set(re.split(r"\W+", words(table.headers[column]).upper())) & {*CURRENCIES, "BASE"})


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
    if _names_currency(table, exposure):
        return True
    is_fund_value = table.keys[exposure] in MARKET_VALUES.split() and "local" not in words(table.headers[exposure])
    return is_fund_value and table.keys[currency] in ("marketcurrency", "localcurrency")


def issuers(table: Table, names: list[str], *, merge: bool, is_export: bool) -> list[str]:
    """The names, without an export's footnote marks. With `merge`, the spellings of one issuer's bonds become one.

    Without it, it only notes what merging would do.
    """
    if merge or is_export:
        unmarked = {name: _FOOTNOTE_MARKS.sub("", name) or name for name in dict.fromkeys(names)}
        if marked := [name for name, plain in unmarked.items() if name != plain]:
            table.account.note(f"footnote marks were taken off {len(marked):,} names, such as {marked[0]!r}")
            names = [unmarked[name] for name in names]
    if not merge and not table.has("cusip", "isin", "coupon") and not {"sedol", "identifier"} & set(table.keys):
        return names
    plain = {name: _BOND_TERMS.sub("", name) for name in dict.fromkeys(names)}
    spellings: dict[str, str] = {}
    for issuer, _ in Counter(plain[name] for name in names).most_common():
        spellings.setdefault(issuer_key(issuer), issuer)
    merged = {name: spellings[issuer_key(issuer)] for name, issuer in plain.items()}
    if len(spellings) < (before := len(set(map(name_key, plain)))):
        example = next(f"{name!r} as {issuer!r}" for name, issuer in merged.items() if name != issuer)
        verb = "were read" if merge else "default separately; --merge-bonds would read them"
        table.account.note(f"{before:,} names {verb} as {len(spellings):,} issuers, such as {example}")
    if merge and (alike := look_alikes(spellings.values())):
        groups = some((f"({'; '.join(group)})" for group in alike), 100)
        table.account.note(f"these look alike, but default separately unless names.aliases joins them: {groups}")
    return [merged[name] for name in names] if merge else names
