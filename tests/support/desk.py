"""A varied book, and a recorded monitor that commits when it is told to."""

from contextlib import closing

import msgspec
import numpy as np
import pytest

from monitor.alerts.register import AlertQuery, list_alerts
from monitor.archive.archive import Archive
from monitor.desk.view import BookView
from monitor.domain.portfolio import Row
from monitor.recorder.books import BookRecorder
from monitor.recorder.market import MarketRecorder
from storage.repository import Repository
from tests.support.monitors import assessed, batches

SECTORS = ("Banks", "Energy", "Retail")
RATINGS = ("A", "BB")
TWO_HORIZONS = {"horizons": ["3m", "1y"], "levels": [0.95, 0.99]}


def varied_rows(count=24, seed=1, **fields):
    random = np.random.default_rng(seed)
    return [
        Row(
            f"N{at}",
            round(1e6 * random.lognormal(0, 0.6)),
            (0.005, 0.03)[at % 2],
            0.6,
            sector=SECTORS[at % 3],
            rating=RATINGS[at % 2],
        )._replace(**fields)
        for at in range(count)
    ]


def view_of(pipeline, book="main", **figure):
    state, risks = assessed(pipeline)
    return BookView(state, risks[book], **figure)


def request(kind, **fields):
    return msgspec.json.decode(msgspec.json.encode(fields), type=kind)


def moves_in(explanation):
    """Every figure's change, by a flat key."""
    return {
        (horizon, measure, level): move
        for horizon, measures in explanation["horizons"].items()
        for measure, entry in measures.items()
        for level, move in ({None: entry} if measure == "expected_loss" else entry).items()
    }


class Recorded:
    """Each `feed` makes one checkpoint, and a snapshot of every book."""

    def __init__(self, repository, setup, receivers=()):
        self.repository = repository
        self.setup = setup
        self.archive = Archive.configure(repository, setup)
        self.market = MarketRecorder(self.archive, "main", receivers=receivers)
        self.books = BookRecorder(self.archive, receivers)
        self.books.reload()

    def commit(self, *events):
        for batch in batches(self.setup, events):
            assert self.market.apply(batch).rejects == []
        return self.market.commit()

    def feed(self, *events, explain=True):
        committed = self.commit(*events)
        self.books.publish(committed, [self.books.prepare(committed, book) for book in committed.state.books])
        if explain:
            self.explain()
        return self.books.last.get("main")

    def explain(self):
        for book in self.books.last:
            while self.books.explainer.explain_next(book):
                pass

    def alerts(self, status="open", **query):
        return list_alerts(self.repository, AlertQuery(status=status, limit=1000, **query))["rows"]


@pytest.fixture
def stored(database_url):
    """An empty repository, on each kind of database."""
    with closing(Repository(database_url)) as repository:
        yield repository


def published(snapshot, measure):
    """The snapshot's first figure of a measure."""
    return next(figure.value for figure in snapshot.figures if figure.measure == measure)


def select_rows(repository, query):
    with repository.database.reading() as connection:
        return [dict(row) for row in connection.execute(query).mappings()]
