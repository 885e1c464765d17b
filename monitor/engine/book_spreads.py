"""A book's spread risk in one state of its market."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from filters.numerics.arrays import Floats, Ints
from filters.spreads.volatility import SpreadForecast
from monitor.domain.books import Book
from monitor.domain.results import PnlCauses
from monitor.domain.times import DAY
from monitor.engine.contagion_jumps import jump_on_default
from monitor.engine.spread_market import SpreadMarket, SpreadMove
from monitor.risk.inputs import Links
from monitor.risk.spreads.tail import HorizonMoves, Sensitivities, ValueLoss
from monitor.risk.spreads.valuation import Anchors, NameSpreads, Positions, Valuation, value_positions

TRADING_DAYS_A_YEAR = 252
SECTOR_CORRELATION = 0.2
"""Between the own moves of two names in one sector. It is assumed, not learnt."""
MOST_SECTORS = 30
"""With more, the jump after a default is that after one in no sector."""


class ValuedPositions:
    """Positions on a market's spreads, with their change since the instant `since`, which ends an earlier day."""

    def __init__(self, market: SpreadMarket, positions: Positions, since: int) -> None:
        self.positions = positions
        obligors = positions.obligors
        unstressed = market.unstressed(obligors)
        self.spreads = market.stressed(obligors, unstressed)
        self.move: SpreadMove = market.move_since(obligors, since)
        opening = market.opening_bp(obligors, unstressed, since, self.move)
        anchors = _anchors(market, positions, unstressed)
        self._value = partial(value_positions, positions, market.curves.as_of // DAY, market.discount, anchors=anchors)
        self.valuation: Valuation = self._value(self.spreads, opening)
        self._growth = (self.spreads.five_year_bp / unstressed._replace(bp=opening).five_year_bp)[positions.name]

    def value_on(self, spreads: NameSpreads) -> Floats:
        """By position: its value if the names had these spreads, on the same day and discount curve."""
        return self._value(spreads, spreads.bp).value

    def pnl(self) -> PnlCauses[Floats]:
        """By position. The shared moves come first, each on top of the last, and the rest is the name's own."""
        valuation = self.valuation
        name = self.positions.name
        move = self.move
        reached = np.exp(np.cumsum([move.defaults, np.full(len(move.sector), move.market), move.sector], axis=0))
        # Sensitivities are at today's spreads, so each stage is reached backward from them.
        stages = valuation.loss(np.vstack([np.ones(len(name)), reached[:, name]]) / self._growth - 1)
        defaults, market, sector = -np.diff(stages, axis=0)
        own = valuation.value - valuation.opening_value - (defaults + market + sector)
        # What the fitted sensitivities miss belongs to the move that there was, if the name made none of its own.
        follows = np.abs(reached[-1, name] / self._growth - 1) < 1e-12
        shared = np.array([market, sector, defaults])
        size = np.abs(shared).sum(axis=0)
        missed = np.where(follows & (size > 0), own, 0.0)
        market, sector, defaults = shared + missed * np.abs(shared) / np.where(size > 0, size, 1.0)
        return PnlCauses(market, sector, own - missed, defaults)


class BookSpreads:
    """Arrays are by name of `positions` unless they say otherwise. Each is worked out when it is first asked for."""

    def __init__(
        self, market: SpreadMarket, positions: Positions, since: int, hazard: Floats, links: Links | None
    ) -> None:
        """`hazard` is physical, by obligor."""
        self._market = market
        self._hazard = hazard
        self._links = links
        self.positions = positions
        self.valued = ValuedPositions(market, positions, since)

    @cached_property
    def jump_to_default(self) -> Floats:
        value = self.valued.valuation.value
        return self.positions.by_name(value - self.positions.default_values(1 - self.positions.lgd, value))

    @cached_property
    def contagion(self) -> Floats:
        """What each name's default would cost through the spreads of the others."""
        positions = self.positions
        valuation = self.valued.valuation
        segment = self._market.curves.holdings.segment[positions.obligors]
        sector = self._market.sector[segment]
        sectors, firsts = np.unique(sector, return_index=True)
        groups = {int(segment[first]) if one else 0: sector == one for one, first in zip(sectors, firsts, strict=True)}
        contagion = np.zeros(len(segment))
        for source, names in (groups if len(groups) <= MOST_SECTORS else {0: sector >= 0}).items():
            growth = np.expm1(jump_on_default(self._market.curves.fold, source))
            losses = positions.by_name(valuation.loss(growth[segment[positions.name]]))
            contagion[names] = losses.sum() - losses[names]
        for source, target, multiplier in self._held_links():
            contagion[source] += valuation.loss(multiplier - 1)[positions.name == target].sum()
        return contagion

    def losses(self, horizons: Sequence[int], levels: Sequence[float]) -> list[ValueLoss]:
        """The law of the loss in value over each number of trading days."""
        positions = self.positions
        valuation = self.valued.valuation
        sensitivities = Sensitivities(positions.name, valuation.slope, valuation.bend)
        hazard = self._hazard[positions.obligors]
        return [
            ValueLoss(
                sensitivities,
                HorizonMoves(*forecast[:3], self._own_moves(forecast)),
                self.jump_to_default + self.contagion,
                -np.expm1(-hazard * days / TRADING_DAYS_A_YEAR),
                levels,
            )
            for days, forecast in zip(horizons, self._market.forecasts(positions.obligors, list(horizons)), strict=True)
        ]

    def _own_moves(self, forecast: SpreadForecast) -> Floats:
        """See `HorizonMoves.own_move`. Names that take one index's quotes count as separate."""
        market = self._market
        risk = self.positions.by_name(self.valued.valuation.slope) * forecast.own_deviation
        sector = market.sector[market.curves.holdings.segment[self.positions.obligors]]
        shared = np.where(sector > 0, SECTOR_CORRELATION, 0.0)
        covariance = (1 - shared) * risk + shared * np.bincount(sector, risk)[sector]
        deviation = np.sqrt(risk @ covariance)
        return forecast.own_deviation * covariance / deviation if deviation > 0 else np.zeros(len(risk))

    def _held_links(self) -> Iterator[tuple[int, int, float]]:
        """The links between two of the book's names, by their places."""
        if (links := self._links) is not None:
            places = {obligor: place for place, obligor in enumerate(self.positions.obligors.tolist())}
            ends = zip(links.obligors[links.source].tolist(), links.obligors[links.target].tolist(), strict=True)
            for (source, target), multiplier in zip(ends, links.multiplier.tolist(), strict=True):
                if source in places and target in places:
                    yield places[source], places[target], multiplier


def positions_of(book: Book, today: float) -> Positions | None:
    """The book's rows that can be valued, or None if it has none."""
    if book.terms is None:
        return None
    obligor = np.repeat(book.obligors, np.diff(book.first_row))
    return Positions.of(obligor, book.exposure, book.lgd, book.maturity, book.terms, today) or None


def priced_names(positions: Positions) -> tuple[Ints, Floats, Ints]:
    """The different pairs of name and day of pricing among the anchored positions, and each position's pair."""
    rows = positions.anchored
    days, day = np.unique(positions.priced_on[rows], return_inverse=True)
    pairs, pair = np.unique(day * len(positions.obligors) + positions.name[rows], return_inverse=True)
    return pairs % len(positions.obligors), days[pairs // len(positions.obligors)], pair


def _anchors(market: SpreadMarket, positions: Positions, now: NameSpreads) -> Anchors:
    names, days, pair = priced_names(positions)
    spreads = now.of(names)
    if len(names):
        spreads = spreads._replace(bp=market.priced_bp(positions.obligors[names], spreads, days))
    return Anchors(spreads, pair)
