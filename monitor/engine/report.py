"""The report: one JSON document for a market."""

from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, Generic, Literal, NotRequired, TypedDict, TypeVar, cast, get_args

import numpy as np
from msgspec import Meta

from filters.numerics.cores import on_cores
from monitor.domain.figures import (
    MEASURES,
    BookMeasure,
    LongRunMeasure,
    Measure,
    TailMeasure,
    figures_of,
    level_key,
    nested,
)
from monitor.domain.results import BookResults, HorizonRisk
from monitor.domain.times import DAY, format_instant
from monitor.engine.name_reports import NameReport, SpreadSource, encoded_name_reports, name_reports
from monitor.engine.notices import NoticeKind
from monitor.engine.state import MarketState

Document = dict[str, Any]
Timestamp = Annotated[str, Meta(extra_json_schema={"format": "date-time"})]


Shape = TypeVar("Shape", bound=type)


def with_measures(
    field_type: Callable[[Measure], Any], risks: Collection[str] = ("default",)
) -> Callable[[Shape], Shape]:
    """Decorates a TypedDict, adding a field for each declared measure of these risks.

    `field_type` gives the type of a measure's field, or None to leave it out. Subclasses, the OpenAPI description and
    the headers of CSV see the added fields; mypy does not. Those of spread risk may be absent.
    """

    def extend(shape: Any) -> Any:
        measures = (measure for measure in MEASURES.values() if measure.risk in risks)
        fields = {measure.name: kind for measure in measures if (kind := field_type(measure)) is not None}
        shape.__annotations__ = {**shape.__annotations__, **fields}
        optional = frozenset(name for name in fields if MEASURES[name].risk == "spread")
        shape.__required_keys__ |= frozenset(fields) - optional
        shape.__optional_keys__ |= optional
        return shape

    return extend


def at_horizon(measure: Measure, value: Any) -> Any:
    """The type of a measure's field within a horizon, given that of one value. None if the measure has no horizon."""
    if isinstance(measure, BookMeasure):
        return None
    return dict[str, value] if isinstance(measure, TailMeasure) else value


@with_measures(lambda measure: None if isinstance(measure, LongRunMeasure) else at_horizon(measure, float))
class HorizonFigures(TypedDict):
    """A measure that has a confidence level is keyed by it."""


class WorstModel(TypedDict):
    model: str
    var: float


@with_measures(lambda measure: at_horizon(measure, float))
class HorizonReport(HorizonFigures):
    """`error` is the relative numerical error of VaR and ES by source; the total is the sum."""

    worst: dict[str, WorstModel]
    models: dict[str, HorizonFigures]
    error: dict[str, float | None]


Zone = Literal["green", "yellow", "red"]
Value = TypeVar("Value")


class SpreadTailReport(TypedDict, Generic[Value]):
    """By confidence level."""

    var: dict[str, Value]
    es: dict[str, Value]


class VarBacktestReport(TypedDict):
    """The exceptions to one-day 99% VaR in the last 250 days with quotes, and Basel's traffic light for them."""

    days: int
    exceptions: int
    zone: Zone


class SpreadRiskReport(TypedDict):
    """`jump_to_default` is the largest name's. `coverage` has the shares of gross exposure."""

    value: float
    pnl: float
    pnl_by_cause: dict[Literal["market", "sector", "name", "defaults"], float]
    cs01: float
    cs01_by_tenor: dict[str, float]
    jump_to_default: float
    coverage: dict[SpreadSource, float]
    horizons: dict[str, SpreadTailReport[float]]
    backtest: VarBacktestReport


@with_measures(lambda measure: float if isinstance(measure, BookMeasure) else None)
class BookFigures(TypedDict):
    horizons: dict[str, HorizonReport]
    spread_risk: NotRequired[SpreadRiskReport]


class BookReport(BookFigures):
    names: NotRequired[dict[str, NameReport]]


class ModelReport(TypedDict):
    """Each model adds fields of its own, such as `beliefs` or `intensity`."""

    weight: float
    factor: float
    score: float
    drift: float


class NoticeReport(TypedDict):
    """Something about the data that bears on the figures. `book` is empty where it is about the whole market."""

    kind: NoticeKind
    book: str
    message: str


class SectorReport(TypedDict):
    """`defaults` are those of the sector's listed names and `expected_defaults` the cycle's forecast, faded alike."""

    factor: float
    defaults: float
    expected_defaults: float


