"""Loading or compiling the numerical kernels before a worker takes on work that others would have to wait for."""

from contextlib import suppress

import msgspec

from monitor.archive.archive import Archive
from monitor.domain.portfolio import MAIN
from monitor.domain.times import DAY, format_instant
from monitor.engine.assessment import AssessedState
from monitor.engine.engine import Engine
from monitor.ingest.decoder import Decoder


def warm_up(archive: Archive) -> None:
    """Runs a quote and a default through a fork of the main market, and throws the result away."""
    state = archive.newest(MAIN).state
    time = format_instant(state.as_of + DAY)
    names = state.holdings.names or ["warm-up"]
    events = [
        {"type": "spread", "time": time, "name": names[-1], "bp": 100, "market": MAIN},
        {"type": "default", "time": time, "name": "warm-up", "market": MAIN},
    ]
    engine = Engine(archive.setup, MAIN, state)
    for batch in Decoder(archive.setup).records("warm-up", [0], [msgspec.json.encode(events)]):
        engine.apply(batch)
    fork = AssessedState(engine.state(), archive.assessors)
    for book in list(fork.state.books)[:1]:
        with suppress(Exception):  # The risk step reports a book that cannot be assessed, and goes on without it.
            fork.results(book)
