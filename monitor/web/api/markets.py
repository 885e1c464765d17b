"""Routes about the monitor and a whole market: its report, and what it would be after events that have not happened."""

import hashlib
from importlib.metadata import version
from typing import Annotated

import msgspec

from monitor.desk import stress as stresses
from monitor.desk import what_if as what_ifs
from monitor.desk.paging import Request
from monitor.domain.figures import level_key
from monitor.domain.times import format_instant, parse_term, wall_clock
from monitor.engine.report import Document, market_report
from monitor.pricing.quote import price as priced
from monitor.pricing.requests import AnyRequest
from monitor.web.api import shapes
from monitor.web.api.endpoint import Endpoints
from monitor.web.api.source import MarketAt, Source

VERSION = version("aftershock")

endpoints = Endpoints()


class Detail(Request, frozen=True, kw_only=True):
    names: Annotated[bool, msgspec.Meta(description="Whether each book lists its names.")] = True


@endpoints.get("/status", shapes.Status, "sql")
def status(source: Source) -> Document:
    """What there is to ask about, and whether anything has changed. It is cheap enough to poll."""
    worker = source.worker
    heads = source.repository.heads()
    risk = worker.settings.risk
    times = source.history.checkpoint_times([head.checkpoint_id for head in heads.values()])
    markets = {
        market: {
            "books": list(heads[market].books),
            "as_of": times[market][0] if market in times else None,
            "committed_at": times[market][1] if market in times else None,
        }
        for market in worker.setup.markets
    }
    return {
        "version": VERSION,
        "revision": _revision(source, markets),
        "now": format_instant(wall_clock()),
        "clock": "wall" if worker.wall_clock else "events",
        "simulated": worker.simulated,
        "ready": not worker.health.unready(),
        "horizons": sorted(risk.horizons, key=parse_term),
        "levels": list(map(level_key, risk.levels)),
        "markets": markets,
    }


def _revision(source: Source, markets: Document) -> str:
    """From the database alone, so that every worker gives the same."""
    return hashlib.sha256(repr((markets, source.history.change_marks())).encode()).hexdigest()[:16]


@endpoints.get("/report", shapes.Report)
def report(source: Source, scope: MarketAt, detail: Detail) -> Document:
    """The market's models and every book, as `aftershock replay --json` prints them."""
    committed = source.dated(scope)
    return market_report(committed.state, committed.all_results(), detail.names)


@endpoints.get("/market", shapes.Market)
def market(source: Source, scope: MarketAt) -> Document:
    """The report without its books, and the time of the newest event of each type."""
    state = source.dated(scope).state
    newest = {kind: format_instant(instant) for kind, instant in sorted(state.facts.newest.items())}
    return {key: value for key, value in market_report(state, {}).items() if key != "books"} | {"newest": newest}


@endpoints.post("/what-if", shapes.WhatIfReport, "slow")
def what_if(source: Source, scope: MarketAt, detail: Detail, body: what_ifs.WhatIf) -> Document:
    """The report as if these events had arrived. Nothing changes. An event without a `time` happens now."""
    return what_ifs.what_if(source.committed(scope).state, body, source.worker.decoder, detail.names)


@endpoints.post("/stress", shapes.Stressed, "slow")
def stress(source: Source, scope: MarketAt, body: stresses.Stress) -> Document:
    """The books before and after a stress, with the change split by cause. Nothing changes."""
    return stresses.stress(source.committed(scope), body, source.worker.decoder)


@endpoints.post("/price", shapes.Priced, "slow")
def price(source: Source, scope: MarketAt, body: AnyRequest) -> Document:
    """Spread curves, baskets, tranches and risk premia, as `aftershock price` gives them. Nothing changes."""
    return priced(body, source.dated(scope).state)
