"""The first step, for input partitions: decoding their records into parcels for each market's ledger."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from monitor.ingest.batch import Batch
from monitor.ingest.decoder import Decoder
from monitor.ingest.periods import BEFORE_ALL, merged
from monitor.recorder.market import PERIOD_DAYS
from monitor.worker.ledger import LedgerEntry, LedgerRecord
from monitor.worker.sources import Fetch, Partition

MOST_HELD = 500_000
"""Events held back for the sake of time order. Beyond this the earliest go on, in order or not."""


class _Piece(NamedTuple):
    period: int
    entry: LedgerEntry
    received: float


class IngestStep:
    """For one assignment of partitions, each from the offset where its reading starts.

    Every market gets an entry for every stretch, even an empty one, so that its stored offsets keep up with the topic.
    """

    def __init__(
        self, decoder: Decoder, markets: Iterable[str], starts: Mapping[Partition, tuple[str, int]], *, by_time: bool
    ) -> None:
        """With `by_time`, the partitions are merged by the time of their events, as a history needs."""
        self._decoder = decoder
        self._markets = tuple(markets)
        self._by_time = by_time
        self._sources = {partition: source for partition, (source, _) in starts.items()}
        self.positions = {partition: offset for partition, (_, offset) in starts.items()}
        self._reached = dict.fromkeys(starts, BEFORE_ALL)
        self._held: list[_Piece] = []

    def follows(self, fetches: Iterable[Fetch]) -> bool:
        """Whether nothing is missing before them."""
        return all(self.positions.get(fetch.partition) == fetch.span.start for fetch in fetches)

    def ledger_records(self, fetches: Iterable[Fetch], behind: Collection[Partition]) -> list[tuple[str, LedgerRecord]]:
        """What is ready for the ledger, by market. `behind` have more waiting, which may be of earlier times."""
        received = time.time()
        for fetch in fetches:
            self._hold(fetch, received)
        self._held.sort(key=lambda piece: piece.period)
        frontier = min((self._reached[one] for one in behind if one in self._reached), default=2**62)
        excess = sum(len(piece.entry.batch) for piece in self._held) - MOST_HELD
        ready = 0
        while ready < len(self._held) and (self._held[ready].period <= frontier or excess > 0):
            excess -= len(self._held[ready].entry.batch)
            ready += 1
        pieces = self._held[:ready]
        self._held = self._held[ready:]
        return [
            ledger_record
            for _, period in groupby(pieces, lambda piece: piece.period)
            for ledger_record in _by_market(period)
        ]

    def _hold(self, fetch: Fetch, received: float) -> None:
        partition, span, offsets, values = fetch
        source = self._sources[partition]
        last = span.stop - 1
        reached = self._reached[partition]
        numbers = np.arange(span.start, span.stop) if offsets is span else np.array(offsets, dtype=np.int64)
        batches = {batch.market: batch for batch in self._decoder.records(source, numbers, values, exactly_once=True)}
        for market in self._markets:
            batch = replace(batches.get(market, Batch(market, source, last, True)), last_offset=last)
            after = span.start - 1
            for period, piece in merged([[batch]], PERIOD_DAYS) if self._by_time else [(reached, batch)]:
                self._held.append(_Piece(max(period, reached), LedgerEntry(piece, after), received))
                self._reached[partition] = max(self._reached[partition], period)
                after = piece.last_offset
        self.positions[partition] = span.stop


def _by_market(pieces: Iterable[_Piece]) -> list[tuple[str, LedgerRecord]]:
    markets = defaultdict(list)
    for piece in pieces:
        markets[piece.entry.batch.market].append(piece)
    return [
        (market, LedgerRecord([piece.entry for piece in own], min(piece.received for piece in own)))
        for market, own in markets.items()
    ]
