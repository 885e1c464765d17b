"""The order in which a worker publishes many books."""

import asyncio
from contextlib import closing

import pytest

from monitor.archive.archive import Archive
from monitor.domain.portfolio import Row
from monitor.recorder.market import MarketRecorder
from monitor.worker import risk_step
from monitor.worker.worker import Worker
from storage.repository import Repository
from tests.support.monitors import batches, event, setup_of

BOOKS = "abcdef"
ROWS = [Row(f"{book}{number}", 100, 0.02, 0.5, book) for book in BOOKS for number in range(3)]


class Firm:
    """A risk step that publishes one book in each transaction, and the engine before it."""

    def __init__(self, repository):
        self.worker = Worker(Archive.configure(repository, setup_of(ROWS)), wall_clock=True)
        self.market = MarketRecorder(self.worker.archive, "main")
        self.risk = risk_step.RiskStep(self.worker)
        self.risk.own(lambda book: True)

    def commit(self, *events):
        for batch in batches(self.worker.setup, events):
            self.market.apply(batch)
        checkpoint = self.market.commit().checkpoint
        self.worker.note_change(self.market.head)
        return checkpoint

    def published(self, checkpoint):
        return "".join(one.book for one in self.worker.repository.snapshots() if one.checkpoint_id == checkpoint)

    def run(self, scenario):
        async def beside_the_step():
            step = asyncio.create_task(self.risk.run())
            await self.risk.assessed("main", self.commit(event("clock", 1)))
            await scenario()
            step.cancel()

        asyncio.run(asyncio.wait_for(beside_the_step(), 120))


@pytest.fixture
def firm(monkeypatch):
    monkeypatch.setattr(risk_step, "GROUP_SECONDS", 0)
    with closing(Repository("sqlite://")) as repository:
        yield Firm(repository)


def test_books_with_a_loss_come_first_and_then_those_with_a_trade(firm):
    async def scenario():
        checkpoint = firm.commit(event("default", 2, "e1"), event("trade", 2, "c0", exposure=5, book="c"))
        await firm.risk.assessed("main", checkpoint)
        assert firm.published(checkpoint) == "ecabdf"

    firm.run(scenario)


@pytest.mark.parametrize(
    ("news", "first", "second"),
    [(event("default", 3, "b0"), "ab", "bcdefa"), (event("spread", 3, "b0", bp=90), BOOKS, BOOKS)],
)
def test_a_default_overtakes_the_books_that_wait_and_a_quote_does_not(firm, monkeypatch, news, first, second):
    publish = Repository.publish
    checkpoints = []

    def with_news_after_two(repository, checkpoint, snapshots):
        published = publish(repository, checkpoint, snapshots)
        if checkpoints == [checkpoint] and published[0].book == "b":
            checkpoints.append(firm.commit(news))
        return published

    async def scenario():
        monkeypatch.setattr(Repository, "publish", with_news_after_two)
        checkpoints.append(firm.commit(event("spread", 2, "a0", bp=80)))
        await firm.risk.assessed("main", checkpoints[0] + 1)
        assert list(map(firm.published, checkpoints)) == [first, second]

    firm.run(scenario)
