"""One name's spreads, their jump at another's default, and their split into premia."""

from collections.abc import Mapping
from dataclasses import asdict

import numpy as np

from filters.regime import RegimeFilter
from monitor.desk.what_if import fork
from monitor.domain.errors import InputError
from monitor.engine.report import Document
from monitor.engine.state import MarketState
from monitor.pricing.curves import Curves, fair_spread
from monitor.pricing.premia import premium_split, spread_parts
from monitor.pricing.requests import Curve, Premium
from monitor.pricing.view import living_obligors, outlook_of, unit_book, years_of

BASIS_POINTS = 1e4


def price_curve(request: Curve, state: MarketState) -> Document:
    """Give a name's PDs and fair spreads by tenor, and the same after the defaults in `if_default`."""
    obligor = living_obligors(state, [request.name])[0]
    rows, premium = _curve(request, state)
    result = {
        "name": state.holdings.names[obligor],
        "source": "quotes" if state.curves.quoted[obligor] else "models",
        "premium": premium,
        "recovery": request.recovery,
        "curve": rows,
    }
    if not request.if_default:
        return result
    after, defaults = _after_defaults(request, state)
    for row, later in zip(rows, _curve(request, after)[0], strict=True):
        row["physical_pd_after"] = later["physical_pd"]
        row["spread_bp_after"] = later["spread_bp"]
        row["jump_bp"] = later["spread_bp"] - row["spread_bp"]
    return {**result, "if_default": defaults}


def _curve(request: Curve, state: MarketState) -> tuple[list[Document], float]:
    """Give a row for each tenor, and the name's ratio of risk-neutral to physical hazard."""
    years = years_of("tenors", request.tenors)
    rate = state.setup.settings.spreads.discount_rate
    book = unit_book(state, living_obligors(state, [request.name]))
    curves = Curves.of(state, outlook_of(state, request.model, book, max(years)), book.obligors, years)
    physical = curves.physical[0]
    risk_neutral = curves.risk_neutral[0]
    rows = [
        {
            "tenor": tenor,
            "physical_pd": float(-np.expm1(-physical[place])),
            "risk_neutral_pd": float(-np.expm1(-risk_neutral[place])),
            "spread_bp": BASIS_POINTS * fair_spread(curves.knots, risk_neutral, term, request.recovery, rate),
            "expected_loss_bp": BASIS_POINTS * fair_spread(curves.knots, physical, term, request.recovery, rate),
        }
        for tenor, term, place in zip(request.tenors, years, np.searchsorted(curves.knots, years), strict=True)
    ]
    return rows, float(curves.premium[0])


def _after_defaults(request: Curve, state: MarketState) -> tuple[MarketState, list[Document]]:
    """Give the state after the defaults in `if_default`, and a row for each of them.

    A name that no book holds may default too. Its row says so, since it may be a typing mistake.
    """
    key = state.setup.name_key
    if key(request.name) in map(key, request.if_default):
        raise InputError(f"if_default: {request.name!r} has no curve after its own default")
    listed = [name for name in request.if_default if key(name) in state.holdings.numbers]
    living_obligors(state, listed)
    replay, rejects = fork(
        state, [{"type": "default", "name": name, "market": state.market} for name in request.if_default]
    )
    if rejects:
        raise InputError(f"if_default: {rejects[0]['cause']}")
    return replay.state(state.market), [{"name": name, "in_a_book": name in listed} for name in request.if_default]


def price_premium(request: Premium, state: MarketState) -> Document:
    """Split a name's spread at each tenor into expected loss and premia.

    `spread_split` adds up to the spread of `price_curve`. `split` is what the regime model says a bond earns today.
    """
    model = state.model("regime", RegimeFilter)
    obligor = living_obligors(state, [request.name])[0]
    segment = int(state.holdings.segment[obligor])
    hazard = float(state.holdings.base_hazard[obligor])
    if state.curves.quoted[obligor]:
        factor = np.broadcast_to(model.mean_factor(0.0), len(state.holdings.segments))[segment]
        hazard = float(state.hazard[obligor] / max(factor, 1e-12))
    curve, _ = _curve(Curve(name=request.name, tenors=request.tenors, recovery=request.recovery), state)
    spreads = []
    returns = []
    for row, years in zip(curve, years_of("tenors", request.tenors), strict=True):
        earned = premium_split(model, hazard, years, 1 - request.recovery, segment)
        parts = spread_parts(row["spread_bp"] / BASIS_POINTS, row["expected_loss_bp"] / BASIS_POINTS, earned)
        spreads.append({"tenor": row["tenor"], "spread_bp": row["spread_bp"], **_in_basis_points(parts._asdict())})
        rates = asdict(earned)
        rate = rates.pop("risk_free_rate")
        returns.append({"tenor": row["tenor"], **_in_basis_points(rates)})
    return {"name": state.holdings.names[obligor], "spread_split": spreads, "risk_free_rate": rate, "split": returns}


def _in_basis_points(rates: Mapping[str, float]) -> Document:
    return {f"{part}_bp": BASIS_POINTS * rate for part, rate in rates.items()}
