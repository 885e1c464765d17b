"""The first step: decoding the records of input partitions into ledger records for each market."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from monitor.domain.times import wall_clock
from monitor.ingest.batch import Batch, MissedRecords
from monitor.ingest.decoder import Decoder
from monitor.ingest.parsing import OWN_DIALECT, Dialect
from monitor.ingest.periods import BEFORE_ALL, merged
from monitor.recorder.market import PERIOD_DAYS
from monitor.worker.ledger import LedgerEntry, LedgerRecord
from monitor.worker.sources import Fetch, Partition

MAX_BUFFERED_EVENTS = 500_000
"""Events held back for the sake of time order. Beyond this the earliest go on, in order or not."""


class _BufferedEntry(NamedTuple):
    period: int
    entry: LedgerEntry
    received: float


class IngestStep:
    """Decodes the fetches of one assignment of partitions.

    Every market gets an entry for every fetch, even an empty one, so that its stored offsets keep up with the topic.
    """

    def __init__(
        self, decoder: Decoder, markets: Iterable[str], starts: Mapping[Partition, tuple[str, int]], *, by_time: bool
    ) -> None:
        """`starts` gives each partition's source name and first offset.

        With `by_time`, the partitions are merged by event time, as a history needs.
        """
        self._decoder = decoder
        self._markets = tuple(markets)
        self._by_time = by_time
        self._sources = {partition: source for partition, (source, _) in starts.items()}
        self.positions = {partition: offset for partition, (_, offset) in starts.items()}
        self._reached = dict.fromkeys(starts, BEFORE_ALL)
        self._buffer: list[_BufferedEntry] = []

    def follows(self, fetches: Iterable[Fetch]) -> bool:
        """Whether each fetch starts exactly where the last one of its partition ended."""
        return all(self.positions.get(fetch.partition) == fetch.span.start for fetch in fetches)

    def note_missed(self, partition: Partition) -> None:
        """Tells each market that has not read the partition before that the records ahead of its start are gone."""
        source = self._sources[partition]
        start = self.positions[partition]
        for market in self._markets:
            batch = Batch(market, source, start - 1, True, missed=MissedRecords(source, start, wall_clock()))
            self._buffer.append(_BufferedEntry(BEFORE_ALL, LedgerEntry(batch), time.time()))

    def process(
        self, fetches: Iterable[Fetch], behind: Collection[Partition], dialects: Mapping[str, Dialect] = {}
    ) -> list[tuple[str, LedgerRecord]]:
        """Decodes the fetches, and returns the ledger records that are ready, each with its market.

        `behind` names the partitions with records still to be read. Entries of later periods than those have reached
        stay buffered. `dialects` are by topic.
        """
        received = time.time()
        for fetch in fetches:
            self._decode_into_buffer(fetch, received, dialects.get(fetch.partition.topic, OWN_DIALECT))
        self._buffer.sort(key=lambda piece: piece.period)
        frontier = min((self._reached[one] for one in behind if one in self._reached), default=2**62)
        excess = sum(len(piece.entry.batch) for piece in self._buffer) - MAX_BUFFERED_EVENTS
        ready = 0
        while ready < len(self._buffer) and (self._buffer[ready].period <= frontier or excess > 0):
            excess -= len(self._buffer[ready].entry.batch)
            ready += 1
        pieces = self._buffer[:ready]
        self._buffer = self._buffer[ready:]
        periods = groupby(pieces, lambda piece: piece.period)
        return [addressed for _, of_period in periods for addressed in _by_market(of_period)]

    def _decode_into_buffer(self, fetch: Fetch, received: float, dialect: Dialect) -> None:
        partition, span, offsets, values = fetch
        source = self._sources[partition]
        last = span.stop - 1
        reached = self._reached[partition]
        numbers = np.arange(span.start, span.stop) if offsets is span else np.array(offsets, dtype=np.int64)
        decoded = self._decoder.records(source, numbers, values, exactly_once=True, dialect=dialect)
        batches = {batch.market: batch for batch in decoded}
        for market in self._markets:
            batch = replace(batches.get(market, Batch(market, source, last, True)), last_offset=last)
            after = span.start - 1
            for period, piece in merged([[batch]], PERIOD_DAYS) if self._by_time else [(reached, batch)]:
                self._buffer.append(_BufferedEntry(max(period, reached), LedgerEntry(piece, after), received))
                self._reached[partition] = max(self._reached[partition], period)
                after = piece.last_offset
        self.positions[partition] = span.stop


def _by_market(pieces: Iterable[_BufferedEntry]) -> list[tuple[str, LedgerRecord]]:
    markets = defaultdict(list)
    for piece in pieces:
        markets[piece.entry.batch.market].append(piece)
    return [
        (market, LedgerRecord([piece.entry for piece in own], min(piece.received for piece in own)))
        for market, own in markets.items()
    ]
