"""Routes about the monitor and a whole market: its report, and what it would be after events that have not happened."""

import hashlib
from datetime import datetime
from importlib.metadata import version
from typing import Annotated, Literal, TypedDict, cast

import msgspec

from monitor.alerts.limits import LimitRow, limit_use
from monitor.desk import stress as stresses
from monitor.desk import what_if as what_ifs
from monitor.desk.paging import Page, Paged, Request, Rows
from monitor.desk.stress_table import StressFigure, stress_rows
from monitor.desk.waiting import WaitingPosition, waiting_positions
from monitor.domain.figures import level_key
from monitor.domain.times import format_instant, parse_term, wall_clock
from monitor.engine.report import MarketSummary, Report, Timestamp, build_report, market_summary
from monitor.pricing.pricer import price as priced
from monitor.pricing.requests import AnyRequest
from monitor.web.api.endpoint import Endpoints
from monitor.web.api.resolver import MarketAt, Resolver

VERSION = version("aftershock")

endpoints = Endpoints()


class Detail(Request, frozen=True, kw_only=True):
    names: Annotated[bool, msgspec.Meta(description="Whether each book lists its names.")] = True


class MarketStatus(TypedDict):
    books: list[str]
    as_of: datetime | None
    committed_at: datetime | None


class MonitorStatus(TypedDict):
    """`revision` changes with every checkpoint, snapshot, explanation and alert, and is the same on every worker."""

    version: str
    revision: str
    now: Timestamp
    clock: Literal["wall", "events"]
    simulated: bool
    ready: bool
    horizons: list[str]
    spread_horizons: list[str]
    levels: list[str]
    totals: dict[str, list[str]]
    scenarios: list[str]
    markets: dict[str, MarketStatus]


class MarketDetail(MarketSummary):
    newest: dict[str, Timestamp]


class ConflictRow(TypedDict):
    """`ignored` came after `standing` with the same id and revision. Both are in JSON."""

    id: str
    ignored: str
    standing: str


class StressAnswer(stresses.StressReport):
    """`limits` has each book's use of its limits after the stress."""

    limits: dict[str, list[LimitRow]]


class PriceAnswer(TypedDict):
    """The other fields depend on `kind`. `measures` says which of them are physical and which risk-neutral."""

    kind: str
    measures: str


@endpoints.get("/status", "sql")
def status(resolver: Resolver) -> MonitorStatus:
    """What there is to ask about, and whether anything has changed. It is cheap enough to poll."""
    worker = resolver.worker
    heads = resolver.repository.heads()
    risk = worker.settings.risk
    times = resolver.history.checkpoint_times([head.checkpoint_id for head in heads.values()])
    markets: dict[str, MarketStatus] = {
        market: {
            "books": list(heads[market].books),
            "as_of": times[market][0] if market in times else None,
            "committed_at": times[market][1] if market in times else None,
        }
        for market in worker.setup.markets
    }
    return {
        "version": VERSION,
        "revision": _revision(resolver, markets),
        "now": format_instant(wall_clock()),
        "clock": "wall" if worker.wall_clock else "events",
        "simulated": worker.simulated,
        "ready": not worker.health.unready(),
        "horizons": sorted(risk.horizons, key=parse_term),
        "spread_horizons": sorted(worker.settings.spread_horizons, key=parse_term),
        "levels": list(map(level_key, risk.levels)),
        "totals": {total: list(books) for total, books in (worker.settings.totals or {}).items()},
        "scenarios": list(worker.settings.scenarios),
        "markets": markets,
    }


def _revision(resolver: Resolver, markets: dict[str, MarketStatus]) -> str:
    """A digest that changes with anything recorded. It comes from the database, so every worker gives the same."""
    return hashlib.sha256(repr((markets, resolver.history.change_marks())).encode()).hexdigest()[:16]


@endpoints.get("/report")
def report(resolver: Resolver, scope: MarketAt, detail: Detail) -> Report:
    """The market's models and every book, as `aftershock replay --json` prints them."""
    committed = resolver.dated(scope)
    return build_report(committed.state, committed.all_results(), detail.names, for_json=True)


@endpoints.get("/market")
def market(resolver: Resolver, scope: MarketAt) -> MarketDetail:
    """The report without its books, and the time of the newest event of each type."""
    state = resolver.dated(scope).state
    newest = {kind: format_instant(instant) for kind, instant in sorted(state.facts.newest.items())}
    return {**market_summary(state), "newest": newest}


@endpoints.get("/conflicts")
def conflicts(resolver: Resolver, scope: MarketAt) -> Rows[ConflictRow]:
    """The latest events that came again with other content and no higher revision, and so changed nothing."""
    latest = resolver.committed(scope).state.facts.conflicts.latest
    return {"rows": [{"id": one.id, "ignored": one.ignored, "standing": one.standing} for one in reversed(latest)]}


@endpoints.get("/waiting")
def waiting(resolver: Resolver, scope: MarketAt, page: Page) -> Paged[WaitingPosition]:
    """Positions that are in no figure, because their name has no pd or rating yet."""
    rows = waiting_positions(resolver.dated(scope).state)
    return {"total": len(rows), "offset": page.offset, "rows": rows[page.offset : page.offset + page.limit]}


@endpoints.post("/what-if", "slow")
def what_if(resolver: Resolver, scope: MarketAt, detail: Detail, body: what_ifs.WhatIf) -> what_ifs.WhatIfReport:
    """The report as if these events had arrived. Nothing changes. An event without a `time` happens now."""
    return what_ifs.what_if(resolver.committed(scope).state, body, resolver.worker.decoder, detail.names)


@endpoints.post("/stress", "slow")
def stress(resolver: Resolver, scope: MarketAt, body: stresses.Stress) -> StressAnswer:
    """The books before and after a stress, with the change split by cause. Nothing changes."""
    report, state, results = stresses.stress_outcome(resolver.committed(scope), body, resolver.worker.decoder)
    return {**report, "limits": {book: limit_use(state, own) for book, own in results.items()}}


@endpoints.post("/stress-figures", "slow")
def stress_figures(resolver: Resolver, scope: MarketAt, body: stresses.Stress) -> Rows[StressFigure]:
    """A stress as a table: each of each book's figures before and after it, with the parts of its change."""
    outcome = stresses.stress_outcome(resolver.committed(scope), body, resolver.worker.decoder)
    return {"rows": list(stress_rows(outcome))}


@endpoints.post("/price", "slow")
def price(resolver: Resolver, scope: MarketAt, body: AnyRequest) -> PriceAnswer:
    """Spread curves, baskets, tranches and risk premia, as `aftershock price` gives them. Nothing changes."""
    return cast(PriceAnswer, priced(body, resolver.dated(scope).state))
