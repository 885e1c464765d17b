"""A worker's engine and risk steps, wired to each other, to its health and to its metrics."""

from collections.abc import Iterable, Iterator

from monitor.domain.events import Default
from monitor.worker.engine_step import EngineStep
from monitor.worker.ledger import LedgerRecord
from monitor.worker.metrics import MetricSample, book_samples, build_sample, market_samples
from monitor.worker.risk_step import DEFAULT_PRIORITY_SECONDS, RiskStep
from monitor.worker.worker import Worker


class WorkerSteps:
    def __init__(self, worker: Worker) -> None:
        self.worker = worker
        self.decoder = worker.decoder
        self.risk = RiskStep(worker)
        self.engine = EngineStep(worker, self.risk.assessed)
        self._build = build_sample(worker.setup.settings_version, worker.setup.portfolio.version)
        worker.metrics.add(self._samples)

    def prioritize_defaults(self, records: Iterable[LedgerRecord]) -> None:
        """Pauses explanations if the records hold a default, until its risk has been published."""
        events = (item.event for record in records for entry in record.entries for item in entry.batch.events)
        if any(isinstance(event, Default) for event in events):
            self.risk.explainer.hold(DEFAULT_PRIORITY_SECONDS)

    def is_loaded(self) -> bool:
        return self.engine.is_loaded() and self.risk.is_loaded()

    async def settled(self) -> None:
        """Waits until this worker's books have a snapshot of what is committed now."""
        for market in self.worker.setup.markets:
            await self.risk.assessed(market, self.worker.heads[market].checkpoint_id or 0)

    def _samples(self) -> Iterator[MetricSample]:
        health = self.worker.health
        yield self._build
        yield MetricSample("ready", {}, not health.unready())
        yield MetricSample("healthy", {}, not health.unhealthy())
        for (topic, partition), lag in self.worker.transport.lag.items():
            labels = {"topic": topic, "partition": str(partition)}
            yield MetricSample("consumer_lag_records", labels, lag.records)
            yield MetricSample("consumer_held_seconds", labels, lag.held_seconds)
        for committed in self.engine.committed():
            yield from market_samples(committed.state)
        for snapshot in self.risk.published():
            yield from book_samples(snapshot)
