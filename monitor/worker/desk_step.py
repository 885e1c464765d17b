"""What follows the risk step without holding it up: explanations, the delivery of alerts, and the desk's metrics."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import product
from typing import get_args

from monitor.alerts.delivery import OutboxRelay
from monitor.alerts.limits import idle_limits, limit_use
from monitor.alerts.register import Kind
from monitor.alerts.senders import Sender
from monitor.desk.basis import quote_cover
from monitor.domain.portfolio import MAIN
from monitor.worker.metrics import MetricSample
from monitor.worker.risk_step import RiskStep
from monitor.worker.worker import Worker
from storage.alerts import Alerts, Severity
from storage.errors import Unavailable
from storage.explanations import Explanations
from storage.outbox import Outbox
from storage.records import Snapshot

log = logging.getLogger(__name__)

BUSY_SHARE = 0.2
"""The share of time that explanations may take while risk is publishing: the two compete for the GIL."""
LONGEST_REST = 5.0
WATCH_SECONDS = 1.0

HELP = {
    "limit_use_ratio": "A figure over its breach level. For a limit on each name, sector or rating: the largest.",
    "limit_warning_ratio": "A limit's warning level over its breach level.",
    "quoted_exposure_ratio": "The share of exposure whose quotes are fresh, stale or absent (unquoted).",
    "alerts_open": "Alerts that are open.",
    "alert_notices_waiting": "Notices in the outbox. Every worker shows the same queue.",
    "alert_deliveries_total": "This worker's attempts to deliver a notice, by outcome: sent, failed or dropped.",
    "unexplained_snapshots": "The book's snapshots that still wait for their explanation.",
}


class DeskStep:
    """Explains the snapshots that `risk` publishes, and relays the outbox to `senders`, given by receiver name."""

    def __init__(self, worker: Worker, risk: RiskStep, senders: Mapping[str, Sender]) -> None:
        self._worker = worker
        self._risk = risk
        database = worker.repository.database
        self._relays = [OutboxRelay(name, sender, Outbox(database, name)) for name, sender in senders.items()]
        self._thread = ThreadPoolExecutor(1, "desk")
        self._explained: dict[str, Snapshot] = {}
        self._book_samples: dict[str, list[MetricSample]] = {}
        self._open: Counter[tuple[str, str, str]] = Counter()
        worker.metrics.add(self._samples, HELP)

    async def run(self) -> None:
        worker = self._worker
        for problem in idle_limits(worker.setup):
            log.warning("a limit covers nothing yet", extra={"cause": problem})
        relays = [
            relay.run(lambda: worker.changed(worker.version), lambda: MAIN in worker.owned_markets)
            for relay in self._relays
        ]
        tasks = [asyncio.create_task(work) for work in (self._explain(), self._watch(), *relays)]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            self._thread.shutdown(wait=False, cancel_futures=True)

    async def _explain(self) -> None:
        worker = self._worker
        seen = list[int]()
        while True:
            version = worker.version
            if not (behind := [one for one in self._risk.published() if self._explained.get(one.book) is not one]):
                self._risk.explainer.rest()
                await worker.changed(version)
                continue
            worked = await worker.with_retries("the desk", partial(self._explain_next, behind), self._thread)
            worker.note_change()
            published = [one.id for one in self._risk.published()]
            if published != seen:
                seen = published
                await asyncio.sleep(min(worked * (1 / BUSY_SHARE - 1), LONGEST_REST))

    def _explain_next(self, snapshots: list[Snapshot]) -> float:
        """Writes one explanation for each snapshot's book, and returns the processor seconds used.

        One at a time, so that books at the same checkpoint share the intermediate states.
        """
        started = time.thread_time()
        for snapshot in snapshots:
            left = self._risk.explainer.explain_next(snapshot.book)
            self._book_samples = self._book_samples | {snapshot.book: list(self._measure_book(snapshot, left))}
            if not left:
                self._explained = self._explained | {snapshot.book: snapshot}
        return time.thread_time() - started

    def _measure_book(self, snapshot: Snapshot, unexplained: int) -> Iterator[MetricSample]:
        archive = self._worker.archive
        labels = {"market": snapshot.market, "book": snapshot.book}
        yield MetricSample("unexplained_snapshots", labels, unexplained)
        committed = self._risk.committed_of(snapshot.book) or archive.at(snapshot.market, snapshot.checkpoint_id)
        if committed is None or not committed.as_stored or snapshot.book not in committed.state.books:
            return
        for quotes, share in quote_cover(committed.state, snapshot.book).items():
            yield MetricSample("quoted_exposure_ratio", {**labels, "quotes": quotes}, share)
        if archive.setup.settings.limits:
            for row in limit_use(committed.state, committed.results(snapshot.book)):
                limit_labels = {**labels, "limit": row["limit"]}
                yield MetricSample("limit_use_ratio", limit_labels, row["use"])
                yield MetricSample("limit_warning_ratio", limit_labels, row["warning"] / row["breach"])

    async def _watch(self) -> None:
        """Polls SQL for the explanations and acknowledgements that other workers write."""
        worker = self._worker
        database = worker.repository.database
        seen = None
        while True:
            with suppress(Unavailable):  # The steps report a database that is away.
                _, alerts = await asyncio.to_thread(Alerts(database).page, "open")
                heads = await asyncio.to_thread(Explanations(database).heads)
                self._open = Counter((alert["market"], alert["kind"], alert["severity"]) for alert in alerts)
                if (alerts, heads) != seen:
                    seen = (alerts, heads)
                    worker.note_change()
            await asyncio.sleep(WATCH_SECONDS)

    def _samples(self) -> Iterator[MetricSample]:
        for snapshot in self._risk.published():
            yield from self._book_samples.get(snapshot.book, ())
        for market, kind, severity in product(sorted(self._worker.owned_markets), get_args(Kind), get_args(Severity)):
            labels = {"market": market, "kind": kind, "severity": severity}
            yield MetricSample("alerts_open", labels, self._open[market, kind, severity])
        for relay in self._relays:
            yield MetricSample("alert_notices_waiting", {"receiver": relay.receiver}, relay.waiting)
            for outcome, count in relay.outcomes.items():
                yield MetricSample("alert_deliveries_total", {"receiver": relay.receiver, "outcome": outcome}, count)
