"""Ingest, engine and risk: the same three agents whatever carries their messages."""

import asyncio
from collections.abc import AsyncIterable, Awaitable, Callable
from typing import Any, NamedTuple, Protocol

import faust

from monitor.worker.ledger import Delivery
from monitor.worker.steps import WorkerSteps
from monitor.worker.transport import Transport


class Notice(NamedTuple):
    """Tells the risk agents that a market has a new checkpoint."""

    market: str
    checkpoint: int


class Channels(NamedTuple):
    inputs: faust.ChannelT[Any]
    ledger: faust.ChannelT[Any]
    notices: faust.ChannelT[Any]


class FaustTransport(Transport, Protocol):
    """A transport that feeds Faust agents. A message on a channel holds many records, in the transport's own form."""

    channels: Channels

    @property
    def app(self) -> faust.App: ...

    async def ingest(self, message: Any) -> None:
        """Decodes a message of `channels.inputs`, and appends the result to the ledger."""

    def deliveries(self, message: Any) -> list[Delivery]:
        """Unpacks a message of `channels.ledger`."""

    def notices(self, message: Any) -> list[Notice]:
        """Unpacks a message of `channels.notices`."""

    async def run(self, add_agents: Callable[[], None]) -> None:
        """Starts the app, gives the steps their markets and books, and stops the app when cancelled."""

    def is_joined(self) -> bool:
        """Whether this worker knows what it owns."""


def add_agents(transport: FaustTransport, steps: WorkerSteps, fail: Callable[[BaseException], None]) -> None:
    """Adds the three agents to the transport's app. An error goes to `fail`, which must stop the worker."""

    async def engine(message: Any) -> None:
        for delivery in transport.deliveries(message):
            steps.prioritize_defaults(record for _, record in delivery.records)
            await steps.engine.put(delivery)

    async def risk(message: Any) -> None:
        for notice in transport.notices(message):
            await steps.risk.notice(notice.market, notice.checkpoint)

    def add(name: str, channel: faust.ChannelT[Any], handle: Callable[[Any], Awaitable[None]]) -> None:
        @transport.app.agent(channel, name=name)
        async def agent(stream: AsyncIterable[Any]) -> None:
            async for message in stream:
                try:
                    await handle(message)
                except Exception as error:
                    fail(error)
                    await asyncio.Future()  # Take no further message until the worker has stopped.

    add("ingest", transport.channels.inputs, transport.ingest)
    add("engine", transport.channels.ledger, engine)
    add("risk", transport.channels.notices, risk)
