import asyncio
import json
import time

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import NewTopic
from aiokafka.partitioner import DefaultPartitioner

from monitor.settings.service import KafkaSettings
from monitor.streaming import client_internals
from monitor.streaming.cluster import connected
from tests.support.servers import free_port
from tests.support.workers import command


def records_of(kafka, topic, partitions):
    async def read():
        async with AIOKafkaConsumer(bootstrap_servers=kafka.address, auto_offset_reset="earliest") as consumer:
            consumer.assign(wanted := [TopicPartition(topic, number) for number in range(partitions)])
            total = sum((await consumer.end_offsets(wanted)).values())
            return [await consumer.getone() for _ in range(total)]

    return asyncio.run(read())


def quote(name, day):
    return {"type": "spread", "time": f"2020-01-{day:02}", "name": name, "bp": 100}


def test_files_are_merged_by_time_and_a_name_keeps_to_one_partition(site):
    theirs = f"{site.prefix}.quotes"
    site.kafka.admin(lambda admin: admin.create_topics([NewTopic(theirs, 7, 1)]))
    site.configure(kafka={"topics": {"spreads": theirs}}, names={"aliases": {"Acme Inc": "ACME"}})
    odd = site.file(map(json.dumps, [quote("ACME", 1), [quote("Other", 3), quote(" acme", 3)], quote("ACME", 2)]))
    even = site.file([json.dumps(quote("Acme Inc", 2)), "", "{broken", "[[1]]", json.dumps(quote("A" * 2_000_000, 2))])

    done = command("publish", odd, even, "--kafka", site.kafka.address, "--config", site.config)
    assert done.stdout.endswith("Published 8 events.\n")
    quotes = records_of(site.kafka, theirs, 7)
    assert [json.loads(one.value)["time"][-1] for one in quotes if one.key == b"acme"] == ["1", "2", "3", "2"]
    assert all(one.partition == DefaultPartitioner()(one.key, list(range(7)), list(range(7))) for one in quotes)
    broken, nested, oversized = (one.value for one in records_of(site.kafka, f"{site.prefix}-defaults", 1))
    assert (broken, nested) == (b"{broken", b"[[1]]")
    assert "record_bytes" in json.loads(oversized)["cause"]


def test_each_type_has_its_topic_and_key(site):
    events = [
        {"type": "holdings", "book": "Bonds", "rows": []},
        {"type": "trade", "name": "ACME", "exposure": 1},
        {"type": "cancel", "id": 17},
        {"type": "rating", "name": "ACME", "rating": "BB"},
    ]
    site.publish(json.dumps({"time": "2020-01-02", **event}) for event in events)
    assert [one.key for one in records_of(site.kafka, f"{site.prefix}-positions", 1)] == [b"bonds", b"acme", b"17"]
    assert [one.key for one in records_of(site.kafka, f"{site.prefix}-defaults", 1)] == [b"acme"]


def test_without_a_broker_it_fails_at_once(embedded):
    path = embedded.file(["{}"])
    address = f"127.0.0.1:{free_port()}"
    started = time.monotonic()
    done = command("publish", path, "--kafka", address)
    assert (done.exit_code, time.monotonic() - started < 15) == (1, True)
    assert f"Kafka at {address} cannot be reached" in done.output
    assert "is not HOST:PORT" in command("publish", path, "--kafka", "broker").output
    assert "hunter2" not in command("publish", path, "--kafka", "desk:hunter2@127.0.0.1:1").output


def test_topics_are_described_with_or_without_ids(site, monkeypatch):
    site.kafka.admin(lambda admin: admin.create_topics([NewTopic(site.prefix, 2, 1)]))

    async def describe():
        async with connected(site.kafka.address, KafkaSettings()) as cluster:
            await cluster.producer.partitions_for(site.prefix)
            return await cluster.describe([site.prefix, f"{site.prefix}-absent"])

    ((_, topic_id, partitions),) = asyncio.run(describe()).values()
    assert (len(topic_id), partitions) == (32, 2)
    monkeypatch.setattr(client_internals._MetadataStruct, "API_VERSION", 999)  # A version that the broker lacks.
    assert asyncio.run(describe()) == {site.prefix: (0, "", 2)}
