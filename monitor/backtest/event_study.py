"""The spread index around credit events: Collin-Dufresne, Goldstein and Helwege (2010), section 6.

Days are those on which the index has a value, and an event falls on the first of them at or after its date. Moves are
net of the index's average move. The test compares the move on events' days with that on all others (Welch's t-test).
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from filters.base import PlainData

WINDOW = 10
FEWEST_EVENTS = 3
LONGEST_WAIT = 7
"""An event with no value of the index within so many days is left out."""


def event_study(index: Mapping[int, float], event_days: Sequence[int]) -> PlainData | None:
    """Give the index's mean path around the events, and the test of its move on their days.

    `index` is the log of the spread index by day, in order. The result is None if too few events have a whole window.
    """
    days = np.array(list(index))
    logs = np.array(list(index.values()))
    places = np.searchsorted(days, event_days)
    inside = (places > WINDOW) & (places < len(days) - WINDOW)
    places = np.unique(places[inside][days[places[inside]] - np.array(event_days)[inside] <= LONGEST_WAIT])
    if len(places) < FEWEST_EVENTS or len(days) - len(places) <= FEWEST_EVENTS:
        return None
    moves = np.diff(logs, prepend=np.nan)
    offsets = np.arange(-WINDOW, WINDOW + 1)
    paths = np.cumsum(moves[places[:, None] + offsets] - np.nanmean(moves), axis=1)
    paths -= paths[:, WINDOW - 1 : WINDOW]
    on_events = moves[places]
    otherwise = np.delete(moves, [0, *places])
    excess = float(on_events.mean() - otherwise.mean())
    error = math.sqrt(on_events.var(ddof=1) / len(on_events) + otherwise.var(ddof=1) / len(otherwise))
    return {
        "events": len(places),
        "excess_move": excess,
        "standard_error": error,
        "p_value": float(2 * ndtr(-abs(excess) / error)) if error else float(excess == 0),
        "offsets": offsets.tolist(),
        "path": paths.mean(axis=0).tolist(),
        "path_errors": (paths.std(axis=0, ddof=1) / math.sqrt(len(places))).tolist(),
    }
