"""A worker's engine and risk steps, wired to each other, to its health and to its metrics."""

from collections.abc import Iterable, Iterator

from monitor.events import Default
from monitor.live.engine_step import EngineStep
from monitor.live.ledger import Parcel
from monitor.live.monitor import Monitor
from monitor.live.risk_step import RiskStep
from monitor.metrics import Sample, book_samples, build_sample, market_samples

RIGHT_OF_WAY_SECONDS = 0.08


class Steps:
    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.decoder = monitor.decoder
        self.risk = RiskStep(monitor)
        self.engine = EngineStep(monitor, self.risk.assessed)
        self._build = build_sample(monitor.setup.settings_version, monitor.setup.portfolio.version)
        monitor.metrics.add(self._samples)

    def make_way(self, parcels: Iterable[Parcel]) -> None:
        """Holds explanations back while a default among these goes through the steps."""
        events = (item.event for parcel in parcels for entry in parcel.entries for item in entry.batch.events)
        if any(isinstance(event, Default) for event in events):
            self.risk.explainer.hold(RIGHT_OF_WAY_SECONDS)

    def is_loaded(self) -> bool:
        return self.engine.is_loaded() and self.risk.is_loaded()

    async def settled(self) -> None:
        """Waits until this worker's books have a snapshot of what is committed now."""
        for market in self.monitor.setup.markets:
            await self.risk.assessed(market, self.monitor.heads[market].checkpoint_id or 0)

    def _samples(self) -> Iterator[Sample]:
        health = self.monitor.health
        yield self._build
        yield Sample("ready", {}, not health.unready())
        yield Sample("healthy", {}, not health.unhealthy())
        for (topic, partition), lag in self.monitor.link.lag.items():
            yield Sample("consumer_lag_records", {"topic": topic, "partition": str(partition)}, lag)
        for committed in self.engine.committed():
            yield from market_samples(committed.state)
        for snapshot in self.risk.published():
            yield from book_samples(snapshot)
