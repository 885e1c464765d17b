"""A stress of the live state: the books before and after it, and the change split by cause."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple, TypedDict

from filters.evidence import MAIN_INDEX
from monitor.desk.attribution import Cause, explained_results
from monitor.desk.downgrades import downgraded
from monitor.desk.explanation import Explanation, Waterfall, explanation
from monitor.desk.overlays import in_regime, under_regime_model, widened
from monitor.desk.scenario_gains import ScenarioGain, scenario_gains
from monitor.desk.what_if import Events, RejectedEvent, after_dealings, fork
from monitor.domain.errors import InputError
from monitor.domain.portfolio import MAIN
from monitor.domain.results import BookResults
from monitor.domain.times import format_instant
from monitor.engine.assessment import AssessedState, assess_book
from monitor.engine.replay import dated
from monitor.engine.report import Document, Report, build_report
from monitor.engine.state import MarketState
from monitor.ingest.decoder import Decoder
from monitor.risk.assess import Assessor
from monitor.settings.stresses import FEW, StressTerms, Text


class Stress(StressTerms, frozen=True, kw_only=True):
    """The events happen first, and the rest a microsecond after them."""

    events: Events = []
    scenario: Text | None = None
    """A named scenario of the settings, in place of terms of the request's own."""
    books: Annotated[list[Text], FEW] = []
    """Those to report on. Unset: all of the market's."""


class StressReport(TypedDict):
    """`pnl` has the books with something to value. Their positions are those after the stress's own dealings."""

    before: Report
    after: Report
    explanations: dict[str, Explanation]
    pnl: dict[str, ScenarioGain]
    rejects: list[RejectedEvent]
    notes: list[str]


class Stressed(NamedTuple):
    """What a stress makes of a state.

    `traded` is the state after its trades, and `shocked` that after all its events. `overlays` are those after each
    further step, with their causes.
    """

    traded: MarketState
    shocked: MarketState
    overlays: list[tuple[Cause, MarketState]]
    notes: list[str]

    @property
    def state(self) -> MarketState:
        return self.overlays[-1][1] if self.overlays else self.shocked


class StressOutcome(NamedTuple):
    """A stress's report, and the state and the books' results that it gives as `after`."""

    report: StressReport
    state: MarketState
    results: dict[str, BookResults]


def stress(current: AssessedState, request: Stress, decoder: Decoder | None = None) -> StressReport:
    """The report before and after the stress, and each book's change by cause. `current` is left as it was."""
    return stress_outcome(current, request, decoder).report


def stress_outcome(current: AssessedState, request: Stress, decoder: Decoder | None = None) -> StressOutcome:
    """As `stress`, for a caller that has more to work out from the stressed books."""
    state = current.state
    before = current if state.moment else AssessedState(dated(state))
    replay, rejects = fork(state, request.events, decoder)
    terms = _terms(state, request)
    made = stressed(replay.state(state.market), terms, decoder)
    dealt = made.traded
    if request.events or not state.moment:
        dealt = _after_trades(after_dealings(state, request.events, decoder), terms, decoder)
    waterfall = Waterfall(before.state, made.shocked)
    after = made.state
    books = dict.fromkeys(request.books or after.books)
    if unknown := [book for book in books if book not in after.books]:
        raise InputError(f"books: market {state.market!r} has no book {unknown[0][:200]!r}")
    unstressed = {book: before.results(book) for book in books if book in before.state.books}
    outcomes = {}
    explanations = {}
    for book in books:
        assessor = Assessor()
        results = assess_book(waterfall.after, waterfall.after.books[book], assessor)
        attribution = waterfall.attribute(
            book, explained_results(unstressed.get(book)), explained_results(results), assessor
        )
        for cause, overlaid in made.overlays:
            results = assess_book(overlaid, overlaid.books[book], assessor)
            attribution = attribution.then(cause, explained_results(results))
        outcomes[book] = results
        explanations[book] = explanation(book, before.state, after, attribution)
    report: StressReport = {
        "before": build_report(before.state, unstressed, names=False),
        "after": build_report(after, outcomes, names=False),
        "explanations": explanations,
        "pnl": scenario_gains(dealt, after, books),
        "rejects": rejects,
        "notes": made.notes,
    }
    return StressOutcome(report, after, outcomes)


