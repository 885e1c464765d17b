"""Every use of the internals of Faust 0.15.3 and aiokafka 0.14. Both are pinned, and tests hold each remedy here."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import faust
from faust.app import BootStrategy as StockBootStrategy
from faust.types import Message
from mode import CrashingSupervisor

BUFFER = 8
"""Messages that may wait for an agent. Each holds a whole fetch, or a whole request."""


class _App(faust.App):
    """A Faust app without its web server, its data folder, and its habit of skipping a message that fails."""

    logger = logging.getLogger("faust")

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(
            name,
            loop=asyncio.get_running_loop(),
            web_enabled=False,
            agent_supervisor=CrashingSupervisor,
            stream_buffer_maxsize=BUFFER,
            stream_wait_empty=False,
            topic_disable_leader=True,
            **options,
        )

    def _create_directories(self) -> None:
        """There are no tables to keep there."""


class EmbeddedApp(_App):
    logger = _App.logger

    class BootStrategy(StockBootStrategy):
        enable_kafka = False

    def __init__(self) -> None:
        super().__init__("aftershock")

    async def on_start(self) -> None:
        self.finalize()

    async def on_started(self) -> None:
        self.flow_control.resume()  # Only a rebalance would do this.


@asynccontextmanager
async def running(app: faust.App) -> AsyncIterator[None]:
    """Runs the app without `faust.Worker`, which would take over signals (SIGUSR2 opens a debugger) and logging."""
    try:
        await app.start()
        yield
    finally:
        await app.stop()


async def put(channel: faust.ChannelT[Any], value: Any) -> None:
    """Unlike `send`, this does not serialise the value."""
    message = Message("", 0, 0, 0.0, 0, None, None, value, None, 0, 0, generation_id=channel.app.consumer_generation_id)
    await channel.put(channel.app.create_event(None, value, None, message))
