"""The report: one JSON document for a market."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from monitor.domain.figures import figures_of, level_key, nested
from monitor.domain.results import BookResults, HorizonRisk
from monitor.domain.times import format_instant
from monitor.engine.state import MarketState

Document = dict[str, Any]


def market_report(state: MarketState, results: Mapping[str, BookResults], names: bool = True) -> Document:
    """The report on a state, with the books of `results`. Without `names`, the books do not list their names."""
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
        "books": {book: book_report(state, results[book], names) for book in state.books if book in results},
    }


def book_report(state: MarketState, results: BookResults, names: bool = True) -> Document:
    report = nested((figure.path, figure.value) for figure in figures_of(results))
    for horizon, risk in results.horizons.items():
        report["horizons"][horizon] |= {"worst": _worst_models(risk, state.ensemble.weights), "error": errors_of(risk)}
    return {**report, "names": _names(state, results)} if names else report


def errors_of(risk: HorizonRisk) -> dict[str, float]:
    return {source: float(size) for source, size in risk.error.items()}


def _worst_models(risk: HorizonRisk, weights: Mapping[str, float]) -> Document:
    # A benchmark is only there to compare with. A model whose weight has run out is still one of the desk's models.
    rivals = [model for model in risk.by_model if weights[model] > 0] or list(risk.by_model)
    worst = {}
    for level in risk.measures.var:
        model = max(rivals, key=lambda model: risk.by_model[model].var[level])
        worst[level_key(level)] = {"model": model, "var": float(risk.by_model[model].var[level])}
    return worst


def _names(state: MarketState, results: BookResults) -> Document:
    risk = results.horizons
    obligors = results.book.obligors
    curves = state.curves
    labels = state.holdings.names
    pds = {horizon: figures.default_probability().tolist() for horizon, figures in risk.items()}
    shares = {
        horizon: {level_key(level): figures.es_contributions(level).tolist() for level in figures.measures.es}
        for horizon, figures in risk.items()
    }
    columns = (results.exposures, state.hazard[obligors], curves.implied_hazard[obligors], curves.quoted[obligors])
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
