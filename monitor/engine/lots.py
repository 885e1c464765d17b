"""A name's rows in one book, and what a position or a trade makes of them."""

import math
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from monitor.domain.events import PositionChange
from monitor.domain.instruments import CDS, INSTRUMENTS, LOAN, TERMS, side_key, signed
from monitor.domain.times import DAY, parse_instant

ASSUMED_LGD = 0.6
UNKNOWN_INSTRUMENT = -1
DUST = 1e-12
"""What is left of a holding after a sale is nothing, if it is at most this share of the sale."""


class Origin(IntEnum):
    FILE = 0
    FILE_AND_TRADES = 1
    EVENTS = 2
    CLOSED = 3
    """The lot holds nothing, and only says that the book still lists the name."""


class Lot(NamedTuple):
    """One row. Trades on the same terms add up in one."""

    obligor: int
    exposure: float
    origin: int
    lgd: float
    maturity: float = math.inf
    instrument: int = LOAN
    coupon_bp: float = math.nan
    spread_duration: float = math.nan
    price: float = math.nan
    priced_on: float = math.nan
    par_ratio: float = math.nan


LOT = np.dtype(
    [("obligor", "<i8"), ("exposure", "<f8"), ("origin", "i1"), ("lgd", "<f8"), ("maturity", "<f8"), *TERMS.descr]
)


def instrument_number(text: str | None) -> int:
    key = (text or "loan").strip().casefold()
    return INSTRUMENTS.index(key) if key in INSTRUMENTS else UNKNOWN_INSTRUMENT


def mean_lgd(lots: Sequence[Lot], otherwise: float) -> float:
    if len({lot.lgd for lot in lots}) == 1:
        return lots[0].lgd
    if size := sum(abs(lot.exposure) for lot in lots):
        return sum(abs(lot.exposure) * lot.lgd for lot in lots) / size
    return lots[0].lgd if lots else otherwise


def positioned(held: list[Lot], event: PositionChange, plain: Lot, today: float) -> list[Lot]:
    """The lots after a position. `plain` is the lot that it makes where it inherits nothing.

    Lots that have matured by `today` get no share of it. The others are scaled to it, unless they hedge each other:
    then only those on the position's side remain.
    """
    terms = _terms(event)
    exposure = signed(event.exposure, event.side)
    # A swap is held beside a name's loans and bonds, and a position in the one leaves the other alone.
    is_swap = terms.get("instrument") == CDS
    others = [lot for lot in held if "instrument" in terms and (lot.instrument == CDS) != is_swap]
    live = [lot for lot in held if lot.maturity > today and lot.exposure and lot not in others]
    shared = [lot for lot in live if (lot.exposure > 0) == (exposure > 0)] or live
    if total := sum(lot.exposure for lot in shared):
        new = [lot._replace(exposure=exposure * (lot.exposure / total), **terms) for lot in shared]
    else:
        new = [plain._replace(exposure=exposure, **terms)]
    return others + [lot._replace(origin=Origin.EVENTS) for lot in new]


def traded(held: list[Lot], event: PositionChange, plain: Lot, today: float) -> list[Lot]:
    """The lots after a trade. `plain` is the lot that it makes where it inherits nothing.

    A sale that gives no terms comes out of the lots that are held, in proportion: as a lot of its own, it would be left
    as a short when they mature. Likewise a purchase that gives no terms adds to bonds or swaps that are held.
    """
    terms = _terms(event)
    exposure = signed(event.exposure, event.side)
    live = [lot for lot in held if lot.maturity > today]
    net = sum(lot.exposure for lot in live)
    targets = [lot for lot in _matching(live, terms) if lot.exposure * net > 0]
    is_hedge = "protection" in side_key(event.side or "") and not terms
    if targets and not is_hedge and (exposure * net < 0 or all(map(is_valued, targets))):
        size = sum(lot.exposure for lot in targets)
        taken = exposure if exposure / size > DUST - 1 else -size
        held = [
            lot._replace(exposure=lot.exposure + taken * (lot.exposure / size) if taken != -size else 0.0)
            if lot in targets
            else lot
            for lot in held
        ]
        exposure = 0.0 if abs(exposure - taken) <= DUST * abs(exposure) else exposure - taken
    lots = _with_added(held, plain._replace(exposure=exposure, **terms)) if exposure else held
    return [lot if lot.origin == plain.origin else lot._replace(origin=plain.origin) for lot in lots]


def _terms(event: PositionChange) -> dict[str, Any]:
    """The fields of a lot that the event gives."""
    fields = ("lgd", "coupon_bp", "spread_duration", "price", "par_ratio")
    terms: dict[str, Any] = {field: value for field in fields if (value := getattr(event, field)) is not None}
    if event.maturity is not None:
        terms["maturity"] = parse_instant(event.maturity) / DAY
    if event.instrument:
        terms["instrument"] = instrument_number(event.instrument)
    if event.price is not None or event.spread_duration is not None:
        terms["priced_on"] = event.instant / DAY
    return terms


def _matching(lots: Iterable[Lot], terms: dict[str, Any]) -> list[Lot]:
    """The lots that have the terms which a trade gives. Its price says nothing about which lot it is in."""
    wanted = [(field, value) for field, value in terms.items() if field not in ("price", "priced_on", "par_ratio")]
    return [lot for lot in lots if all(getattr(lot, field) == value for field, value in wanted)]


def is_valued(lot: Lot) -> bool:
    return lot.instrument > LOAN or not math.isnan(lot.spread_duration)


def _with_added(held: list[Lot], new: Lot) -> list[Lot]:
    for place, lot in enumerate(held):
        if _identity(lot) == _identity(new):
            total = lot.exposure + new.exposure
            merged = lot._replace(exposure=total if abs(total) > DUST * abs(new.exposure) else 0.0)
            return [*held[:place], merged, *held[place + 1 :]]
    return [*held, new]


def _identity(lot: Lot) -> tuple[float | None, ...]:
    terms = (lot.lgd, lot.maturity, lot.instrument, lot.coupon_bp, lot.spread_duration, lot.par_ratio)
    return tuple(None if math.isnan(term) else term for term in terms)
