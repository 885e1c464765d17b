"""What a portfolio's rows are, beyond their credit: their side, their instrument and its terms."""

import re
from typing import Any

import numpy as np

from filters.numerics.arrays import Floats
from monitor.domain.instruments import INSTRUMENTS, instrument_named, signed
from monitor.readers.account import printable, some
from monitor.readers.fields import MARKET_VALUES
from monitor.readers.tables.table import Table
from monitor.readers.tables.units import read_coupons, read_numbers

_SIDE = re.compile(r"long|short|(buy|sell|bought|sold).protection|protection.(buyer|seller|bought|sold)", re.I)
_FLOATERS_DURATION = 0.3
"""A duration this short may be the time to a floater's next reset, which says nothing of its spread risk."""


def with_sides(table: Table, exposures: Floats) -> Floats:
    """The exposures, signed by the column of sides if there is one. Marks the bad rows."""
    for at in () if table.has("side") else table.columns_like("^(?!.*(term|dur|matur|tenor|bucket))"):
        is_label = at in table.candidates("book", "sector", "name")
        if not is_label and (texts := table.sample(at)) and all(map(_SIDE.fullmatch, texts)):
            table.keys[at] = "side"
    if (column := table.find("side")) is not None:
        suffix = " protection" * (table.keys[column] == "protection")
        instruments = table.labels("instrument", "cds" if table.columns_like("^ref(erence)?entity$") else "")
        for row, (side, instrument) in enumerate(zip(table.labels("side"), instruments, strict=True)):
            try:
                exposures[row] = signed(exposures[row], side and side + suffix, instrument_named(instrument))
            except ValueError as error:
                table.fault(row, column, f"{error}; only if the column holds no sides, pass --column side=")
    return exposures


def read_terms(table: Table, exposure: int, maturities: Floats) -> dict[str, Any]:
    """The rows' instruments and terms, by the names of a portfolio's columns. `exposure` is the column of amounts."""
    coupons = table.optional(lambda: read_coupons(table))
    prices = table.optional(lambda: read_numbers(table, "price", (1e-6, 1000)))
    ratios = np.full(len(table), np.nan)
    if is_market_value := table.keys[exposure] in MARKET_VALUES:
        values = table.numbers(exposure).values
        ratios = np.abs(table.optional(lambda: read_numbers(table, "par")) / np.where(values == 0, np.nan, values))
        # Where par is in another currency or unit than the value, the price tells.
        fits = np.where(np.isnan(prices), (ratios > 0.6) & (ratios < 3), np.abs(ratios * prices / 100 - 1) < 0.1)
        ratios = np.where(fits, ratios, 100 / prices)
        prices = np.where(np.isnan(prices), 100 / ratios, prices)
    instruments = _instruments(table, np.isfinite(coupons + maturities + prices).tolist())
    field = "duration" if is_market_value and not table.has("spread_duration") else "spread_duration"
    durations = table.optional(lambda: read_numbers(table, field, (0, 100)))
    if field == "duration":
        is_unpriced = np.isfinite(coupons + maturities) & np.isnan(prices) & (np.array(instruments) == "bond")
        durations[(durations < _FLOATERS_DURATION) | is_unpriced | np.isin(instruments, ("floater", "cds"))] = np.nan
    terms = {"instrument": instruments, "coupon_bp": coupons, "spread_duration": durations, "price": prices}
    return terms | {"par_ratio": ratios}


def _instruments(table: Table, is_bond: list[bool]) -> list[str]:
    """Each row's instrument. One that names none is a bond if it has a bond's terms."""
    texts = table.labels("instrument")
    if unknown := [repr(text) for text in dict.fromkeys(texts) if text and not instrument_named(text)]:
        table.note(f"instrument {some(unknown)} is not {some(INSTRUMENTS)}, so it is a loan: no spread risk")
    if any(is_bond) and not all(texts):
        table.note("rows with a coupon, a maturity and a price are valued as bonds; --set instrument=loan stops that")
    given = (text or ("bond" if bond else "loan") for text, bond in zip(texts, is_bond, strict=True))
    return [instrument_named(text) or printable(text[:40]) for text in given]
