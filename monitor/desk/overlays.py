"""Stresses that no event can express. Each gives a state to assess and report on, but not to apply events to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from filters.base import SPREAD_TENOR
from filters.ensemble import Ensemble
from filters.numerics.arrays import Floats
from filters.regime import RegimeFilter
from monitor.desk.selection import selected
from monitor.domain.errors import InputError
from monitor.domain.events import DEFAULT_RECOVERY, LARGEST_SPREAD, SMALLEST_SPREAD
from monitor.engine.quoted_curves import default_premium
from monitor.engine.quotes import QuoteBook
from monitor.engine.state import MarketState
from monitor.settings.stresses import Widen

REGIME = "regime"
HAZARD_OF_A_BP = 1e-4 / (1 - DEFAULT_RECOVERY)


def widened(state: MarketState, widenings: Sequence[Widen]) -> MarketState:
    """The state with spreads widened as stated. The moves are not checked as quotes are, and teach no model."""
    ratio = np.ones(len(state.holdings.names))
    bp = np.zeros(len(state.holdings.names))
    for place, widen in enumerate(widenings):
        names = selected(state, widen, f"widen[{place}]")
        factor = 1 + widen.percent / 100
        ratio[names] = ratio[names] * factor
        bp[names] = bp[names] * factor + widen.bp
    return _with_base_hazards(_with_quotes(state, ratio, bp), _widened_base_hazards(state, ratio, bp))


def in_regime(state: MarketState, regime: str) -> MarketState:
    """The state with the regime model sure of `regime`. Quotes move as that model's five-year spread does."""
    ensemble = state.ensemble.clone()
    model = ensemble.filters.get(REGIME)
    if not isinstance(model, RegimeFilter):
        raise InputError(f"regime: market {state.market!r} does not run the regime model")
    if regime not in model.chain.names:
        raise InputError(f"regime: {regime[:200]!r} is not one of {', '.join(model.chain.names)}")
    before = model.mean_factor(SPREAD_TENOR)
    model.restore({**model.save(), "log_beliefs": [0.0 if name == regime else None for name in model.chain.names]})
    rise = np.divide(model.mean_factor(SPREAD_TENOR), before, out=np.ones_like(before), where=before > 0)
    ratio = np.broadcast_to(rise, len(state.holdings.segments))[state.holdings.segment]
    return _with_ensemble(_with_quotes(state, ratio, np.zeros(len(ratio))), ensemble)


def under_regime_model(state: MarketState) -> MarketState:
    """The state with all weight on the regime model. The others would dilute a forced regime."""
    return _with_ensemble(state, state.ensemble.only(REGIME))


def _with_quotes(state: MarketState, ratio: Floats, bp: Floats) -> MarketState:
    """The state with each obligor's spreads multiplied by its `ratio`, plus its `bp`.

    A curve is kept as last quoted, so `bp` is first divided by the curve's drift since then.
    """
    table = state.facts.quotes
    quoted = state.curves.quoted
    times = np.ones(len(table.names))
    plus = np.zeros(len(table.names))
    times[state.quote_number[quoted]] = ratio[quoted]
    plus[state.quote_number[quoted]] = bp[quoted] / state.curves.drift[quoted]
    series = table.series.copy()
    series["bp"] = np.clip(series["bp"] * times[series["name"]] + plus[series["name"]], SMALLEST_SPREAD, LARGEST_SPREAD)
    unbuilt = replace(table, series=series, first=table.first[:0])
    quotes = QuoteBook(unbuilt, state.setup.settings.spreads, state.setup.name_key).table()
    market = state.spread_market.with_widening(ratio, bp)
    return replace(state, facts=replace(state.facts, quotes=quotes), stressed_market=market)


def _widened_base_hazards(state: MarketState, ratio: Floats, bp: Floats) -> Floats:
    """Base hazards by obligor. An unquoted name moves as if it were quoted at the spread its hazard implies."""
    holdings = state.holdings
    fixed = state.setup.settings.spreads.premium

    def premium(implied: Floats) -> Floats | float:
        return default_premium(implied) if fixed is None else fixed

    factor = state.ensemble.mean_factor(0.0)[holdings.segment]
    physical = holdings.base_hazard * factor
    implied = physical
    for _ in range(30):  # A contraction: each round cuts the error to a third or less.
        implied = physical * premium(implied)
    implied = np.maximum(implied * ratio + bp * HAZARD_OF_A_BP, 0.0)
    moved = ((ratio != 1) | (bp != 0)) & ~state.curves.quoted & (factor > 0)
    return np.divide(implied / premium(implied), factor, out=holdings.base_hazard.copy(), where=moved)


def _with_base_hazards(state: MarketState, hazard: Floats) -> MarketState:
    books = {name: replace(book, base_hazard=hazard[book.obligors]) for name, book in state.books.items()}
    return replace(state, holdings=replace(state.holdings, base_hazard=hazard, books=books))


def _with_ensemble(state: MarketState, ensemble: Ensemble) -> MarketState:
    return replace(state, fold=replace(state.fold, now=state.fold.now._replace(ensemble=ensemble)))
