"""From a state and a book to the spread figures that are published, and to the P&L between two states."""

from typing import NamedTuple

import numpy as np

from filters.base import SPREAD_TENOR
from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats
from monitor.domain.books import Book
from monitor.domain.figures import TENORS
from monitor.domain.results import PnlCauses, SpreadHorizon, SpreadNames, SpreadResults
from monitor.domain.times import DAY, parse_term
from monitor.engine.book_spreads import BookSpreads, ValuedPositions, positions_of
from monitor.engine.closings import VAR_LEVEL, var_record
from monitor.engine.state import MarketState
from monitor.engine.valued_defaults import valued_defaults
from monitor.risk.spreads.tail import ValueLoss
from monitor.risk.spreads.valuation import Positions

_TENOR_YEARS = [parse_term(tenor) for tenor in TENORS]


class DayEnd(NamedTuple):
    pnl: float
    """On the names that are still alive."""
    var: float
    """Over the next trading day, at `VAR_LEVEL`."""


class ScenarioPnl(NamedTuple):
    """A gain in value, from the positions in names that default, and from everyone else's spreads."""

    total: float
    defaulted_names: float
    other_names: float


def spread_results(state: MarketState, book: Book) -> SpreadResults | None:
    """The spread risk of any rows in a state, or None if it has no row to value, and lost none today."""
    since = state.as_of // DAY * DAY - 1
    lost = [default.loss(state, since) for default in valued_defaults(state, book.name, since)]
    spreads = _book_spreads(state, book, since)
    if spreads is None and not lost:
        return None
    settings = state.setup.settings
    horizons = settings.spread_horizons
    levels = settings.risk.levels
    record = var_record(state.facts.closings.get(book.name, ()), state.facts.quotes)
    outstanding = book.maturity > state.today
    gross = np.abs(book.exposure[outstanding]).sum()
    row_name = np.repeat(np.arange(len(book.obligors)), np.diff(book.first_row))
    zeros = np.zeros(len(book.obligors))
    if spreads is None:
        names = SpreadNames(zeros, zeros, book.losses_on_default(state.today), zeros, zeros + np.nan, zeros > 0)
        nothing = dict.fromkeys(levels, 0.0)
        no_risk = dict.fromkeys(horizons, SpreadHorizon(nothing, nothing, lambda _: zeros))
        no_pnl = PnlCauses(zeros, zeros, zeros, zeros)
        return SpreadResults(names, no_pnl, sum(lost), dict.fromkeys(TENORS, 0.0), 0.0, 0.0, no_risk, record)
    positions = spreads.positions
    valuation = spreads.valued.valuation
    places = np.searchsorted(book.obligors, positions.obligors)

    def of_book(by_name: Floats, otherwise: float = 0.0) -> Floats:
        spread_out = zeros + otherwise
        spread_out[places] = by_name
        return spread_out

    def horizon(loss: ValueLoss) -> SpreadHorizon:
        var = {level: loss.var[level] for level in levels}
        return SpreadHorizon(
            var, {level: loss.es[level] for level in levels}, lambda level: of_book(loss.es_contributions(level))
        )

    unvalued = np.where(outstanding, book.exposure * book.lgd, 0.0)
    unvalued[positions.rows] = 0.0
    is_quoted = state.spread_market.is_quoted[positions.obligors]
    names = SpreadNames(
        of_book(positions.by_name(valuation.value)),
        of_book(positions.by_name(valuation.cs01)),
        of_book(spreads.jump_to_default) + np.bincount(row_name, unvalued, len(zeros)),
        of_book(spreads.contagion),
        of_book(spreads.valued.spreads.five_year_bp, np.nan),
        of_book(is_quoted.astype(np.float64)) > 0,
    )
    shares = positions.by_name(np.abs(positions.exposure)) / gross
    return SpreadResults(
        names,
        PnlCauses(*(of_book(positions.by_name(part)) for part in spreads.valued.pnl())),
        sum(lost),
        _by_tenor(positions, valuation.cs01, state.today),
        float(shares[is_quoted].sum()),
        float(shares[~is_quoted].sum()),
        dict(zip(horizons, map(horizon, spreads.losses(list(horizons.values()), levels)), strict=True)),
        record,
    )


