"""A book's names as a table, and all that is known about one of them."""

import math
from collections.abc import Iterator
from typing import Literal, TypedDict

import numpy as np

from filters.numerics.arrays import Ints
from monitor.desk.paging import Columns, Page, Paged, Text, page_of, rows_at
from monitor.desk.selection import label_order
from monitor.desk.view import BookView, FigureHeading, FigurePage, SpreadFields
from monitor.domain.books import Book
from monitor.domain.errors import InputError
from monitor.domain.figures import level_key
from monitor.domain.instruments import INSTRUMENTS, LOAN
from monitor.domain.times import format_instant, format_term, parse_term, to_date
from monitor.engine.assessment import AssessedState
from monitor.engine.name_reports import SpreadSource
from monitor.engine.report import Timestamp
from monitor.engine.state import MarketState

Sort = Literal[
    "name",
    "sector",
    "rating",
    "exposure",
    "loss_on_default",
    "expected_loss",
    "es_contribution",
    "es_share",
    "ttc_var_contribution",
    "irb_capital",
    "pd",
    "hazard",
    "implied_hazard",
    "spread_bp",
    "day_change_bp",
    "quote_age_days",
    "value",
    "pnl",
    "cs01",
    "jump_to_default",
    "contagion_loss",
    "spread_es_contribution",
    "valued_bp",
]


class NameQuery(Page, frozen=True, kw_only=True):
    sort: Sort = "es_contribution"
    descending: bool = True
    search: Text = ""
    """A part of the name, in any case."""
    sector: Text | None = None
    rating: Text | None = None


class DefaultRiskFields(TypedDict):
    name: str
    sector: str
    rating: str
    exposure: float
    loss_on_default: float
    expected_loss: float
    es_contribution: float
    es_share: float
    ttc_var_contribution: float
    irb_capital: float
    pd: float
    hazard: float
    implied_hazard: float | None
    spread_bp: float | None
    day_change_bp: float | None
    quote_age_days: float | None
    stale: bool


class NameRow(DefaultRiskFields, SpreadFields):
    spread_source: SpreadSource | None


class NameAtHorizon(TypedDict):
    pd: float
    risk_neutral_pd: float | None
    expected_loss: float
    es_contribution: dict[str, float]


class PositionRow(TypedDict):
    exposure: float
    lgd: float
    maturity: str | None
    instrument: str
    coupon_bp: float | None


class HeldName(NameRow):
    """`rank` is by ES contribution, from 1."""

    rank: int
    horizons: dict[str, NameAtHorizon]
    positions: list[PositionRow]


class NameInBook(TypedDict):
    """A name's part in one book or total. `realized_loss` is what its defaults have cost there."""

    book: str
    is_total: bool
    exposure: float
    loss_on_default: float
    expected_loss: float
    es_contribution: float
    es_share: float
    realized_loss: float
    value: float | None
    pnl: float | None
    cs01: float | None
    jump_to_default: float | None


class PastDefault(TypedDict):
    time: Timestamp
    recovery: float | None
    loss: float


class TenorRow(TypedDict):
    tenor: str
    years: float
    bp: float
    recovery: float
    time: Timestamp
    close_bp: float | None
    usual_bp: float
    waiting_bp: float | None
    pd: float | None
    risk_neutral_pd: float | None


class NameDetail(FigureHeading):
    name: str
    alive: bool
    defaults: list[PastDefault]
    held: HeldName | None
    curve: list[TenorRow]
    curve_error: str | None


def name_table(view: BookView, query: NameQuery) -> FigurePage[NameRow]:
    """A page of the book's living names, filtered and sorted. Names that lack the sorted figure come last."""
    columns = name_columns(view)
    kept = np.ones(len(view.names), dtype=np.bool_)
    for label, wanted in (("sector", query.sector), ("rating", query.rating)):
        if wanted is not None:
            kept &= columns[label] == wanted
    if part := query.search.strip().casefold():
        kept &= np.array([part in name.casefold() for name in view.names], dtype=np.bool_)
    places = np.flatnonzero(kept)
    keys = columns[query.sort][places]
    if keys.dtype == object:
        ranks = list(map(label_order(view.state.setup, "rating" if query.sort == "rating" else "sector"), keys))
        order = np.array(sorted(range(len(ranks)), key=ranks.__getitem__, reverse=query.descending), dtype=np.int64)
    else:
        order = np.argsort(-keys if query.descending else keys, kind="stable")
    page: Paged[NameRow] = page_of(columns, places[order], query)
    return {**view.heading(), **page}


def name_columns(view: BookView) -> Columns:
    """The fields of `NameRow` as columns. `pd` and `hazard` are physical, and `implied_hazard` is risk-neutral."""
    state = view.state
    obligors = view.book.obligors
    spreads = view.results.spreads
    labels = np.array(state.holdings.segments, dtype=object)[view.book.segment]
    return {
        "name": np.array(view.names, dtype=object),
        "sector": labels[:, 0],
        "rating": labels[:, 1],
        "exposure": view.exposure,
        "loss_on_default": view.book.losses_on_default(state.today),
        "expected_loss": view.risk.expected_losses(),
        "es_contribution": view.es_contribution,
        "es_share": view.es_share,
        "ttc_var_contribution": view.results.long_run.contributions(view.horizon, view.level),
        "irb_capital": view.results.long_run.irb_capital,
        "pd": view.risk.default_probability(),
        "hazard": state.hazard[obligors],
        "implied_hazard": state.curves.implied_hazard[obligors],
        "spread_bp": view.moves.bp,
        "day_change_bp": view.moves.day_change_bp,
        "quote_age_days": view.quote_age_days,
        "stale": state.curves.stale[obligors],
        **view.spread_columns,
        "spread_source": spreads.names.source if spreads else np.full(len(obligors), None),
    }


