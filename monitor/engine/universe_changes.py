"""How much base hazard joins or leaves each segment in a day, other than by default."""

from typing import NamedTuple, Self

import numpy as np

from filters.numerics.arrays import Floats, Ints, Records
from monitor.engine.book_state import universe_hazards

CHANGE = np.dtype([("segment", "<i4"), ("base_hazard", "<f8")])
"""A day's changes are kept as the bytes of these records."""


class Morning(NamedTuple):
    """The universe as the day began, by obligor. Its arrays are never written to."""

    segment: Ints
    hazard: Floats
    defaulted: tuple[tuple[int, int, float], ...] = ()
    """The obligor, segment and base hazard of each default since."""

    @classmethod
    def of(cls, obligors: Records) -> Self:
        return cls(obligors["segment"].copy(), universe_hazards(obligors))

    def without_defaults(self) -> "Morning":
        """The next morning, after a day on which only defaults changed the universe."""
        hazard = self.hazard
        if listed := [obligor for obligor, _, base_hazard in self.defaulted if base_hazard]:
            hazard = hazard.copy()
            hazard[listed] = 0.0
        return Morning(self.segment, hazard)

    def changes(self, obligors: Records) -> bytes:
        """What turns the morning's universe into this one, before the day's defaults leave it."""
        new = (0, len(obligors) - len(self.hazard))
        old_segment = np.pad(self.segment, new)
        old_hazard = np.pad(self.hazard, new)
        others = []
        for obligor, segment, hazard in self.defaulted:
            if (old_segment[obligor], old_hazard[obligor]) == (segment, hazard):
                old_hazard[obligor] = 0.0
            else:
                others.append((segment, hazard))
        hazards = universe_hazards(obligors)
        moved = (hazards != old_hazard) | (obligors["segment"] != old_segment)
        extra = np.array(others, CHANGE)
        segments = np.concatenate([old_segment[moved], obligors["segment"][moved], extra["segment"]])
        amounts = np.concatenate([-old_hazard[moved], hazards[moved], extra["base_hazard"]])
        order = np.argsort(amounts)  # So that the sums have the same bits however the names are numbered.
        sums = np.bincount(segments[order], amounts[order])
        changes = np.empty(np.count_nonzero(sums), CHANGE)
        changes["segment"] = np.flatnonzero(sums)
        changes["base_hazard"] = sums[sums != 0]
        return changes.tobytes()


def renumbered(changes: bytes, numbers: Ints) -> bytes:
    """The same changes, with `numbers[segment]` in place of each segment."""
    records = np.frombuffer(changes, CHANGE).copy()
    records["segment"] = numbers[records["segment"]]
    return records[np.argsort(records["segment"])].tobytes()
