"""A stress of the live state: the books before and after it, and the change split by cause."""

from collections.abc import Iterator
from typing import Annotated, Any, TypedDict

import msgspec

from filters.evidence import MAIN_INDEX
from monitor.desk.attribution import Cause, explained_results
from monitor.desk.explanation import Explanation, Waterfall, explanation
from monitor.desk.overlays import Widen, in_regime, under_regime_model, widened
from monitor.desk.paging import Request, Text
from monitor.desk.what_if import Events, RejectedEvent, fork
from monitor.domain.errors import InputError
from monitor.domain.portfolio import MAIN
from monitor.domain.times import format_instant
from monitor.engine.assessment import AssessedState, assess_book
from monitor.engine.replay import dated
from monitor.engine.report import Report, build_report
from monitor.engine.state import MarketState
from monitor.ingest.decoder import Decoder
from monitor.risk.assess import Assessor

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


class StressReport(TypedDict):
    before: Report
    after: Report
    explanations: dict[str, Explanation]
    rejects: list[RejectedEvent]
    notes: list[str]


def stress(current: AssessedState, request: Stress, decoder: Decoder | None = None) -> StressReport:
    """The report before and after the stress, and each book's change by cause. `current` is left as it was."""
    state = current.state
    before = current if state.moment else AssessedState(dated(state))
    replay, rejects = fork(state, request.events, decoder)
    after_events = replay.state(state.market)
    waterfall = Waterfall(before.state, _after_shocks(after_events, request, decoder))
    overlays = list(_overlays(waterfall.after, request))
    after = overlays[-1][1] if overlays else waterfall.after
    books = dict.fromkeys(request.books or after.books)
    if unknown := [book for book in books if book not in after.books]:
        raise InputError(f"books: market {state.market!r} has no book {unknown[0][:200]!r}")
    unstressed = {book: before.results(book) for book in books if book in before.state.books}
    stressed = {}
    explanations = {}
    for book in books:
        assessor = Assessor()
        results = assess_book(waterfall.after, waterfall.after.books[book], assessor)
        attribution = waterfall.attribute(
            book, explained_results(unstressed.get(book)), explained_results(results), assessor
        )
        for cause, overlaid in overlays:
            results = assess_book(overlaid, overlaid.books[book], assessor)
            attribution = attribution.then(cause, explained_results(results))
        stressed[book] = results
        explanations[book] = explanation(book, before.state, after, attribution)
    return {
        "before": build_report(before.state, unstressed, names=False),
        "after": build_report(after, stressed, names=False),
        "explanations": explanations,
        "rejects": rejects,
        "notes": list(_notes(after_events, request)),
    }


def _after_shocks(state: MarketState, request: Stress, decoder: Decoder | None) -> MarketState:
    """The state after the request's trades, defaults and fall of the index.

    A fault in these is in the request itself, so it raises InputError and is not listed as a reject.
    """
    time = format_instant(state.as_of + 1)
    events = {f"trades[{place}]": {**trade, "type": "trade"} for place, trade in enumerate(request.trades)}
    events |= {f"defaults[{place}]": {"type": "default", "name": name} for place, name in enumerate(request.defaults)}
    if request.index_fall and (close := _last_close(state)) is not None:
        events["index_fall"] = {"type": "index", "level": close * (1 - request.index_fall)}
    timed = [{**event, "time": time, "market": state.market} for event in events.values()]
    replay, rejects = fork(state, timed, decoder)
    if rejects:
        raise InputError(f"{list(events)[rejects[0]['event'] - 1]}: {rejects[0]['cause']}")
    for place, trade in enumerate(request.trades):
        if (market := state.setup.market_of_book(trade.get("book", MAIN))) != state.market:
            raise InputError(f"trades[{place}]: its book is in market {market!r}, not {state.market!r}")
    return replay.state(state.market)


def _overlays(state: MarketState, request: Stress) -> Iterator[tuple[Cause, MarketState]]:
    """The states after the forced regime and the widenings in turn, each with the cause that it counts as."""
    if request.regime is not None:
        state = in_regime(state, request.regime)
        yield "contagion_and_learning", state
        if len(state.ensemble.filters) > 1:
            state = under_regime_model(state)
            yield "model_weights", state
    if request.widen:
        yield "spreads", widened(state, request.widen)


def _last_close(state: MarketState) -> float | None:
    days = [day for day, closes in state.facts.closes.items() if MAIN_INDEX in closes]
    return state.facts.closes[max(days)][MAIN_INDEX].value if days else None


def _notes(state: MarketState, request: Stress) -> Iterator[str]:
    """Sentences that say where the stress does less than its author may think."""
    traded = {state.setup.name_key(trade["name"]) for trade in request.trades}
    for name in request.defaults:
        key = state.setup.name_key(name)
        if state.is_in_default(name):
            yield f"{name} has defaulted already."
        elif state.obligor(name) is None and key not in traded:
            yield f"{name} is in no book, so its default only informs the models."
    if request.index_fall and _last_close(state) is None:
        yield "No index level has arrived, so the index cannot fall."
    elif request.index_fall and not _reads_index(state):
        yield "No model with weight reads the index, so its fall changes nothing."
    if request.regime is not None and len(state.ensemble.filters) > 1:
        yield "The other models know no regimes, so the regime model has all the weight."


def _reads_index(state: MarketState) -> bool:
    weighted = {name: model for name, model in state.ensemble.filters.items() if state.ensemble.weights[name]}
    covariates = (getattr(model.parameters, "covariate", None) for model in weighted.values())
    return "market" in weighted or any(one is not None and one.series == MAIN_INDEX for one in covariates)
