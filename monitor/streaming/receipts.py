"""Learning from Kafka alone whether the running monitors have committed what was published."""

import asyncio
import re
import time
from collections.abc import Mapping
from contextlib import suppress

from aiokafka import TopicPartition

from monitor.domain.errors import InputError
from monitor.streaming.cluster import Cluster, translated_errors
from monitor.worker.sources import Partition

LEDGER_NAME = r"[0-9a-f]{8}"


async def committed_by(cluster: Cluster, prefix: str, ends: Mapping[Partition, int], seconds: float) -> dict[str, bool]:
    """Waits up to `seconds` for each running monitor to commit the partitions up to `ends`.

    Returns whether each did, by its consumer group. A group that this user may not describe is left out. A worker
    shows Kafka its offsets only after they are in its database.
    """
    deadline = time.monotonic() + seconds
    done: dict[str, bool] = {}
    with suppress(InputError), translated_errors(cluster.brokers):
        async with cluster.admin() as admin:
            for group, *_ in await admin.list_consumer_groups():
                if re.fullmatch(f"{re.escape(prefix)}-{LEDGER_NAME}", group):
                    (answer,) = await admin.describe_consumer_groups([group])
                    if any(members for _, _, _, _, _, members, *_ in answer.groups):
                        done[group] = False
            while not all(done.values()) and time.monotonic() < deadline:
                await asyncio.sleep(0.2)
                for group in done:
                    offsets = await admin.list_consumer_group_offsets(group)
                    done[group] = all(
                        (shown := offsets.get(TopicPartition(*at))) is not None and shown.offset >= end
                        for at, end in ends.items()
                    )
    return done
