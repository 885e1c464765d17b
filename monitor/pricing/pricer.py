"""From a request and a state to a document: what `aftershock price` and the API both call."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import msgspec
import numpy as np

from filters.evidence import MAIN_INDEX, Context, Day
from filters.linked_pair import FlatPair, ProportionalPair
from filters.market import MarketFilter
from monitor.domain.errors import InputError
from monitor.domain.times import format_instant
from monitor.engine.report import Document
from monitor.engine.state import MarketState
from monitor.pricing import many_names, single_name, surprise
from monitor.pricing.market_model import market_prices
from monitor.pricing.premia import production_economy
from monitor.pricing.requests import Economy, Market, Pair, PriceRequest, parse_request
from monitor.pricing.view import given_state, years_of


def price(request: PriceRequest, state: MarketState | None = None) -> Document:
    """Price a request in a market's state, and give the result as `--json` prints it.

    The kinds in `WITHOUT_STATE` need no state. Pricing changes nothing, and may take seconds. A request that cannot be
    priced raises InputError.
    """
    document = msgspec.to_builtins(request)
    request = parse_request(document)  # A request built in Python has met no bound yet.
    kind = document["kind"]
    if kind in WITHOUT_STATE:
        result = WITHOUT_STATE[kind](request)
    elif state is None:
        raise InputError(f"{kind} needs a market's state, or at least its settings")
    elif request.given is not None:
        result = WITH_STATE[kind](request, given_state(request.given, state))
    else:
        result = {"as_of": format_instant(state.as_of), "market": state.market, **WITH_STATE[kind](request, state)}
    if not _finite(result):
        raise InputError("these parameters make a price infinite; try a shorter maturity")
    return {"kind": kind, **result, "measures": PROBABILITY_NOTES[kind]}


def _finite(value: Any) -> bool:
    if isinstance(value, dict | list):
        return all(map(_finite, value.values() if isinstance(value, dict) else value))
    return not isinstance(value, float) or math.isfinite(value)


def _price_market_model(request: Market, state: MarketState) -> Document:
    model = _moved(state.model("market", MarketFilter), request.index_change)
    years = years_of("tenors", request.tenors)
    prices = market_prices(model, years, request.hazard, request.mean_lgd, request.rate, request.scenario)
    rows = [{"tenor": tenor, **asdict(row)} for tenor, row in zip(request.tenors, prices, strict=True)]
    return {"scenario": request.scenario, "trend_over_index": model.depression, "prices": rows}


def _moved(model: MarketFilter, index_change: float) -> MarketFilter:
    """Give a copy of the market model with its index multiplied by `index_change`.

    Only the trend over the index matters, so the index is taken to have been 1.
    """
    moved = MarketFilter(msgspec.structs.replace(model.parameters, trend=model.depression), Context(start=0))
    moved.read(Day(0, 0, np.zeros(1), closes={MAIN_INDEX: index_change}))
    moved.tilt = model.tilt
    return moved


def _price_economy(request: Economy) -> Document:
    given = (request.excess_return, request.risk_aversion, request.default_loss, request.intensity, request.firms)
    return asdict(production_economy(*given))


def _price_pair(request: Pair) -> Document:
    if request.ago > request.now:
        raise InputError(f"ago must be at most now, {request.now:g}, not {request.ago:g}")
    pair: FlatPair | ProportionalPair
    try:
        if request.shape == "flat":
            pair = FlatPair(request.hazard, request.other, request.growth, request.other_growth)
        else:
            pair = ProportionalPair(request.hazard, request.other, request.after, request.fading)
    except ValueError as error:
        raise InputError(str(error)) from None
    years = np.array(years_of("tenors", request.tenors))
    hazards = {
        "both_alive_bp": pair.both_alive(request.now, years),
        "other_defaulted_bp": pair.other_defaulted(request.now, years, request.ago),
        "first_to_default_bp": pair.first_to_default(request.now, years),
    }
    spreads = {key: (single_name.BASIS_POINTS * hazard / years).tolist() for key, hazard in hazards.items()}
    rows = [{"tenor": tenor, **{key: spreads[key][k] for key in spreads}} for k, tenor in enumerate(request.tenors)]
    return {"spreads": rows}


WITH_STATE: dict[str, Callable[[Any, MarketState], Document]] = {
    "curve": single_name.price_curve,
    "premium": single_name.price_premium,
    "basket": many_names.price_basket,
    "tranches": many_names.price_tranches,
    "surface": many_names.price_surface,
    "network": surprise.price_network,
    "joint": surprise.price_joint,
    "market": _price_market_model,
}
WITHOUT_STATE: dict[str, Callable[[Any], Document]] = {
    "economy": _price_economy,
    "pair": _price_pair,
    "pool": surprise.price_pool,
}

# Which numbers are physical and which risk-neutral. A result has this under `measures`.
PROBABILITY_NOTES = {
    "curve": "Spreads are risk-neutral. The expected loss is the same CDS at physical probabilities.",
    "premium": (
        "The expected loss is physical, and the spread split adds up to the risk-neutral spread of `curve`. "
        "The regime model's rates of return are for this instant, and their total is no spread."
    ),
    "basket": "Spreads rest on each name's risk-neutral curve, with the models' physical dependence.",
    "tranches": "Losses are undiscounted shares of a tranche. Risk-neutral ones keep the physical dependence and LGD.",
    "surface": "All figures are physical.",
    "network": "Prices are risk-neutral, as multiples of base hazard. `physical` and the responses are physical.",
    "joint": "Prices are risk-neutral probabilities under the network's own surprise and frailty_price, without links.",
    "market": "All figures are risk-neutral.",
    "economy": "The intensity ratio is risk-neutral over physical. The premia are returns a year.",
    "pair": "All figures are risk-neutral spreads of bonds without recovery.",
    "pool": "Spreads and prices are forward-neutral, without recovery. Means and deviations are physical, over time.",
}
