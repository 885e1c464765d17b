"""Picking names by their sector and rating, and putting those labels in order."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from filters.numerics.arrays import Flags
from monitor.domain.errors import InputError
from monitor.domain.ratings import rating_key
from monitor.engine.state import MarketState
from monitor.settings.setup import Setup
from monitor.settings.stresses import Selection

Grouping = Literal["sector", "rating"]
LABELS_SHOWN = 30

LABEL_KEYS: dict[str, Callable[[str], str]] = {"sector": str.casefold, "rating": rating_key}
"""Labels with the same key mean the same, such as Baa2 and BBB."""


def label_order(setup: Setup, by: Grouping) -> Callable[[str], tuple[float, str]]:
    """A sort key for labels. Ratings go from the best to the worst, and then come those that the table lacks."""

    def place(label: str) -> tuple[float, str]:
        pd = setup.rating_pd(label) if by == "rating" else 0.0
        return math.inf if pd is None else pd, label.casefold()

    return place


def selected(state: MarketState, selection: Selection, place: str) -> Flags:
    """Which obligors are selected. Raises InputError, naming `place`, for a label that no name has."""
    segments = state.holdings.segments
    chosen = np.ones(len(segments), dtype=np.bool_)
    groupings: tuple[Grouping, ...] = ("sector", "rating")
    for by in groupings:
        if (wanted := getattr(selection, by)) is not None:
            labels = [getattr(segment, by) for segment in segments]
            if not any(matches := [LABEL_KEYS[by](label) == LABEL_KEYS[by](wanted) for label in labels]):
                known = sorted(set(labels) - {""}, key=label_order(state.setup, by))[:LABELS_SHOWN]
                raise InputError(
                    f"{place}.{by}: no name has {wanted[:200]!r}; the portfolio has {', '.join(known) or 'none'}"
                )
            chosen &= matches
    return chosen[state.holdings.segment]
