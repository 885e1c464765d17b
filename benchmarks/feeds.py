"""Quotes in another system's own fields, as JSON and as Avro, through the live monitor with 10,000 names."""

import json
import tempfile
from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

from benchmarks.harness import Row
from benchmarks.kafka import RUNS, STOCK_QUOTES, default_site, measured, median_run, peer, quotes_a_second
from benchmarks.kafka_peers import PARTITIONS
from benchmarks.replay import NAMES, write_inputs
from tests.support.registry import Registry
from tests.support.servers import Kafka

ROUNDS = 100
QUOTES = NAMES * ROUNDS
TARGET = 5
SCHEMA = {
    "type": "record",
    "name": "Tick",
    "fields": [
        {"name": "ticker", "type": "string"},
        {"name": "at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "mid", "type": "double"},
        {"name": "tenor", "type": ["null", "string"]},
    ],
}
FEED = {
    "fields": {"name": "ticker", "time": "at", "bp": "mid"},
    "constants": {"type": "spread"},
    "units": {"bp": "fraction"},
}


def fill(kafka: Kafka, topic: str, quotes: Path, serialize: Callable[[Any], bytes]) -> None:
    admin = AdminClient({"bootstrap.servers": kafka.address})
    admin.create_topics([NewTopic(topic, PARTITIONS, 1)])[topic].result()
    producer = Producer({"bootstrap.servers": kafka.address, "linger.ms": 100, "enable.idempotence": True})
    with quotes.open() as lines:
        while chunk := list(islice(lines, 50_000)):
            for quote in map(json.loads, chunk):
                milliseconds = round(datetime.fromisoformat(quote["time"]).timestamp() * 1000)
                tick = {"ticker": quote["name"], "at": milliseconds, "mid": round(quote["bp"] / 1e4, 6), "tenor": "5Y"}
                producer.produce(topic, serialize(tick), quote["name"])
            producer.flush()


def rows() -> Iterator[Row]:
    with (
        tempfile.TemporaryDirectory() as name,
        Kafka(Path(name) / "kafka", short_lived=False) as kafka,
        Registry(name) as registry,
    ):
        write_inputs(folder := Path(name), ROUNDS)
        fill(kafka, "json", folder / "quotes.jsonl", lambda tick: json.dumps(tick).encode())
        fill(kafka, "avro", folder / "quotes.jsonl", registry.avro("avro", SCHEMA))
        stock_agent = peer("stock", kafka, "json", STOCK_QUOTES)
        for topic, form in (("json", "JSON"), ("avro", "Avro through a registry")):
            with default_site(folder, kafka) as site:
                site.configure(kafka={"feeds": {topic: FEED}, **(registry.settings if topic == "avro" else {})})
                runs = [
                    (quotes_a_second(site, f"{site.db}.{run}", 1, QUOTES), measured(stock_agent)) for run in range(RUNS)
                ]
            ours, stock = median_run(runs)
            ratios = [rate / stock_rate for rate, stock_rate in runs]
            yield Row(
                f"Quotes in a feed's own fields and units, from Kafka to committed state: {form}",
                f"{ours:,.0f} a second",
                f"stock Faust agent, on the JSON: {stock:,.0f}",
                f"{ours / stock:.1f} times, from {min(ratios):.1f} to {max(ratios):.1f}",
                f"{TARGET} times",
                ours >= TARGET * stock,
            )