def day_end(state: MarketState, book: Book, since: int) -> DayEnd | None:
    """The book's gain after the instant `since`, which ends a day, and its VaR now. None if it has no spread risk."""
    if (spreads := _book_spreads(state, book, since)) is None:
        return DayEnd(0.0, 0.0) if any(valued_defaults(state, book.name, since)) else None
    valuation = spreads.valued.valuation
    (loss,) = spreads.losses([1], [VAR_LEVEL])
    return DayEnd(float((valuation.value - valuation.opening_value).sum()), loss.var[VAR_LEVEL])


def scenario_pnl(
    before: MarketState, after: MarketState, book: str, *, spreads_only: bool = False
) -> ScenarioPnl | None:
    """What the positions that a book has in one state gain by another, or None if it has none that can be valued.

    Trades between the two states count for nothing, and a position that has matured keeps its value. With
    `spreads_only`, the passing of time and a new discount curve count for nothing either, as in spread VaR.
    """
    if (
        book not in before.books
        or (then := _book_spreads(before, before.books[book], before.as_of // DAY * DAY - 1)) is None
    ):
        return None
    positions = then.positions
    value = then.valued.valuation.value
    labels = [before.holdings.names[obligor] for obligor in positions.obligors.tolist()]
    obligors = positions.obligors
    if after.holdings.numbers is not before.holdings.numbers:
        obligors = np.array([-1 if (found := after.obligor(label)) is None else found for label in labels])
    alive = np.append(after.holdings.alive, True)[obligors]
    recovery = np.full(len(obligors), np.nan)
    for place in np.flatnonzero(~alive).tolist():
        recovery[place] = np.nan if (given := after.defaults_of(labels[place])[-1].recovery) is None else given
    recovered = np.where(np.isnan(recovery[positions.name]), 1 - positions.lgd, recovery[positions.name])
    defaulted = float((positions.default_values(recovered, value) - value)[~alive[positions.name]].sum())
    if spreads_only:
        moved = then.valued.value_on(after.spread_market.unstressed(np.maximum(obligors, 0))) - value
        gain = float(moved[(alive & (obligors >= 0))[positions.name]].sum())
        return ScenarioPnl(defaulted + gain, defaulted, gain)
    held = before.books[book]
    rows = positions.rows[(alive & (obligors >= 0))[positions.name]]
    assert held.terms is not None
    owner = obligors[positions.name[np.searchsorted(positions.rows, rows)]]
    others = 0.0
    if left := Positions.of(
        owner, held.exposure[rows], held.lgd[rows], held.maturity[rows], held.terms[rows], after.today
    ):
        now = ValuedPositions(after.spread_market, left, after.as_of // DAY * DAY - 1).valuation.value
        others = float((now - value[np.searchsorted(positions.rows, rows[left.rows])]).sum())
    return ScenarioPnl(defaulted + others, defaulted, others)


def _book_spreads(state: MarketState, book: Book, since: int) -> BookSpreads | None:
    if (book, since) not in state.book_spreads:
        if (positions := positions_of(book, state.today)) is None:
            return None
        state.book_spreads[book, since] = BookSpreads(
            state.spread_market, positions, since, state.hazard, state.outlook.links
        )
    return state.book_spreads[book, since]


def _by_tenor(positions: Positions, cs01: Floats, today: float) -> dict[str, float]:
    """Each position's CS01, shared between the tenors around its maturity. A linear row's is at five years."""
    years = np.where(positions.maturity > 0, (positions.maturity - today) / DAYS_PER_YEAR, SPREAD_TENOR)
    place = np.interp(years, _TENOR_YEARS, np.arange(len(TENORS)))
    below = np.minimum(place.astype(np.int64), len(TENORS) - 2)
    upper = cs01 * (place - below)
    sums = np.bincount(below, cs01 - upper, len(TENORS)) + np.bincount(below + 1, upper, len(TENORS))
    return dict(zip(TENORS, sums.tolist(), strict=True))
