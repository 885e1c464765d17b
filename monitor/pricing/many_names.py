"""Baskets, tranches and the loss surface, all from the loss laws that the monitor's VaR comes from.

An nth-to-default basket is a CDS on the time of the nth default, so its survival curve is the chance of fewer than n
defaults: Gagliardini and Gouriéroux (2003), section 2.5 and equation (31). The loss surface is that of Azizpour and
Giesecke (2008), section 7.
"""

from dataclasses import replace
from itertools import pairwise

import msgspec
import numpy as np

from filters.evidence import DAYS_PER_YEAR
from filters.numerics.arrays import Floats, Ints
from monitor.domain.books import Book
from monitor.domain.errors import InputError
from monitor.domain.figures import level_key
from monitor.domain.results import HorizonRisk
from monitor.domain.times import to_date
from monitor.engine.report import Document
from monitor.engine.state import MarketState
from monitor.pricing.curves import Curves, cumulative, fair_spread, knots_for
from monitor.pricing.requests import Basket, Surface, Tranches
from monitor.pricing.single_name import BASIS_POINTS
from monitor.pricing.view import living_obligors, outlook_of, unit_book, years_of
from monitor.risk.assess import Assessor
from monitor.risk.inputs import Outlook

MOST_BASKET_NAMES = 125
FAR_LEVEL = 0.999999
"""Asking for this VaR makes a loss law reach so far."""
ROUNDING = 1e-9


def _risk(book: Book, outlook: Outlook, years: float, levels: tuple[float, ...] = (FAR_LEVEL,)) -> HorizonRisk:
    """Assess the book at one horizon of so many years."""
    horizon = f"{years:.12f}y"
    settings = msgspec.structs.replace(outlook.settings, horizons=(horizon,), levels=levels)
    return Assessor().assess(book, replace(outlook, settings=settings))[horizon]


def _exceeding(risk: HorizonRisk, losses: Floats) -> Floats:
    """Give the chance of losing more than each of these losses."""
    above = np.append(np.cumsum(risk.probabilities[::-1])[::-1], 0.0)
    return np.minimum(above[np.searchsorted(risk.losses, losses, side="right")], 1.0)


def _method(outlook: Outlook, risk: HorizonRisk) -> Document:
    """Give the result's fields that say how it was computed."""
    return {
        "models": dict(outlook.weights),
        "simulated_paths": outlook.settings.paths if "sampling" in risk.error else 0,
    }


def price_basket(request: Basket, state: MarketState) -> Document:
    """Give the probabilities and the fair spread of the first, second, ... default among the request's names."""
    (years,) = years_of("maturity", [request.maturity])
    obligors = _members(request, state)
    book = unit_book(state, obligors)
    knots = knots_for([years])
    outlook = outlook_of(state, request.model, book, years)
    risk_neutral_outlook = Curves.of(state, outlook, obligors, [years]).as_quotes(outlook)
    ranks = np.arange(min(request.up_to, len(obligors)), dtype=np.float64) + 1
    by_knot = [
        np.zeros(len(ranks)),
        *(_exceeding(_risk(book, risk_neutral_outlook, knot), ranks - 0.5) for knot in knots[1:]),
    ]
    risk = _risk(book, outlook, years)
    rate = state.setup.settings.spreads.discount_rate
    rows = [
        {
            "nth": int(rank),
            "physical_probability": float(physical),
            "risk_neutral_probability": float(curve[-1]),
            "spread_bp": BASIS_POINTS * fair_spread(knots, cumulative(curve), years, request.recovery, rate),
        }
        for rank, physical, curve in zip(ranks, _exceeding(risk, ranks - 0.5), np.transpose(by_knot), strict=True)
    ]
    about = {"names": len(obligors), "maturity": request.maturity, "recovery": request.recovery}
    return {**about, **_method(outlook, risk), "baskets": rows}


def _members(request: Basket, state: MarketState) -> Ints:
    obligors = living_obligors(state, request.names) if request.names else np.flatnonzero(state.holdings.alive)
    if not 0 < len(obligors) <= MOST_BASKET_NAMES:
        raise InputError(f"names: the market has {len(obligors):,} living names; choose 1 to {MOST_BASKET_NAMES}")
    return obligors


