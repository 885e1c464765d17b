"""The report: one JSON document for a market."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from filters.numerics.arrays import Floats
from monitor.domain.books import Book
from monitor.domain.times import DAY, format_instant
from monitor.engine.state import MarketState
from monitor.risk.results import BookRisk, HorizonRisk, Measures

Document = dict[str, Any]


def market_report(state: MarketState, risks: Mapping[str, BookRisk], names: bool = True) -> Document:
    counts = state.counts
    quotes = state.facts.quotes
    index = state.timeline.spread_index
    return {
        "as_of": format_instant(state.as_of),
        "market": state.market,
        "settings_version": state.setup.settings_version,
        "portfolio_version": state.setup.portfolio.version,
        "events": {"accepted": counts.accepted, "duplicate": counts.duplicate, "rejected": counts.rejected},
        "defaults": len(state.defaults),
        "quotes": {
            "names": len(quotes.names),
            "waiting": int(np.count_nonzero(quotes.series["waiting_bp"])),
            "late": counts.late_quotes,
            "index": float(np.exp(index[next(reversed(index))].log_index)) if index else None,
        },
        "models": state.ensemble.summary(),
        "books": {book: book_report(state, book, risks[book], names) for book in state.books if book in risks},
    }


def book_report(state: MarketState, book: str, risk: BookRisk, names: bool = True) -> Document:
    held = state.books[book]
    weights = state.ensemble.weights
    report = {
        "exposure": float(exposures(state, held).sum()),
        "realized_loss": state.holdings.realized_losses[book],
        "horizons": {horizon: _horizon(figures, weights) for horizon, figures in risk.items()},
    }
    return {**report, "names": _names(state, held, risk)} if names else report


def exposures(state: MarketState, book: Book) -> Floats:
    """By name, without rows that have matured."""
    outstanding = np.where(book.maturity > state.as_of / DAY, book.exposure, 0.0)
    return np.add.reduceat(outstanding, book.first_row[:-1]) if len(outstanding) else outstanding


def level_key(level: float) -> str:
    return repr(float(level))


def _measures(measures: Measures) -> Document:
    return {
        "expected_loss": float(measures.expected_loss),
        "var": {level_key(level): float(value) for level, value in measures.var.items()},
        "es": {level_key(level): float(value) for level, value in measures.es.items()},
    }


def _horizon(risk: HorizonRisk, weights: Mapping[str, float]) -> Document:
    models = {model: _measures(measures) for model, measures in risk.by_model.items()}
    # A benchmark is only there to compare with. A model whose weight has run out is still one of the desk's models.
    rivals = [model for model in models if weights[model] > 0] or list(models)
    worst = {}
    for level in map(level_key, risk.measures.var):
        model = max(rivals, key=lambda model: models[model]["var"][level])
        worst[level] = {"model": model, "var": models[model]["var"][level]}
    error = {source: float(size) for source, size in risk.error.items()}
    return {**_measures(risk.measures), "worst": worst, "models": models, "error": error}


def _names(state: MarketState, book: Book, risk: BookRisk) -> Document:
    obligors = book.obligors
    curves = state.curves
    labels = state.holdings.names
    pds = {horizon: figures.default_probability().tolist() for horizon, figures in risk.items()}
    shares = {
        horizon: {level_key(level): figures.es_contributions(level).tolist() for level in figures.measures.es}
        for horizon, figures in risk.items()
    }
    columns = (exposures(state, book), state.hazard[obligors], curves.implied_hazard[obligors], curves.quoted[obligors])
    rows = zip(obligors.tolist(), *(column.tolist() for column in columns), strict=True)
    names = {
        labels[obligor]: {
            "exposure": exposure,
            "hazard": hazard,
            "implied_hazard": implied if quoted else None,
            "pd": {horizon: values[place] for horizon, values in pds.items()},
            "es_contribution": {
                horizon: {level: values[place] for level, values in by_level.items()}
                for horizon, by_level in shares.items()
            },
        }
        for place, (obligor, exposure, hazard, implied, quoted) in enumerate(rows)
    }
    if faults := state.facts.quotes.faults():
        for obligor in obligors[np.isin(state.quote_number[obligors], list(faults))]:
            names[labels[obligor]]["curve_error"] = faults[state.quote_number[obligor]]
    return names
