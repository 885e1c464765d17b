"""Prometheus metrics. Figures are read when scraped, so a worker shows only the markets and books that it owns."""

import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib.metadata import version
from typing import Any, NamedTuple, get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from monitor.domain.figures import AVERAGE, MEASURES, level_key
from monitor.domain.times import SECOND
from monitor.engine.notices import NoticeKind
from monitor.engine.report import universe_report
from monitor.engine.state import MarketState
from storage.records import Snapshot

PREFIX = "aftershock_"
SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60)

HELP = {
    "build_info": "The release, and the versions of the settings and the portfolio in force.",
    "ready": "1 if /readyz passes.",
    "healthy": "1 if /healthz passes.",
    "consumer_lag_records": "Records not yet taken in, in a partition that this worker reads.",
    "consumer_held_seconds": "How long another producer's open transaction has held back such a partition.",
    "events_total": "Committed events, by outcome: accepted, duplicate or rejected.",
    "conflicts_total": "Events that came again with other content and no higher revision, and changed nothing.",
    "data_notices": "The report's notices, by kind.",
    "defaults": "Defaults that stand.",
    "quoted_names": "Names with a spread quote.",
    "late_quotes_total": "Quotes that were older than their series' newest, and so moved nothing.",
    "as_of_timestamp_seconds": "The time that the market's state is for.",
    "data_age_seconds": "From the time of the newest event of a type until now.",
    "model_weight": "The model's share in the published figures.",
    "model_factor": "The model's mean multiplier on base hazards.",
    "model_intensity": "The model's filtered rate of events a year.",
    "model_belief": "The probability of a hidden state.",
    "model_value": "Any other number in the model's entry of the report. A flag is 0 or 1.",
    "sector_factor": "The sector's own multiplier on its names' hazards.",
    "universe_hazard": "The defaults a year, at factor 1, of the listed names and of those outside the books.",
    "numerical_error": "The published numerical error of the book's figures, by source.",
    "snapshot_timestamp_seconds": "When the book's newest snapshot was published.",
}


class MetricSample(NamedTuple):
    name: str
    """Without the prefix. It is a counter if it ends in `_total`, and otherwise a gauge."""
    labels: dict[str, str]
    value: float


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()
        registry = CollectorRegistry()
        self.registry = registry
        ProcessCollector(registry=registry)

        def histogram(name: str, meaning: str) -> Histogram:
            return Histogram(PREFIX + name, meaning, buckets=SECONDS, registry=registry)

        self.commit_seconds = histogram("commit_duration_seconds", "Running the filters and committing a checkpoint.")
        self.risk_seconds = histogram("risk_duration_seconds", "Assessing and publishing a market's books.")
        self.event_to_risk_seconds = histogram(
            "event_to_risk_seconds", "From the arrival of a checkpoint's oldest event until its risk is published."
        )
        self.storage_failures = Counter(
            PREFIX + "storage_failures", "Attempts that found the database unavailable.", registry=registry
        )
        self.refused_writes = Counter(
            PREFIX + "refused_writes", "Writes refused because another worker was first.", ["step"], registry=registry
        )
        for step in ("engine", "risk"):
            self.refused_writes.labels(step)

    def add(self, samples: Callable[[], Iterable[MetricSample]], meanings: Mapping[str, str] = HELP) -> None:
        """`samples` is called at each scrape, on the event loop."""
        self.registry.register(_Scraped(samples, meanings))


class _Scraped(Collector):
    def __init__(self, samples: Callable[[], Iterable[MetricSample]], meanings: Mapping[str, str]) -> None:
        self._samples = samples
        self._meanings = meanings

    def collect(self) -> Iterable[Metric]:
        families: dict[str, Metric] = {}
        for name, labels, value in self._samples():
            if name not in families:
                kind = "counter" if name.endswith("_total") else "gauge"
                meaning = self._meanings.get(name) or _measure_help(name)
                families[name] = Metric(PREFIX + re.sub("_total$", "", name), meaning, kind)
            families[name].add_sample(PREFIX + name, labels, float(value))
        return families.values()


