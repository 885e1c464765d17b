"""What every worker does in the background, beside the three steps."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from datetime import timedelta
from functools import partial
from typing import Any

from monitor.worker.worker import Worker
from storage.retention import Retention

log = logging.getLogger(__name__)

Chore = Callable[[Worker], Coroutine[Any, Any, None]]
"""Runs on every worker until it is cancelled. One that raises stops the worker."""


async def thin_snapshots(worker: Worker) -> None:
    settings = worker.settings.retention
    keep = Retention(
        timedelta(minutes=settings.all_minutes), timedelta(minutes=settings.step_minutes), timedelta(settings.step_days)
    )
    while True:
        await asyncio.sleep(min(60.0, keep.everything.total_seconds()))
        for market in sorted(worker.owned_markets):
            thinned = await worker.patiently("retention", partial(worker.repository.thin, market, keep))
            log.debug("snapshots thinned", extra={"market": market, "snapshots": thinned})


CHORES: tuple[Chore, ...] = (thin_snapshots,)
