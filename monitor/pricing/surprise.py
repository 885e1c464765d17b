"""Prices with default surprise, after Gouriéroux, Monfort and Renne (2013): the live network, and their pool."""

import math

import numpy as np

from filters.network import NetworkFilter, homogeneous
from filters.network.homogeneous import MONTHS
from filters.network.prices import joint_default, split_prices
from monitor.domain.errors import InputError
from monitor.engine.report import Document
from monitor.engine.state import MarketState
from monitor.pricing.requests import Joint, Network, Pool
from monitor.pricing.view import living_obligors, years_of
from monitor.risk.margins import calibrated_base

JOINT_COLUMNS = ("physical_probability", "standard_price", "price")


def price_network(request: Network, state: MarketState) -> Document:
    """Give each sector's price of default by component, and its response to a default in each sector."""
    model = state.model("network", NetworkFilter)
    (years,) = years_of("maturity", [request.maturity])
    split = split_prices(model, years)
    responses = model.responses(years)
    sectors = model.sectors.names
    components = {**split._asdict(), "price": split.price}
    prices = [
        {"sector": sector, "base_hazard": float(model.network.sizes[j])}
        | {component: float(components[component][j]) for component in components}
        for j, sector in enumerate(sectors)
    ]
    effects = [
        {
            "default_in": source,
            "sector": target,
            "contagion": float(responses.contagion[i, j]),
            "learning": float(responses.learning[i, j]),
            "further_defaults": float(responses.defaults[i, j]),
        }
        for i, source in enumerate(sectors)
        for j, target in enumerate(sectors)
    ]
    stability = {key: model.summary()[key] for key in ("branching_ratio", "explosive")}
    return {"maturity": request.maturity, **stability, "prices": prices, "responses": effects}


def price_joint(request: Joint, state: MarketState) -> Document:
    """Give the probability and the price of each name's default, and of the default of all of them."""
    model = state.model("network", NetworkFilter)
    (years,) = years_of("maturity", [request.maturity])
    obligors = living_obligors(state, request.names)
    hazards = state.holdings.base_hazard[obligors]
    sectors = model.sectors.of_segment[state.holdings.segment[obligors]]
    for place in np.flatnonzero(state.curves.quoted[obligors]):
        target = state.curves.physical_hazard(obligors[[place]], years)
        hazards[place] = calibrated_base(model.forecast(years), target, int(sectors[place]))[0] / years
    names = [state.holdings.names[obligor] for obligor in obligors]
    groups = [[place] for place in range(len(names))] + [list(range(len(names)))] * (len(names) > 1)
    rows = [
        {"names": " and ".join(names[place] for place in group)}
        | dict(zip(JOINT_COLUMNS, joint_default(model, hazards[group], sectors[group], years), strict=True))
        for group in groups
    ]
    return {"maturity": request.maturity, "defaults": rows}


def price_pool(request: Pool) -> Document:
    """Give a pool's long-run yields and spreads, and the price of a joint default, by tenor."""
    parameters = request.parameters
    months = [max(round(years * MONTHS), 1) for years in years_of("tenors", request.tenors)]
    if request.joint > parameters.names:
        raise InputError(f"joint must be at most the pool's {parameters.names} names, not {request.joint}")
    moments = homogeneous.long_run_moments(parameters, months)
    pool = parameters.pool
    discount = parameters.discount
    frailties = np.array([frailty.mean for frailty in pool.frailties])
    rows = []
    for place, (tenor, term) in enumerate(zip(request.tenors, months, strict=True)):
        if not np.isfinite(np.array(moments)[:, place]).all():
            raise InputError(f"tenors: under these parameters a bond's price is infinite at {tenor}")
        counts = homogeneous.forward_counts(pool, homogeneous.projected(pool, discount), term)
        standard = counts.at(frailties, np.zeros(1))
        joint = homogeneous.joint_default_price(parameters, discount, frailties, term, request.joint)
        rows.append(
            {"tenor": tenor}
            | {name.removesuffix("s"): float(values[place]) for name, values in moments._asdict().items()}
            # The Poisson counts know no end of names, and far enough out they overstate even one name's price.
            | {"standard_spread": float(standard[0]) * MONTHS / term / parameters.names}
            | {"joint_price": joint if math.isfinite(joint) and joint <= 1 else None}
        )
    monthly = float(frailties[1]) / parameters.names
    return {
        "physical_intensity": MONTHS * monthly,
        "risk_neutral_intensity": MONTHS * homogeneous.risk_neutral_intensity(monthly, parameters.surprise),
        "joint": request.joint,
        "tenors": rows,
    }