def build_sample(settings_version: str, portfolio_version: str) -> MetricSample:
    labels = {"version": version("aftershock"), "settings": settings_version, "portfolio": portfolio_version}
    return MetricSample("build_info", labels, 1)


def market_samples(state: MarketState) -> Iterator[MetricSample]:
    market = {"market": state.market}
    for outcome in ("accepted", "duplicate", "rejected"):
        yield MetricSample("events_total", {**market, "outcome": outcome}, getattr(state.counts, outcome))
    yield MetricSample("conflicts_total", market, state.facts.conflicts.total)
    for kind in get_args(NoticeKind):
        yield MetricSample("data_notices", {**market, "kind": kind}, sum(one.kind == kind for one in state.notices))
    yield MetricSample("defaults", market, len(state.defaults))
    yield MetricSample("quoted_names", market, len(state.facts.quotes.names))
    yield MetricSample("late_quotes_total", market, state.counts.late_quotes)
    if as_of := state.moment:
        yield MetricSample("as_of_timestamp_seconds", market, as_of.timestamp())
    for event_type, newest in state.facts.newest.items():
        yield MetricSample("data_age_seconds", {**market, "type": event_type}, time.time() - newest / SECOND)
    for model, summary in state.ensemble.summary().items():
        yield from _model_samples({**market, "model": model}, summary)
    for sector, factor in (state.ensemble.sectors.factors() if state.ensemble.sectors else {}).items():
        yield MetricSample("sector_factor", {**market, "sector": sector}, factor)
    universe = universe_report(state)
    yield MetricSample("universe_hazard", {**market, "names": "listed"}, universe["listed"])
    yield MetricSample("universe_hazard", {**market, "names": "outside"}, universe["outside"])


def book_samples(snapshot: Snapshot) -> Iterator[MetricSample]:
    book = {"market": snapshot.market, "book": snapshot.book}
    yield MetricSample("snapshot_timestamp_seconds", book, snapshot.created_at.timestamp())
    for horizon, errors in snapshot.numerical_error.items():
        for source, size in errors.items():
            if size is not None:
                yield MetricSample("numerical_error", {**book, "horizon": horizon, "source": source}, size)
    for figure in snapshot.figures:
        model = "" if figure.model == AVERAGE else figure.model
        labels = {"model": model, "horizon": figure.horizon, "level": level_key(figure.level) if figure.level else ""}
        name = f"model_{figure.measure}" if model else figure.measure
        yield MetricSample(name, book | {key: text for key, text in labels.items() if text}, figure.value)


def _measure_help(name: str) -> str:
    if name in MEASURES:
        return MEASURES[name].description + (", in the portfolio's currency." if MEASURES[name].is_money else ".")
    return f"{MEASURES[name.removeprefix('model_')].description}, under one model alone."


def _model_samples(model: dict[str, str], summary: Mapping[str, Any]) -> Iterator[MetricSample]:
    for field, entry in summary.items():
        for key, value in _numbers(entry):
            if field in ("weight", "factor", "intensity") and not key:
                yield MetricSample(f"model_{field}", model, value)
            elif field == "beliefs":
                yield MetricSample("model_belief", {**model, "state": key}, value)
            else:
                yield MetricSample("model_value", {**model, "field": field, "key": key}, value)


def _numbers(entry: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, float]]:
    """Every number in a number, a flag, a band of two or a table, each with its place."""
    if isinstance(entry, int | float):
        yield ".".join(path), entry
    elif isinstance(entry, Mapping):
        for key, item in entry.items():
            yield from _numbers(item, (*path, str(key)))
    elif isinstance(entry, list | tuple) and len(entry) == 2:
        yield from _numbers(dict(zip(("low", "high"), entry, strict=True)), path)