def stressed(state: MarketState, terms: StressTerms, decoder: Decoder | None = None) -> Stressed:
    """The states that these terms lead to. No book is assessed. Raises InputError for a term that cannot apply."""
    traded = _after_trades(state, terms, decoder)
    shocked, notes = _after_shocks(traded, terms, format_instant(state.as_of + 1), decoder)
    return Stressed(traded, shocked, list(_overlays(shocked, terms)), [*_notes(state, terms), *notes])


def _terms(state: MarketState, request: Stress) -> StressTerms:
    """The request's own terms, or those of the scenario that it names."""
    if request.scenario is None:
        return request
    scenarios = state.setup.settings.scenarios
    if request.scenario not in scenarios:
        raise InputError(f"scenario: {request.scenario[:200]!r} is not one of {', '.join(scenarios) or 'none'}")
    if given := [key for key in StressTerms.__struct_fields__ if getattr(request, key)]:
        raise InputError(f"{given[0]}: leave it out where a scenario is named")
    return scenarios[request.scenario]


def _after_trades(state: MarketState, request: StressTerms, decoder: Decoder | None) -> MarketState:
    trades = {f"trades[{place}]": {**trade, "type": "trade"} for place, trade in enumerate(request.trades)}
    state = _after_events(state, trades, format_instant(state.as_of + 1), decoder)
    for place, trade in enumerate(request.trades):
        if (market := state.setup.market_of_book(trade.get("book", MAIN))) != state.market:
            raise InputError(f"trades[{place}]: its book is in market {market!r}, not {state.market!r}")
    return state


def _after_shocks(
    state: MarketState, request: StressTerms, time: str, decoder: Decoder | None
) -> tuple[MarketState, list[str]]:
    """The state after the downgrades, defaults and fall of the index, and the notes on the downgrades."""
    ratings, notes = downgraded(state, request.downgrades)
    events = {f"downgrades ({event['name']})": event for event in ratings}
    events |= {f"defaults[{place}]": {"type": "default", "name": name} for place, name in enumerate(request.defaults)}
    if request.index_fall and (close := _last_close(state)) is not None:
        events["index_fall"] = {"type": "index", "level": close * (1 - request.index_fall)}
    state = _after_events(state, events, time, decoder)
    for place, trade in enumerate(request.trades):
        if _lacks_pd(state, trade["name"]):
            raise InputError(f"trades[{place}]: pd is missing; a new name needs one, or a rating")
    return state, notes


def _after_events(state: MarketState, events: dict[str, Document], time: str, decoder: Decoder | None) -> MarketState:
    """`events` are keyed by their place in the request. A fault is in the request itself, so it raises InputError."""
    if not events:
        return state
    replay, rejects = fork(
        state, [{**event, "time": time, "market": state.market} for event in events.values()], decoder
    )
    if rejects:
        raise InputError(f"{list(events)[rejects[0]['event'] - 1]}: {rejects[0]['cause']}")
    return replay.state(state.market)


def _lacks_pd(state: MarketState, name: str) -> bool:
    """Whether a trade in this name would wait for its pd, and so change nothing."""
    is_known = state.obligor(name) is not None or state.is_in_default(name)
    return not is_known and state.name_key(name) not in state.setup.indices


def _overlays(state: MarketState, request: StressTerms) -> Iterator[tuple[Cause, MarketState]]:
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


def _notes(state: MarketState, request: StressTerms) -> Iterator[str]:
    """Sentences that say where the stress does less than its author may think."""
    traded = {state.setup.name_key(trade["name"]) for trade in request.trades}
    for name in request.defaults:
        key = state.setup.name_key(name)
        if state.is_in_default(name):
            yield f"{name} has defaulted already."
        elif state.obligor(name) is None and key not in traded:
            yield f"{name} is in no book, so its default only informs the models."
    if request.downgrades and not request.widen and any(book.terms is not None for book in state.books.values()):
        yield "A downgrade moves no quote and no price. To see it in the P&L, widen those names' spreads too."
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
