"""What a book's figures rest on: its quotes, its PDs and its models. These matter far more than numerical error."""

from collections.abc import Iterator
from typing import TypedDict

import numpy as np

from monitor.desk.view import gross_exposures
from monitor.engine.state import MarketState

MOSTLY = 0.5
NOTABLY = 0.1
FEWEST_ALIKE = 10
"""Fewer names than this may well share a pd by right."""
NEARLY_ALL = 0.8


class Basis(TypedDict):
    """The shares are of exposure, long and short alike.

    `commonest_pd` is the pd that the most exposure has. `fitted` says whether `aftershock fit` made the models.
    `cautions` are sentences on whatever makes the figures less sure than they look.
    """

    commonest_pd: float | None
    commonest_pd_share: float
    unrated_share: float
    fitted: bool
    cautions: list[str]


def quote_cover(state: MarketState, book: str) -> dict[str, float]:
    """The shares of exposure whose quotes are `fresh`, `stale` (older than `spreads.stale_days`) and `unquoted`."""
    held = state.books[book]
    exposure = gross_exposures(held, state.today)
    quoted = state.curves.quoted[held.obligors]
    stale = state.curves.stale[held.obligors]
    kinds = {"fresh": quoted & ~stale, "stale": stale, "unquoted": ~quoted}
    total = exposure.sum() or 1.0
    return {kind: float(exposure[names].sum() / total) for kind, names in kinds.items()}


def basis(state: MarketState, book: str) -> Basis:
    held = state.books[book]
    exposure = gross_exposures(held, state.today)
    shares = exposure / (exposure.sum() or 1.0)
    hazards, places = np.unique(held.base_hazard, return_inverse=True)
    by_hazard = np.bincount(places, shares, len(hazards))
    unrated = np.array([not segment.rating for segment in state.holdings.segments], dtype=np.bool_)[held.segment]
    found: Basis = {
        "commonest_pd": float(-np.expm1(-hazards[by_hazard.argmax()])) if len(hazards) else None,
        "commonest_pd_share": float(by_hazard.max(initial=0.0)),
        "unrated_share": float(shares[unrated].sum()),
        "fitted": state.setup.settings.priors_as_of is not None,  # Only `fit` writes it.
        "cautions": [],
    }
    found["cautions"] += _cautions(found, quote_cover(state, book), len(held.obligors))
    return found


def _cautions(found: Basis, quotes: dict[str, float], names: int) -> Iterator[str]:
    if quotes["unquoted"] >= MOSTLY:
        yield f"{_share(quotes['unquoted'])} exposure has no quotes, and rests on the portfolio's PDs."
    if quotes["stale"] >= NOTABLY:
        yield f"{_share(quotes['stale'])} exposure is on stale quotes."
    if names >= FEWEST_ALIKE and found["commonest_pd_share"] >= NEARLY_ALL:
        share = _share(found["commonest_pd_share"])
        yield f"{share} exposure has one and the same PD, {found['commonest_pd']:.2%}, which looks assumed."
    if not found["fitted"]:
        yield "No model has been fitted to a history of defaults."


def _share(share: float) -> str:
    """The words before "exposure". Less than all is never 100%."""
    return "All" if share > 1 - 1e-9 else f"{min(share, 0.99):.0%} of"