def price_tranches(request: Tranches, state: MarketState) -> Document:
    """Give each tranche's expected loss at the maturity, physical and risk-neutral."""
    (years,) = years_of("maturity", [request.maturity])
    book = _long_book(state, request.book, years, "tranches need")
    points = request.points
    if any(low >= high for low, high in pairwise(points)):
        raise InputError(f"points must rise, not {list(points)}")
    if not (exposure := float(book.exposures(state.today).sum())):
        raise InputError(f"book {request.book!r} has no exposure")
    if max(float(book.exposures(day).sum()) for day in _hedge_dates(state, book, years)) > exposure * (1 + ROUNDING):
        raise InputError(
            f"tranches need a long book that does not grow, and a hedge in {request.book!r} ends within "
            f"{request.maturity}; shorten the maturity, or price a book without the hedges"
        )
    outlook = outlook_of(state, request.model, book, years)
    risk_neutral_outlook = Curves.of(state, outlook, book.obligors, [years]).as_quotes(outlook)
    risks = [_risk(book, one, years) for one in (outlook, risk_neutral_outlook)]
    physical, risk_neutral = (_tranche_losses(risk, exposure, points).tolist() for risk in risks)
    rows = [
        {"from": low, "to": high, "physical_expected_loss": real, "risk_neutral_expected_loss": neutral}
        for (low, high), real, neutral in zip(pairwise(points), physical, risk_neutral, strict=True)
    ]
    about = {"book": request.book, "exposure": exposure, "maturity": request.maturity}
    return {**about, **_method(outlook, risks[0]), "tranches": rows}


def _long_book(state: MarketState, name: str, years: float, needs: str) -> Book:
    """Give the named book, and refuse it if any name's default within so many years would be a gain."""
    book = state.book(name)
    noise = ROUNDING * float(np.abs(book.exposure).max(initial=0.0))
    for day in _hedge_dates(state, book, years):
        short = np.flatnonzero(np.minimum(book.exposures(day), book.losses_on_default(day)) < -noise)
        if len(short):
            others = f" and {len(short) - 1:,} more" if len(short) > 1 else ""
            since = f" from {to_date(int(day))}" if day > state.today else ""
            raise InputError(
                f"{needs} a long book, and {name!r} is short of {state.holdings.names[book.obligors[short[0]]]!r}"
                f"{others}{since}; the report gives its VaR and ES at any of risk.horizons"
            )
    return book


def _hedge_dates(state: MarketState, book: Book, years: float) -> list[float]:
    """Give today, and each day within so many years on which a row matures in a name that has a short row."""
    obligors = np.repeat(book.obligors, np.diff(book.first_row))
    ends = np.unique(book.maturity[np.isin(obligors, obligors[book.exposure < 0])])
    return [state.today, *ends[(ends > state.today) & (ends < state.today + years * DAYS_PER_YEAR)].tolist()]


def _tranche_losses(risk: HorizonRisk, exposure: float, points: tuple[float, ...]) -> Floats:
    """Give the expected loss between each two points, as a share of that tranche's size."""
    beyond = [risk.distribution().stop_loss(point * exposure) / exposure if point < 1 else 0.0 for point in points]
    return np.clip(-np.diff(beyond) / np.diff(points), 0.0, 1.0)


def price_surface(request: Surface, state: MarketState) -> Document:
    """Give a book's expected loss, VaR and ES at each horizon, and its chance of exceeding a range of losses."""
    terms = years_of("horizons", request.horizons)
    book = _long_book(state, request.book, max(terms), "the surface needs")
    own = state.outlook.settings
    outlook = outlook_of(state, request.model, book, max(terms))
    outlook = replace(outlook, settings=msgspec.structs.replace(own, paths=outlook.settings.paths))
    risks = [_risk(book, outlook, years, own.levels) for years in terms]
    by_horizon = dict(zip(request.horizons, risks, strict=True))
    losses = np.linspace(0.0, max(max(risk.measures.var.values()) for risk in risks), request.points)
    chances = {horizon: _exceeding(risk, losses).tolist() for horizon, risk in by_horizon.items()}
    measures = [
        {"horizon": horizon, "expected_loss": float(risk.measures.expected_loss)}
        | {f"var_{level_key(level)}": float(value) for level, value in risk.measures.var.items()}
        | {f"es_{level_key(level)}": float(value) for level, value in risk.measures.es.items()}
        | {"error": float(sum(risk.error.values()))}
        for horizon, risk in by_horizon.items()
    ]
    exceeding = [
        {"loss": loss, **{horizon: chance[place] for horizon, chance in chances.items()}}
        for place, loss in enumerate(losses.tolist())
    ]
    return {"book": request.book, "models": dict(outlook.weights), "horizons": measures, "chance_of_more": exceeding}
