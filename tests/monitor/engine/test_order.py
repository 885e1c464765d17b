"""The books are a function of which events came: not of their order, of restarts, or of what was saved on the way."""

import random

import pytest

from monitor.archive.archive import Archive
from monitor.engine import book_fold, checkpoint
from monitor.engine.replay import Replay
from monitor.recorder.market import MarketRecorder
from tests.support.desk_events import BOOKS, FILE, SETTINGS, every_kind, plain_books, simple_kinds
from tests.support.monitors import batches, exposures, fed, feed, setup_of


@pytest.fixture(autouse=True)
def frequent_openings(monkeypatch):
    monkeypatch.setattr(book_fold, "WORK_AN_OPENING", 25)


def outcome(state):
    """All that the figures are worked out from, to the last bit."""
    holdings = state.holdings
    books = {
        name: [
            getattr(book, field).tolist()
            for field in ("obligors", "first_row", "exposure", "lgd", "maturity", "base_hazard", "segment")
        ]
        for name, book in state.books.items()
    }
    notices = [notice for notice in state.notices if notice.kind != "conflict"]
    names = (holdings.names, holdings.segments, state.hazard.tolist())
    return books, names, holdings.defaults, state.timeline.changes, state.timeline.closes, state.counts, notices


@pytest.mark.parametrize("seed", range(12))
def test_every_kind_of_event_gives_the_same_state_in_any_order(seed):
    events = every_kind(seed)
    at_once = fed(events, FILE, **SETTINGS).state()
    assert at_once.counts.rejected == 0
    by_time = sorted(events, key=lambda one: one["time"])
    for order in (by_time, random.Random(seed).sample(events, len(events))):
        piecemeal = Replay(setup_of(FILE, **SETTINGS))
        for one in order:
            feed(piecemeal, [one])
            piecemeal.state()
        assert outcome(piecemeal.state()) == outcome(at_once)


@pytest.mark.parametrize("seed", range(3))
def test_restarts_from_the_database_change_nothing(seed, stored):
    events = every_kind(seed)
    random.Random(seed).shuffle(events)
    setup = setup_of(FILE, **SETTINGS)
    for first in range(0, len(events), 12):
        recorder = MarketRecorder(Archive.configure(stored, setup), "main")
        for some in (events[first : first + 6], events[first + 6 : first + 12]):
            for batch in batches(setup, some):
                recorder.apply(batch)
            recorder.commit()
    expected = outcome(fed(events, FILE, **SETTINGS).state())
    assert outcome(recorder.committed.state) == expected
    assert outcome(Archive.configure(stored, setup).newest("main").state) == expected


@pytest.mark.parametrize("seed", range(4))
def test_a_checkpoint_alone_gives_the_state_back(seed):
    state = fed(every_kind(seed)[:-20], FILE, **SETTINGS).state()
    assert state.holdings.fold.openings
    assert outcome(checkpoint.decode(checkpoint.encode(state), state.setup, "main")) == outcome(state)


@pytest.mark.parametrize("seed", range(10))
def test_exposures_and_losses_are_those_of_a_plain_ledger(seed):
    events = simple_kinds(seed)
    held, losses = plain_books(events)
    state = fed(random.Random(seed).sample(events, len(events)), FILE, totals={"firm": list(BOOKS)}).state()
    for book in BOOKS:
        assert {name: size for name, size in exposures(state, book).items() if size} == pytest.approx(held[book])
    assert state.holdings.realized_losses == pytest.approx({**losses, "firm": sum(losses.values())})
    assert sum(exposures(state, "firm").values()) == pytest.approx(sum(sum(one.values()) for one in held.values()))
