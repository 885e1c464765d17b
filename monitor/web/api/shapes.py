"""The shapes of answers, for the OpenAPI description and the headers of CSV. Tests hold real answers to them."""

from datetime import date, datetime
from typing import Any, Generic, Literal, TypeVar

from msgspec import Struct

from monitor.alerts.register import Kind
from monitor.desk.attribution import Cause
from storage.alerts import Severity

Row = TypeVar("Row")
ByLevel = dict[str, float]


class Error(Struct):
    error: str


class Receipt(Struct):
    records: int
    rejected: int
    rejects: list[dict[str, Any]]


class Table(Struct, Generic[Row]):
    rows: list[Row]


class Paged(Table[Row]):
    total: int
    offset: int


class BookTable(Table[Row]):
    book: str
    as_of: datetime


class FigureTable(BookTable[Row]):
    horizon: str
    level: str


class NamePage(FigureTable[Row]):
    total: int
    offset: int


class MarketStatus(Struct):
    books: list[str]
    as_of: datetime | None
    committed_at: datetime | None


class Status(Struct):
    """`revision` changes with every checkpoint, snapshot, explanation and alert, and is the same on every worker."""

    version: str
    revision: str
    now: datetime
    clock: Literal["wall", "events"]
    simulated: bool
    ready: bool
    horizons: list[str]
    levels: list[str]
    markets: dict[str, MarketStatus]


class Measures(Struct):
    expected_loss: float
    var: ByLevel
    es: ByLevel


class Worst(Struct):
    model: str
    var: float


class Horizon(Measures):
    """`error` is the relative numerical error of VaR and ES by source; the total is the sum."""

    worst: dict[str, Worst]
    models: dict[str, Measures]
    error: dict[str, float | None]


class ReportedName(Struct):
    exposure: float
    hazard: float
    implied_hazard: float | None
    pd: dict[str, float]
    es_contribution: dict[str, ByLevel]


class BookFigures(Struct):
    exposure: float
    realized_loss: float
    horizons: dict[str, Horizon]


class ReportedBook(BookFigures):
    names: dict[str, ReportedName] = {}


class Book(BookFigures):
    book: str
    market: str
    as_of: datetime
    living_names: int
    quoted_exposure: dict[Literal["fresh", "stale", "unquoted"], float]


class Model(Struct):
    """Each model adds fields of its own, such as `beliefs` or `intensity`."""

    weight: float
    factor: float
    score: float
    drift: float


class MarketFigures(Struct):
    as_of: datetime
    market: str
    settings_version: str
    portfolio_version: str
    events: dict[Literal["accepted", "duplicate", "rejected"], int]
    defaults: int
    quotes: dict[str, float | None]
    models: dict[str, Model]


class Market(MarketFigures):
    newest: dict[str, datetime]


class Report(MarketFigures):
    books: dict[str, ReportedBook]


class RejectedEvent(Struct):
    """`event` counts from 1."""

    event: int
    cause: str


class WhatIfReport(Report):
    rejects: list[RejectedEvent] = []


class Change(Struct):
    """The parts sum to the change."""

    before: float
    after: float
    change: float
    parts: dict[Cause, float]


class Changes(Struct):
    expected_loss: Change
    var: dict[str, Change]
    es: dict[str, Change]


class Headline(Struct):
    defaults: list[dict[str, Any]]
    retractions: list[dict[str, Any]]
    dealings: list[dict[str, Any]]
    counts: dict[str, int]
    movers: list[dict[str, Any]]


class Explained(Struct):
    book: str
    since: datetime | None
    as_of: datetime | None
    horizons: dict[str, Changes]
    realized_loss: float
    headline: Headline


class Explanation(Explained):
    from_snapshot: int
    snapshot: int


class Move(Explanation):
    material: bool


class Stressed(Struct):
    before: Report
    after: Report
    explanations: dict[str, Explained]
    rejects: list[RejectedEvent]
    notes: list[str]


class Priced(Struct):
    """The other fields depend on `kind`. `measures` says which of them are physical and which risk-neutral."""

    kind: str
    measures: str


class NameRow(Struct):
    name: str
    sector: str
    rating: str
    exposure: float
    loss_on_default: float
    expected_loss: float
    es_contribution: float
    es_share: float
    pd: float
    hazard: float
    implied_hazard: float | None
    spread_bp: float | None
    day_change_bp: float | None
    quote_age_days: float | None
    stale: bool


class WatchRow(NameRow):
    peers: str
    times_peers: float | None
    usual_bp: float
    times_usual: float
    deviations: float


class Holding(NameRow):
    rank: int
    horizons: dict[str, dict[str, Any]]
    positions: list[dict[str, Any]]


class Name(Struct):
    book: str
    as_of: datetime
    horizon: str
    level: str
    name: str
    alive: bool
    defaults: list[dict[str, Any]]
    held: Holding | None
    curve: list[dict[str, Any]]
    curve_error: str | None


class GroupRow(Struct):
    group: str
    names: int
    exposure: float
    expected_loss: float
    es_contribution: float
    es_share: float


class HurtRow(Struct):
    name: str
    sector: str
    rating: str
    hazard: float
    hurt: float
    loss: float
    es_change: float
    var_change: float
    expected_loss_change: float


class ContagionRow(Struct):
    """`name` is the one that was made to default. `hazard_rise` is relative, and `loss_rate_change` is money a year."""

    default_in: str
    name: str
    sector: str
    hazard_rise: float
    loss_rate_change: float


class LossRow(Struct):
    """`probability` is of a loss above the previous row's and up to `loss`; `exceedance` is of a greater one."""

    loss: float
    probability: float
    exceedance: float


class LimitRow(Struct):
    limit: str
    book: str
    measure: str
    horizon: str | None
    level: str | None
    by: str | None
    of: str | None
    share: bool
    value: float
    warning: float
    breach: float
    use: float
    status: Literal["ok", "warning", "breach"]
    over_warning: int


class SnapshotRow(Struct):
    snapshot: int
    as_of: datetime | None
    created_at: datetime
    exposure: float
    realized_loss: float
    expected_loss: float
    var: float
    es: float
    error: float
    settings_version: str
    portfolio_version: str


class BeliefRow(Struct):
    day: date
    model: str
    weight: float | None
    factor: float | None
    intensity: float | None
    summary: dict[str, Any]


class ScoreRow(Struct):
    month: date
    model: str
    defaults: int
    weight: float
    probability: float
    probability_below: float


class EvidenceRow(Struct):
    day: date
    defaults: int
    shocks: int
    universe_hazard: float
    spread_index: float | None
    index_level: float | None
    levels: dict[str, float]


class DefaultRow(Struct):
    name: str
    time: datetime
    recovery: float | None
    sector: str | None


class RejectRow(Struct):
    id: int
    created_at: datetime
    source: str
    source_offset: int
    cause: str
    record: str


class AlertRow(Struct):
    """`opened_at` and `resolved_at` are in the market's time. `book` is empty for an alert about a whole market."""

    id: str
    market: str
    book: str
    kind: Kind
    subject: str
    severity: Severity
    message: str
    value: float
    threshold: float
    revision: int
    created_at: datetime
    opened_at: datetime
    resolved_at: datetime | None
    acknowledged_at: datetime | None
    acknowledged_by: str | None


class Alert(AlertRow):
    history: list[dict[str, Any]]
