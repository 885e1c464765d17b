"""Quoted names to watch: those that trade wide of their peers, and those that have widened."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from filters.numerics.arrays import Floats
from monitor.desk.names import NameRow, name_columns
from monitor.desk.paging import Page, Paged, RowT, page_of
from monitor.desk.view import BookView, FigureHeading, gross_exposures

FEWEST_PEERS = 5

WatchedBy = Literal["level", "change"]


class WatchQuery(Page, frozen=True, kw_only=True):
    by: WatchedBy = "change"


class WatchRow(NameRow):
    peers: str
    times_peers: float | None
    usual_bp: float
    times_usual: float
    deviations: float


class Watchlist(FigureHeading, Paged[RowT]):
    by: WatchedBy


def watchlist(view: BookView, query: WatchQuery) -> Watchlist[WatchRow]:
    """A page of names above their peers' median hazard (by `level`) or their own usual spread (by `change`)."""
    hazard = view.state.curves.implied_hazard[view.book.obligors]
    peers, median = _peers(view, hazard)
    columns = {
        **name_columns(view),
        "peers": peers,
        "times_peers": hazard / np.where(median > 0, median, np.nan),
        "usual_bp": view.moves.usual_bp,
        "times_usual": np.exp(view.moves.rise),
        "deviations": view.moves.deviations,
    }
    # The usual spread is kept in single precision, so an unchanged quote is not exactly on it.
    score = columns["times_peers"] - 1 if query.by == "level" else columns["deviations"]
    listed = np.flatnonzero((score > 1e-4) & (gross_exposures(view.book, view.state.today) > 0))
    order = listed[np.argsort(-score[listed], kind="stable")]
    return {**view.heading(), "by": query.by, **page_of(columns, order, query)}


def _peers(view: BookView, hazard: Floats) -> tuple[NDArray[Any], Floats]:
    """For each name, the narrowest group that has enough quoted names, and its median. A rating outranks a sector."""
    sectors, sector = view.groups("sector")
    ratings, rating = view.groups("rating")
    has_sector = np.array(list(map(bool, sectors)))[sector]
    has_rating = np.array(list(map(bool, ratings)))[rating]
    quoted = np.isfinite(hazard)
    peers = np.full(len(hazard), "book", dtype=object)
    median = np.full(len(hazard), np.median(hazard[quoted]) if quoted.any() else np.nan)
    for label, group, known in (
        ("sector", sector, has_sector),
        ("rating", rating, has_rating),
        ("sector and rating", view.book.segment, has_sector & has_rating),
    ):
        names = np.flatnonzero(quoted & known)
        names = names[np.lexsort((hazard[names], group[names]))]
        _, first, count = np.unique(group[names], return_index=True, return_counts=True)
        middle = (hazard[names[first + (count - 1) // 2]] + hazard[names[first + count // 2]]) / 2
        enough = np.repeat(count >= FEWEST_PEERS, count)
        peers[names[enough]] = label
        median[names[enough]] = np.repeat(middle, count)[enough]
    return peers, median
