"""Kafka as a receiver of alerts."""

from contextlib import AsyncExitStack

import msgspec

from monitor.alerts.senders import NotSent
from monitor.domain.errors import InputError
from monitor.settings.service import KafkaSettings
from monitor.streaming.cluster import Cluster, alert_topic, connected, translated_errors
from storage.records import Row


class AlertTopic:
    """Sends notices to the alerts topic. It has its own producer, so that it cannot hold up the ledger."""

    reminder: Row | None = None

    def __init__(self, brokers: str, settings: KafkaSettings) -> None:
        self._brokers = brokers
        self._settings = settings
        self._topic = alert_topic(settings)
        self._stack = AsyncExitStack()
        self._cluster: Cluster | None = None

    async def send(self, notice: Row) -> None:
        # Only a send that succeeds gives the producer back: any other may have left the notice in its buffer.
        cluster = self._cluster
        self._cluster = None
        try:
            cluster = cluster or await self._connect()
            with translated_errors(self._brokers):
                key = notice["alert"]["id"].encode()
                await cluster.producer.send_and_wait(self._topic.name, msgspec.json.encode(notice), key)
        except InputError as error:
            raise NotSent(str(error)) from None
        self._cluster = cluster

    async def close(self) -> None:
        await self._stack.aclose()

    async def _connect(self) -> Cluster:
        await self.close()
        cluster = await self._stack.enter_async_context(connected(self._brokers, self._settings))
        await cluster.ensure([self._topic])
        return cluster
