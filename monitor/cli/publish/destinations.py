"""Where `publish` sends events, and how each place tells whether a load of holdings took effect."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from monitor.cli.publish.loads import LoadSummary
from monitor.domain.errors import InputError
from monitor.domain.money import format_money
from monitor.domain.times import DAY, format_instant, parse_instant, wall_clock
from monitor.ingest.batch import RejectedRecord
from monitor.ingest.loads import present_of
from monitor.ingest.outgoing import OutgoingEvent
from monitor.settings.setup import Setup
from monitor.streaming.cluster import Cluster, connected, input_topics, translated_errors
from monitor.streaming.publishing import Publisher
from monitor.streaming.receipts import committed_by
from monitor.web.api.holdings import LoadedBook
from monitor.web.client import MonitorClient, monitor_at
from monitor.worker.sources import Partition

SEND_SECONDS = 30.0
CONFIRM_SECONDS = 120.0
REJECTS_KEPT = 1000

Say = Callable[[str], object]


class Destination(ABC):
    """Takes lots of events, and counts them. Its methods raise `InputError`."""

    def __init__(self) -> None:
        self.sent = 0
        self.rejected = 0
        self.rejects: list[RejectedRecord] = []
        """The first of the rejects that the sender gets to know of."""

    async def present(self) -> int:
        """Returns the time of holdings for which the user gave none."""
        return wall_clock()

    @abstractmethod
    async def send(self, lot: list[OutgoingEvent]) -> None:
        """Returns once the events are durable."""

    @abstractmethod
    async def confirm(self, loads: list[LoadSummary], say: Say) -> None:
        """Tells what became of the holdings that were sent, and raises if they are known not to be in effect."""

    def account(self) -> list[str]:
        """Returns lines that say where the events went."""
        return []

    def _count(self, sent: int, rejected: int, rejects: list[RejectedRecord]) -> None:
        self.sent += sent
        self.rejected += rejected
        self.rejects += rejects[: REJECTS_KEPT - len(self.rejects)]


class _InputTopics(Destination):
    def __init__(self, setup: Setup, cluster: Cluster, publisher: Publisher) -> None:
        super().__init__()
        self._prefix = setup.settings.kafka.prefix
        self._cluster = cluster
        self._publisher = publisher
        self._by_topic = Counter[str]()
        self._ends: dict[Partition, int] = {}

    async def send(self, lot: list[OutgoingEvent]) -> None:
        with translated_errors(self._cluster.brokers):
            sent = await asyncio.wait_for(self._publisher.send(lot), SEND_SECONDS)
        self._count(len(lot), len(sent.too_large), sent.too_large)
        self._ends |= sent.ends
        for partition, count in sent.counts.items():
            self._by_topic[partition.topic] += count

    def account(self) -> list[str]:
        return [f"{topic}: {count:,}" for topic, count in sorted(self._by_topic.items())]

    async def confirm(self, loads: list[LoadSummary], say: Say) -> None:
        for load in loads:
            say(f"{load}.")
        say("Positions and trades dated from then on are played over the load, and it replaces earlier ones.")
        if any(load.instant % DAY == 0 for load in loads):
            say(_start_of_day_advice(loads[-1].instant))
        done = await committed_by(self._cluster, self._prefix, self._ends, CONFIRM_SECONDS)
        for group in (group for group in done if done[group]):
            say(f"The monitor {group} has committed the load. Holdings with a later time, if it has any, still stand.")
        if late := [group for group in done if not done[group]]:
            raise InputError(
                f"the load is in Kafka, but the monitor {', '.join(late)} has not committed it yet; see its /readyz"
            )
        if not done:
            say("No running monitor can be seen on Kafka. The load takes effect when one reads it.")


class _RunningMonitor(Destination):
    def __init__(self, client: MonitorClient) -> None:
        super().__init__()
        self._client = client

    async def present(self) -> int:
        answer = await self._client.get("holdings")
        return present_of(parse_instant(answer["as_of"]), answer["clock"] == "wall")

    async def send(self, lot: list[OutgoingEvent]) -> None:
        self._count(len(lot), *await self._client.post(lot))

    async def confirm(self, loads: list[LoadSummary], say: Say) -> None:
        found = await self._settled(loads)
        faults = []
        for load in loads:
            if (row := found.get(load.book)) is None:
                faults.append(f"book {load.book} has not taken the load yet; see /api/v1/rejects and /readyz")
            elif (newest := parse_instant(str(row["time"]))) > load.instant:
                faults.append(
                    f"book {load.book} has later holdings, of {format_instant(newest)}, which still stand. The load is "
                    "kept as history; to replace them, give that time or a later one"
                )
            else:
                say(f"{load}, is in effect. With what has happened since, it is {format_money(row['exposure'])}.")
                if count := row["changes_that_day"]:
                    say(f"Positions and trades of that day that are played over it: {count:,}.")
                if count and load.instant % DAY == 0:
                    say(_start_of_day_advice(load.instant))
        for market in sorted({row["market"] for row in found.values()}):
            for notice in (await self._client.get("market", market=market))["notices"]:
                if notice["book"] in found:
                    say(f"Notice: {notice['message']}")
        if faults:
            raise InputError("; ".join(faults))

    async def _settled(self, loads: list[LoadSummary]) -> dict[str, LoadedBook]:
        """Waits until each book shows its load or later holdings, and returns those that do."""
        deadline = time.monotonic() + CONFIRM_SECONDS
        while True:
            rows = {row["book"]: row for row in (await self._client.get("holdings"))["rows"]}
            found = {
                load.book: rows[load.book] for load in loads if load.book in rows and _shows(rows[load.book], load)
            }
            if len(found) == len(loads) or time.monotonic() > deadline:
                return found
            await asyncio.sleep(0.2)


def _shows(row: LoadedBook, load: LoadSummary) -> bool:
    if row["time"] is None:
        return False
    instant = parse_instant(row["time"])
    return instant > load.instant or (instant, row["digest"]) == (load.instant, load.digest)


def _start_of_day_advice(instant: int) -> str:
    day = format_instant(instant)[:10]
    return (
        f"A date is the start of its day. If the file already has the trades of {day}, they now count twice: "
        f"load it again with --as-of {day}T23:59:59Z, or with the time at which it was made."
    )


@asynccontextmanager
async def over_kafka(brokers: str, setup: Setup) -> AsyncIterator[Destination]:
    """The input topics, created where they are missing."""
    kafka = setup.settings.kafka
    async with connected(brokers, kafka) as cluster:
        written = [topic for topic in input_topics(setup.settings) if topic.name in kafka.written]
        described = await cluster.ensure(written)
        yield _InputTopics(setup, cluster, Publisher(setup, cluster, described))


@asynccontextmanager
async def over_http(url: str, setup: Setup) -> AsyncIterator[Destination]:
    async with monitor_at(url, setup.settings.http.write_token) as client:
        yield _RunningMonitor(client)
