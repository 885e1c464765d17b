"""Interleaving sources by event time, without changing the order within any of them."""

import heapq
from collections.abc import Iterable, Iterator

import numpy as np

from monitor.domain.times import DAY
from monitor.ingest.batch import Batch

BEFORE_ALL = -(2**40)


def merged(sources: Iterable[Iterable[Batch]], days: int) -> Iterator[tuple[int, Batch]]:
    """The sources' batches, cut into periods of `days` and merged, each piece with its period's number from 1970."""
    return heapq.merge(*(_pieces(source, days) for source in sources), key=lambda piece: piece[0])


def _pieces(batches: Iterable[Batch], days: int) -> Iterator[tuple[int, Batch]]:
    """One source's batches, cut by period. A late record goes with the latest period that the source has reached."""
    reached = BEFORE_ALL
    for batch in batches:
        events = np.array([(item.offset, item.event.instant) for item in batch.events], dtype=np.int64).reshape(-1, 2)
        offsets = np.concatenate([batch.quotes["offset"], events[:, 0]])
        order = np.argsort(offsets, kind="stable")
        times = np.concatenate([batch.quotes["time"], events[:, 1]])[order]
        periods = np.maximum.accumulate(np.append(reached, times // (days * DAY)))
        after = -1
        for place in np.flatnonzero(np.diff(periods)).tolist():
            through = int(offsets[order[place]]) - 1
            if through > after and len(piece := batch.between(after, through)):
                yield int(periods[place]), piece
                after = through
        reached = int(periods[-1])
        yield reached, batch if after < 0 else batch.between(after, batch.last_offset)
