"""The background task that thins old snapshots."""

import asyncio
import logging
from datetime import timedelta
from functools import partial

from monitor.worker.worker import Worker
from storage.retention import Retention

log = logging.getLogger(__name__)


async def thin_snapshots(worker: Worker) -> None:
    """Applies the retention settings to the worker's markets, at least once a minute, until cancelled."""
    settings = worker.settings.retention
    keep = Retention(
        timedelta(minutes=settings.all_minutes), timedelta(minutes=settings.step_minutes), timedelta(settings.step_days)
    )
    while True:
        await asyncio.sleep(min(60.0, keep.everything.total_seconds()))
        for market in sorted(worker.owned_markets):
            thinned = await worker.with_retries("retention", partial(worker.repository.thin, market, keep))
            log.debug("snapshots thinned", extra={"market": market, "snapshots": thinned})