class UniverseReport(TypedDict):
    """Defaults a year at factor 1. `outside` is 0 while an outage of its feed is taken as missing data."""

    listed: float
    outside: float
    learnt: bool
    feed_down_since: Timestamp | None


class MarketSummary(TypedDict):
    as_of: Timestamp
    market: str
    settings_version: str
    portfolio_version: str
    events: dict[Literal["accepted", "duplicate", "rejected"], int]
    notices: list[NoticeReport]
    defaults: int
    quotes: dict[str, float | None]
    models: dict[str, ModelReport]
    sectors: dict[str, SectorReport]
    universe: UniverseReport


class Report(MarketSummary):
    books: dict[str, BookReport]


def market_report(state: MarketState, results: Mapping[str, BookResults], names: bool = True) -> Document:
    """`build_report` as a plain dict, for callers that pass the report on as JSON."""
    return dict(build_report(state, results, names))


def build_report(
    state: MarketState, results: Mapping[str, BookResults], names: bool = True, *, for_json: bool = False
) -> Report:
    """The report on a state, with the books of `results`. Without `names`, the books do not list their names.

    With `for_json` the names are JSON already, which saves memory, and only msgspec can write the report.
    """
    listed = encoded_name_reports if for_json else name_reports

    def entry(book: str) -> BookReport:
        figures = book_figures(state, results[book])
        return cast(BookReport, {**figures, "names": listed(state, results[book])} if names else figures)

    books = [book for book in state.books if book in results]
    return {**market_summary(state), "books": dict(zip(books, on_cores(entry, books), strict=True))}


def market_summary(state: MarketState) -> MarketSummary:
    """The report without its books."""
    counts = state.counts
    quotes = state.facts.quotes
    index = state.timeline.spread_index
    return {
        "as_of": format_instant(state.as_of),
        "market": state.market,
        "settings_version": state.setup.settings_version,
        "portfolio_version": state.setup.portfolio.version,
        "events": {"accepted": counts.accepted, "duplicate": counts.duplicate, "rejected": counts.rejected},
        "notices": [{"kind": one.kind, "book": one.book, "message": one.message} for one in state.notices],
        "defaults": len(state.defaults),
        "quotes": {
            "names": len(quotes.names),
            "waiting": int(np.count_nonzero(quotes.series["waiting_bp"])),
            "late": counts.late_quotes,
            "index": float(np.exp(index[next(reversed(index))].log_index)) if index else None,
        },
        "models": cast(dict[str, ModelReport], state.ensemble.summary()),
        "sectors": cast(dict[str, SectorReport], state.ensemble.sectors.summary() if state.ensemble.sectors else {}),
        "universe": universe_report(state),
    }


def universe_report(state: MarketState) -> UniverseReport:
    """The size of the universe that the models learn from."""
    feed = state.timeline.feed
    outside = state.timeline.outside_hazard(state.as_of // DAY)
    return {
        "listed": max(float(state.fold.now.universe.sum()) - outside, 0.0),
        "outside": outside,
        "learnt": feed.given is None,
        "feed_down_since": format_instant(feed.outages[-1].first_day * DAY) if feed.is_missed else None,
    }


def book_figures(state: MarketState, results: BookResults) -> BookFigures:
    """A book's entry of the report, without its names."""
    report = nested((figure.path, figure.value) for figure in figures_of(results))
    for horizon, risk in results.horizons.items():
        report["horizons"][horizon] |= {"worst": _worst_models(risk, state.ensemble.weights), "error": errors_of(risk)}
    if results.spreads is not None:
        record = results.spreads.record
        report["spread_risk"]["backtest"] = {**record._asdict(), "zone": get_args(Zone)[record.zone]}
    return cast(BookFigures, report)


def errors_of(risk: HorizonRisk) -> dict[str, float]:
    """The relative numerical error of VaR and ES, by source."""
    return {source: float(size) for source, size in risk.error.items()}


def _worst_models(risk: HorizonRisk, weights: Mapping[str, float]) -> dict[str, WorstModel]:
    # A benchmark is only there to compare with. A model whose weight has run out is still one of the desk's models.
    rivals = [model for model in risk.by_model if weights[model] > 0] or list(risk.by_model)
    worst: dict[str, WorstModel] = {}
    for level in risk.measures.var:
        model = max(rivals, key=lambda model: risk.by_model[model].var[level])
        worst[level_key(level)] = {"model": model, "var": float(risk.by_model[model].var[level])}
    return worst
