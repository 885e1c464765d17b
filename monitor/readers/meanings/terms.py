"""What a portfolio's rows are, beyond their credit: their side, their instrument and its terms."""

import re
from functools import lru_cache
from typing import Any

import numpy as np

from filters.numerics.arrays import Floats
from monitor.domain.instruments import signed
from monitor.readers.account import some
from monitor.readers.fields import MARKET_VALUES
from monitor.readers.tables.table import Table
from monitor.readers.tables.units import read_coupons, read_numbers

_INSTRUMENTS = {
    "cds": re.compile(r"(index |single.name )?(cds|cdx|credit default swap)s?( index)?"),
    "floater": re.compile(r"floater|frn|floating([ -]rate)?( (bond|note))?s?"),
    "bond": re.compile(r"((corporate|corp|fixed([ -]rate)?|senior|government) )?(bond|note)s?"),
    "loan": re.compile(r"(.* )?loans?( [a-d])?|revolver|rcf"),
}
_FLOATERS_DURATION = 0.3
"""A duration this short may be the time to a floater's next reset, which says nothing of its spread risk."""


@lru_cache(1024)
def instrument_named(text: str) -> str:
    """The instrument that a text names, or an empty text."""
    return next((kind for kind, words in _INSTRUMENTS.items() if words.fullmatch(text.lower())), "")


def with_sides(table: Table, exposures: Floats) -> Floats:
    """The exposures, signed by the column of sides if there is one. Marks the bad rows."""
    if (column := table.find("side")) is not None:
        suffix = " protection" * (table.keys[column] == "protection")
        instruments = map(instrument_named, table.labels("instrument"))
        for row, (side, instrument) in enumerate(zip(table.labels("side"), instruments, strict=True)):
            try:
                exposures[row] = signed(exposures[row], side and side + suffix, instrument)
            except ValueError as error:
                table.fault(row, column, f"{error}; --column side= ignores the column")
    return exposures


def read_terms(table: Table, exposure: int, maturities: Floats) -> dict[str, Any]:
    """The rows' instruments and terms, by the names of a portfolio's columns. `exposure` is the column of amounts.

    In a table that names no instrument, a row with a coupon, a maturity and a price or a par amount is a bond.
    """
    coupons = table.optional(lambda: read_coupons(table))
    prices = _within(table, "price", 1e-6, 1000)
    ratios = np.full(len(table), np.nan)
    if is_market_value := table.keys[exposure] in MARKET_VALUES.split():
        ratios = _par_ratios(table, exposure, prices)
        prices = np.where(np.isnan(prices), 100 / ratios, prices)
    instruments = _instruments(table, np.isfinite(coupons + maturities + prices).tolist())
    durations = _within(table, "spread_duration", 0, 100)
    if not table.has("spread_duration") and table.has("duration") and (is_market_value or "bond" in instruments):
        durations = _within(table, "duration", 0, 100)
        has_own_terms = np.isin(instruments, ("floater", "cds")) | (
            np.isfinite(coupons + maturities) & np.isnan(prices)
        )
        durations[(durations < _FLOATERS_DURATION) | has_own_terms] = np.nan
    return {"instrument": instruments, "coupon_bp": coupons, "spread_duration": durations, "price": prices}


def _par_ratios(table: Table, market_value: int, prices: Floats) -> Floats:
    """Par over market value, or NaN. Where par is in another currency or unit than the value, the price tells."""
    values = table.numbers(market_value).values
    ratios = np.abs(table.optional(lambda: read_numbers(table, "par")) / np.where(values == 0, np.nan, values))
    fits = np.where(np.isnan(prices), (ratios > 0.6) & (ratios < 3), np.abs(ratios * prices / 100 - 1) < 0.1)
    return np.where(fits, ratios, 100 / prices)


def _within(table: Table, field: str, low: float, high: float) -> Floats:
    """Each row's number for an optional field, or NaN where it is missing or bad."""

    def read() -> Floats:
        values = read_numbers(table, field)
        for row in np.flatnonzero((values < low) | (values > high)).tolist():
            table.fault(row, table.find(field), f"{values[row]:g} is no {field.replace('_', ' ')}")
        return values

    return table.optional(read)


def _instruments(table: Table, is_bond: list[bool]) -> list[str]:
    texts = table.labels("instrument")
    known = {text: instrument_named(text) for text in dict.fromkeys(texts)}
    if unknown := [repr(text) for text, kind in known.items() if text and not kind]:
        table.account.note(f"instrument {some(unknown)} is not {some(_INSTRUMENTS)}, so it is a loan: no spread risk")
    if inferred := sum(bond and not text for bond, text in zip(is_bond, texts, strict=True)):
        table.account.note(
            f"{inferred:,} rows have a bond's terms, and are valued as bonds; --set instrument=loan stops that"
        )
    return [known[text] or ("bond" if bond and not text else "loan") for text, bond in zip(texts, is_bond, strict=True)]
