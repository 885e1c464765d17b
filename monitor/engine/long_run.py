"""The figures that no evidence and no quote moves: VaR through the cycle, and Basel's capital.

Both take the portfolio's own pds, as of the start of the UTC day. VaR through the cycle costs as much as the current
one, so it is kept under a digest of all that it depends on, and worked out again only when that changes.
"""

import hashlib
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from filters.base import Filter
from filters.ensemble import Ensemble
from filters.evidence import DAYS_PER_YEAR, Context, Day, Segment
from filters.numerics.arrays import Floats
from filters.paths import PathModel
from monitor.domain.books import Book
from monitor.domain.results import BookRisk
from monitor.domain.times import DAY, parse_term
from monitor.engine.state import MarketState, with_tail
from monitor.risk.assess import Assessor, summing_to
from monitor.risk.irb import irb_capital
from monitor.risk.simulation import needs_paths
from monitor.settings.setup import Setup

LONG_RUN_YEARS = 1000.0
USUAL_UNIVERSE = 64.0
"""In defaults a year. A model that follows the universe's size takes this one, so that no other book moves a figure."""
MOST_NAMES_KEPT = 20_000
VERSIONS_KEPT = 4
"""Of each book: enough for a snapshot, the one before it and some what-ifs."""


@dataclass
class _KeptFigures:
    """By horizon and level. Each is empty until it is asked for."""

    var: dict[str, dict[float, float]] = field(default_factory=dict)
    contributions: dict[tuple[str, float], Floats] = field(default_factory=dict)


class _LongRunModels(NamedTuple):
    """What a market expects with no evidence. `filters` are as the loss kernel takes them."""

    made_for: tuple[object, ...]
    """The segments and the universe."""
    ensemble: Ensemble
    filters: Mapping[str, Filter]


@dataclass
class _KeptWork:
    """What has been worked out under one setup."""

    models: dict[str, _LongRunModels] = field(default_factory=dict)
    """By market."""
    figures: dict[str, dict[bytes, _KeptFigures]] = field(default_factory=dict)
    """By book and digest, with the last used last."""


_KEPT: WeakKeyDictionary[Setup, _KeptWork] = WeakKeyDictionary()
_TURN = threading.Lock()


class LongRunRisk:
    """A book's `LongRunResults`. Each is worked out when it is first asked for."""

    def __init__(self, state: MarketState, book: Book) -> None:
        self._state = state
        self._book = book
        self._today = float(state.as_of // DAY)
        self._assessed: BookRisk | None = None

    @cached_property
    def irb_capital(self) -> Floats:
        return irb_capital(self._book, self._pd, self._today)

    @property
    def var(self) -> dict[str, dict[float, float]]:
        if not self._kept.var:
            self._kept.var = {horizon: risk.measures.var for horizon, risk in self._risk().items()}
        return self._kept.var

    def contributions(self, horizon: str, level: float) -> Floats:
        if not self._kept.contributions:
            self._kept.contributions = {
                (term, own): _shares_of(var, risk.es_contributions(own))
                for term, risk in self._risk().items()
                for own, var in risk.measures.var.items()
            }
            self._assessed = None
        return self._kept.contributions[horizon, level]

    @cached_property
    def _pd(self) -> Floats:
        """Without the fired links and the stresses that the book's base hazards may have in them."""
        holdings = self._state.holdings
        return holdings.fold.state.obligors["pd"][holdings.numbering.sources[self._book.obligors]]

    def _risk(self) -> BookRisk:
        """Kept for the contributions, unless the book is so large that memory matters more."""
        risk = self._assessed or self._assess()
        self._assessed = risk if len(self._book.obligors) <= MOST_NAMES_KEPT else None
        return risk

    def _assess(self) -> BookRisk:
        book = replace(self._book, base_hazard=-np.log1p(-self._pd))
        state = self._state
        _, ensemble, filters = self._models()
        outlook = replace(
            state.outlook,
            today=self._today,
            filters=filters,
            weights=ensemble.weights,
            universe=self._universe,
            quoted=np.zeros_like(state.outlook.quoted),
            sectors=ensemble.sectors,
        )
        return Assessor().assess(book, outlook)

    @cached_property
    def _universe(self) -> Floats:
        """Only contagion between sectors needs the real one."""
        state = self._state
        if any(isinstance(model, PathModel) for model in state.ensemble.filters.values()):
            return state.fold.now.universe
        return USUAL_UNIVERSE * np.eye(1, len(state.holdings.segments))[0]

    def _models(self) -> _LongRunModels:
        state = self._state
        setup = state.setup
        made_for = (state.holdings.segments, self._universe.tobytes())
        with _TURN:
            kept = _KEPT.setdefault(setup, _KeptWork()).models
            if state.market not in kept or kept[state.market].made_for != made_for:
                ensemble = long_run_ensemble(setup, state.market, state.holdings.segments, self._universe)
                models = {name: ensemble.filters[name] for name, weight in ensemble.weights.items() if weight}
                filters = with_tail(models, setup.tails.get(state.market), setup.settings.risk)
                kept[state.market] = _LongRunModels(made_for, ensemble, filters)
            return kept[state.market]

    @cached_property
    def _kept(self) -> _KeptFigures:
        digest = self._digest()
        with _TURN:
            versions = _KEPT.setdefault(self._state.setup, _KeptWork()).figures.setdefault(self._book.name, {})
            versions[digest] = kept = versions.pop(digest, None) or _KeptFigures()
            if len(versions) > VERSIONS_KEPT:
                del versions[next(iter(versions))]
        return kept

    def _digest(self) -> bytes:
        """Of all that VaR through the cycle depends on, beside the setup."""
        state = self._state
        book = self._book
        longest = max(map(parse_term, state.setup.settings.risk.horizons)) * DAYS_PER_YEAR
        days_left = np.maximum(book.maturity - self._today, 0.0)
        days_left[days_left > longest] = np.inf
        arrays = [self._pd, book.segment, book.first_row, book.exposure, book.lgd, days_left, self._universe]
        if any(needs_paths(model, book, state.outlook) for model in state.ensemble.filters.values()):
            arrays.append(book.obligors)
            arrays += vars(state.outlook.links).values() if state.outlook.links else ()
        digest = hashlib.sha256(repr((state.market, state.holdings.segments, list(map(len, arrays)))).encode())
        for array in arrays:
            digest.update(array.tobytes())
        return digest.digest()


def _shares_of(var: float, parts: Floats) -> Floats:
    """VaR, shared like these parts of ES."""
    return summing_to(parts, var) if var else 0 * parts


def long_run_ensemble(setup: Setup, market: str, segments: tuple[Segment, ...], universe: Floats) -> Ensemble:
    """A market's models and sector factors with no evidence at all, in a universe of these base hazards by segment."""
    context = Context(0, segments, LONG_RUN_YEARS)
    ensemble = Ensemble(setup.models[market], context, setup.averaging._replace(scores={}), setup.sectors[market])
    for model in ensemble.filters.values():
        model.meet(universe)
        model.forget()
    ensemble.step(Day(0, 0.0, universe))
    return ensemble
