"""A stress of the live state: the books before and after it, and the change split by cause."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import msgspec

from filters.evidence import MAIN_INDEX
from monitor.desk.attribution import Cause, figures_of
from monitor.desk.explanation import Walk, explanation
from monitor.desk.overlays import Widen, in_regime, under_regime_model, widened
from monitor.desk.paging import Request, Text
from monitor.desk.view import held_book, obligor_of
from monitor.desk.what_if import Events, dated, fork
from monitor.domain.errors import InputError
from monitor.domain.portfolio import MAIN
from monitor.domain.times import format_instant
from monitor.engine.report import Document, market_report
from monitor.engine.state import MarketState
from monitor.ingest.decoder import Decoder
from monitor.risk.assess import Assessor
from monitor.risk.results import BookRisk

MOST_ITEMS = 1000
_FEW = msgspec.Meta(max_length=MOST_ITEMS)


class Stress(Request, frozen=True, kw_only=True):
    """The events happen first, and the rest a microsecond after them."""

    events: Events = []
    trades: Annotated[list[dict[str, Any]], _FEW] = []
    """Each has the fields of a `trade` event."""
    defaults: Annotated[list[Text], _FEW] = []
    index_fall: Annotated[float, msgspec.Meta(ge=-10, lt=1)] = 0.0
    """A share of the last level: 0.3 is a fall of 30%."""
    regime: Text | None = None
    widen: Annotated[list[Widen], _FEW] = []
    books: Annotated[list[Text], _FEW] = []
    """Those to report on. Unset: all of the market's."""


def stress(
    state: MarketState, request: Stress, decoder: Decoder | None = None, risks: Mapping[str, BookRisk] | None = None
) -> Document:
    """`risks` may hold the state's own figures, for books that have been assessed already."""
    before = dated(state)
    replay, rejects = fork(state, request.events, decoder)
    told = replay.state(state.market)
    walk = Walk(before, _after_events(told, request, decoder))
    overlays = list(_overlays(walk.after, request))
    after = overlays[-1][1] if overlays else walk.after
    known = dict(risks or {}) if before is state else {}
    stressed = {}
    explanations = {}
    for book in dict.fromkeys(request.books or after.books):
        assessor = Assessor()
        risk = assessor.assess(held_book(walk.after, book), walk.after.outlook)
        if book in before.books and book not in known:
            known[book] = assessor.assess(before.books[book], before.outlook)
        split = walk.split(book, figures_of(known.get(book, {})), figures_of(risk), assessor)
        for cause, overlaid in overlays:
            risk = assessor.assess(overlaid.books[book], overlaid.outlook)
            split = split.then(cause, figures_of(risk))
        stressed[book] = risk
        explanations[book] = explanation(book, before, after, split)
    return {
        "before": market_report(before, {book: known[book] for book in stressed if book in known}, names=False),
        "after": market_report(after, stressed, names=False),
        "explanations": explanations,
        "rejects": rejects,
        "notes": list(_notes(told, request)),
    }


def _after_events(state: MarketState, request: Stress, decoder: Decoder | None) -> MarketState:
    """A fault here is in the request itself, so it is an error and not a reject."""
    time = format_instant(state.as_of + 1)
    events = {f"trades[{place}]": {**trade, "type": "trade"} for place, trade in enumerate(request.trades)}
    events |= {f"defaults[{place}]": {"type": "default", "name": name} for place, name in enumerate(request.defaults)}
    if request.index_fall and (level := _index_level(state)) is not None:
        events["index_fall"] = {"type": "index", "level": level * (1 - request.index_fall)}
    timed = [{**event, "time": time, "market": state.market} for event in events.values()]
    replay, rejects = fork(state, timed, decoder)
    if rejects:
        raise InputError(f"{list(events)[rejects[0]['event'] - 1]}: {rejects[0]['cause']}")
    for place, trade in enumerate(request.trades):
        if (market := state.setup.market_of_book(trade.get("book", MAIN))) != state.market:
            raise InputError(f"trades[{place}]: its book is in market {market!r}, not {state.market!r}")
    return replay.state(state.market)


def _overlays(state: MarketState, request: Stress) -> Iterator[tuple[Cause, MarketState]]:
    if request.regime is not None:
        yield "contagion_and_learning", (state := in_regime(state, request.regime))
        if len(state.ensemble.filters) > 1:
            yield "model_weights", (state := under_regime_model(state))
    if request.widen:
        yield "spreads", widened(state, request.widen)


def _index_level(state: MarketState) -> float | None:
    days = [day for day, closes in state.facts.closes.items() if MAIN_INDEX in closes]
    return state.facts.closes[max(days)][MAIN_INDEX].value if days else None


def _notes(state: MarketState, request: Stress) -> Iterator[str]:
    """Where the stress does less than its author may think."""
    traded = {state.setup.name_key(trade["name"]) for trade in request.trades}
    for name in request.defaults:
        key = state.setup.name_key(name)
        if (history := state.holdings.histories.get(key)) and not history.alive:
            yield f"{name} has defaulted already."
        elif obligor_of(state, name) is None and key not in traded:
            yield f"{name} is in no book, so its default only informs the models."
    if request.index_fall and _index_level(state) is None:
        yield "No index level has arrived, so the index cannot fall."
    elif request.index_fall and not _reads_index(state):
        yield "No model with weight reads the index, so its fall changes nothing."
    if request.regime is not None and len(state.ensemble.filters) > 1:
        yield "The other models know no regimes, so the regime model has all the weight."


def _reads_index(state: MarketState) -> bool:
    weighted = {name: model for name, model in state.ensemble.filters.items() if state.ensemble.weights[name]}
    covariates = (getattr(model.parameters, "covariate", None) for model in weighted.values())
    return "market" in weighted or any(one is not None and one.series == MAIN_INDEX for one in covariates)
