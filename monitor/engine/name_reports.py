"""The entries of a book's names in the report."""

from collections.abc import Iterator
from typing import Any, Literal, NotRequired, TypedDict

import msgspec
import numpy as np

from filters.numerics.arrays import Floats
from monitor.domain.figures import MEASURES, level_key
from monitor.domain.results import BookResults, SpreadResults
from monitor.engine.state import MarketState

NAMES_AT_ONCE = 4096

SpreadSource = Literal["quoted", "proxied", "unvalued"]
Columns = dict[str, Any]
"""Arrays by name, nested as the fields of an entry are."""


class NameSpreadReport(TypedDict, total=False):
    """Only in a book that has spread risk. `spread_bp` is the five-year spread that the name is valued on."""

    value: float
    pnl: float
    pnl_by_cause: dict[str, float]
    cs01: float
    jump_to_default: float
    contagion_loss: float
    spread_bp: float | None
    spread_source: SpreadSource
    spread_es_contribution: dict[str, dict[str, float]]


class NameReport(NameSpreadReport):
    exposure: float
    hazard: float
    implied_hazard: float | None
    pd: dict[str, float]
    es_contribution: dict[str, dict[str, float]]
    ttc_var_contribution: dict[str, dict[str, float]]
    irb_capital: float
    curve_error: NotRequired[str]


def name_reports(state: MarketState, results: BookResults) -> dict[str, NameReport]:
    """The entry of each living name of the book."""
    return {name: entry for some in _in_chunks(state, results) for name, entry in some.items()}


def encoded_name_reports(state: MarketState, results: BookResults) -> msgspec.Raw:
    """`name_reports` as JSON, with only a few of them at a time as objects."""
    text = bytearray(b"{")
    for some in _in_chunks(state, results):
        text += b"," * (len(text) > 1) + msgspec.json.encode(some)[1:-1]
    text += b"}"
    return msgspec.Raw(text)


def _in_chunks(state: MarketState, results: BookResults) -> Iterator[dict[str, NameReport]]:
    obligors = results.book.obligors
    columns = _columns(state, results)
    faults = state.facts.quotes.faults()
    for first in range(0, len(obligors), NAMES_AT_ONCE):
        chunk = slice(first, first + NAMES_AT_ONCE)
        entries = _entries(columns, chunk)
        for entry, quote in zip(entries, state.quote_number[obligors[chunk]].tolist(), strict=True):
            if quote in faults:
                entry["curve_error"] = faults[quote]
        yield dict(zip(map(state.holdings.names.__getitem__, obligors[chunk].tolist()), entries, strict=True))


def _entries(columns: Columns, chunk: slice) -> list[Any]:
    """A dict for each name in the chunk, nested as the columns are."""
    values = (_entries(one, chunk) if isinstance(one, dict) else one[chunk].tolist() for one in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]


def _columns(state: MarketState, results: BookResults) -> Columns:
    obligors = results.book.obligors
    return {
        "exposure": results.exposures,
        "hazard": state.hazard[obligors],
        "implied_hazard": _none_for_nan(state.curves.implied_hazard[obligors]),
        "pd": {horizon: risk.default_probability() for horizon, risk in results.horizons.items()},
        "es_contribution": _contributions("es", results),
        "ttc_var_contribution": _contributions("ttc_var", results),
        "irb_capital": results.long_run.irb_capital,
        **(_spread_columns(results.spreads) if results.spreads else {}),
    }


def _contributions(measure: str, results: BookResults) -> Columns:
    by_name = MEASURES[measure].by_name
    assert by_name is not None
    return {
        horizon: {level_key(level): by_name(results, horizon, level) for level in risk.measures.es}
        for horizon, risk in results.horizons.items()
    }


def _spread_columns(spreads: SpreadResults) -> Columns:
    names = spreads.names
    return {
        "value": names.value,
        "pnl": np.sum(spreads.pnl, axis=0),
        "pnl_by_cause": spreads.pnl._asdict(),
        "cs01": names.cs01,
        "jump_to_default": names.jump_to_default,
        "contagion_loss": names.contagion,
        "spread_bp": _none_for_nan(names.five_year_bp),
        "spread_source": names.source,
        "spread_es_contribution": {
            horizon: {level_key(level): risk.es_contributions(level) for level in risk.es}
            for horizon, risk in spreads.horizons.items()
        },
    }


def _none_for_nan(values: Floats) -> Any:
    kept = values.astype(object)
    kept[np.isnan(values)] = None
    return kept