def name_page(view: BookView, name: str) -> NameDetail:
    """All that the market knows of a name. `held` is None unless it is alive and in this book.

    Raises InputError for a name that is in no book and has neither quotes nor events.
    """
    state = view.state
    obligor = state.obligor(name)
    known = state.holdings.fold.state
    quoted = state.facts.quotes.numbers.get(state.setup.name_key(name))
    if obligor is not None and state.quote_number[obligor] >= 0:
        quoted = int(state.quote_number[obligor])
    if obligor is not None:
        name = state.holdings.names[obligor]
    elif (key := state.name_key(name)) in known.numbers:
        name = known.names[known.numbers[key]]
    elif quoted is not None:
        name = state.facts.quotes.names[quoted]
    else:
        raise InputError(f"name: market {state.market!r} knows no {name[:200]!r}")
    places = np.flatnonzero(view.book.obligors == obligor)
    return {
        **view.heading(),
        "name": name,
        "alive": not state.is_in_default(name),
        "defaults": [
            {"time": format_instant(one.time), "recovery": one.recovery, "loss": one.losses.get(view.book.name, 0.0)}
            for one in state.defaults_of(name)
        ],
        "held": _holding(view, places) if len(places) else None,
        "curve": [] if quoted is None else _curve(state, quoted, obligor),
        "curve_error": state.facts.quotes.faults().get(-1 if quoted is None else quoted),
    }


def name_in_books(assessed: AssessedState, name: str, horizon: str | None, level: float | None) -> Iterator[NameInBook]:
    """A row for each of the market's books and totals that holds the name, or that lost by its default."""
    state = assessed.state
    obligor = state.obligor(name)
    for label, book in state.books.items():
        places = np.flatnonzero(book.obligors == obligor)
        lost = math.fsum(default.losses.get(label, 0.0) for default in state.defaults_of(name))
        if len(places) or lost:
            view = BookView(state, assessed.results(label), horizon, level)
            yield {
                "book": label,
                "is_total": label in state.setup.totals,
                "exposure": float(view.exposure[places].sum()),
                "loss_on_default": float(book.losses_on_default(state.today)[places].sum()),
                "expected_loss": float(view.risk.expected_losses()[places].sum()),
                "es_contribution": float(view.es_contribution[places].sum()),
                "es_share": float(view.es_share[places].sum()),
                "realized_loss": lost,
                "value": _spread_figure(view, "value", places),
                "pnl": _spread_figure(view, "pnl", places),
                "cs01": _spread_figure(view, "cs01", places),
                "jump_to_default": _spread_figure(view, "jump_to_default", places),
            }


def _spread_figure(view: BookView, key: str, places: Ints) -> float | None:
    return float(view.spread_columns[key][places].sum()) if view.results.spreads else None


def _holding(view: BookView, places: Ints) -> HeldName:
    """The risk and the positions of the book's name at `places`, which has one entry."""
    book = view.book
    place = int(places[0])
    horizons: dict[str, NameAtHorizon] = {
        horizon: {
            "pd": float(risk.default_probability()[place]),
            "risk_neutral_pd": _quoted_pds(view.state, int(book.obligors[place]), parse_term(horizon))[1],
            "expected_loss": float(risk.expected_losses()[place]),
            "es_contribution": {level_key(one): float(risk.es_contributions(one)[place]) for one in risk.measures.es},
        }
        for horizon, risk in view.risks.items()
    }
    positions = [_position(book, row) for row in range(book.first_row[place], book.first_row[place + 1])]
    rank = 1 + int(np.count_nonzero(view.es_contribution > view.es_contribution[place]))
    row: NameRow = rows_at(name_columns(view), places)[0]
    return {**row, "rank": rank, "horizons": horizons, "positions": positions}


def _position(book: Book, row: int) -> PositionRow:
    day = book.maturity[row]
    coupon = math.nan if book.terms is None else float(book.terms["coupon_bp"][row])
    return {
        "exposure": float(book.exposure[row]),
        "lgd": float(book.lgd[row]),
        "maturity": to_date(int(day)).isoformat() if np.isfinite(day) else None,
        "instrument": INSTRUMENTS[LOAN if book.terms is None else book.terms["instrument"][row]],
        "coupon_bp": None if math.isnan(coupon) else coupon,
    }


def _curve(state: MarketState, quoted: int, obligor: int | None) -> list[TenorRow]:
    """A row for each quoted tenor of the name with the number `quoted` in the quote table."""
    curve: list[TenorRow] = []
    for one in state.facts.quotes.curve(quoted):
        physical, risk_neutral = _quoted_pds(state, obligor, float(one["tenor"]))
        curve.append(
            {
                "tenor": format_term(float(one["tenor"])),
                "years": float(one["tenor"]),
                "bp": float(one["bp"]),
                "recovery": float(one["recovery"]),
                "time": format_instant(int(one["time"])),
                "close_bp": float(one["close_bp"]) or None,
                "usual_bp": float(one["usual_bp"]),
                "waiting_bp": float(one["waiting_bp"]) or None,
                "pd": physical,
                "risk_neutral_pd": risk_neutral,
            }
        )
    return curve


def _quoted_pds(state: MarketState, obligor: int | None, years: float) -> list[float | None]:
    """The physical and the risk-neutral PD over `years`. Both are None unless the obligor is alive and quoted."""
    curves = state.curves
    if obligor is None or not (curves.quoted[obligor] and state.holdings.alive[obligor]):
        return [None, None]
    hazards = (curves.physical_hazard, curves.risk_neutral_hazard)
    return [float(-np.expm1(-hazard(np.array([obligor]), years)[0])) for hazard in hazards]
