"""Other systems' topics, written by Confluent's own serializers against a stand-in for the schema registry."""

import json
import signal
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference

from tests.support.registry import PASSWORD, Registry

TIME = datetime(2020, 1, 5, 9, 30, tzinfo=UTC)
INSTRUMENT = {"type": "record", "name": "Instrument", "fields": [{"name": "ticker", "type": "string"}]}
TICK = {
    "type": "record",
    "name": "Tick",
    "fields": [
        {"name": "instrument", "type": "Instrument"},
        {"name": "at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "mid", "type": {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 5}},
        {"name": "tenor", "type": ["null", "string"]},
    ],
}
TICKS = {
    "fields": {"name": "instrument.ticker", "time": "at", "bp": "mid"},
    "constants": {"type": "spread"},
    "units": {"bp": "fraction"},
}
DEAL = {
    "type": "record",
    "name": "Value",
    "fields": [
        {"name": "deal_no", "type": "long"},
        {"name": "issuer", "type": "string"},
        {"name": "traded", "type": {"type": "int", "logicalType": "date"}},
        {"name": "notional", "type": "double"},
    ],
}
CHANGE = {
    "type": "record",
    "name": "Envelope",
    "fields": [
        {"name": "before", "type": ["null", DEAL]},
        {"name": "after", "type": ["null", "Value"]},
        {"name": "op", "type": "string"},
        {"name": "ts_ms", "type": "long"},
    ],
}
DEALS = {
    "fields": {"id": "deal_no", "name": "issuer", "time": "traded", "exposure": "notional"},
    "constants": {"type": "trade"},
    "units": {"exposure": "thousands"},
}


@pytest.fixture
def registry(tmp_path):
    with Registry(tmp_path) as served:
        yield served


def plain(kind, **fields):
    return json.dumps({"type": kind, "time": TIME.isoformat(), **fields})


def tick(name, mid, tenor=None):
    return {"instrument": {"ticker": name}, "at": TIME, "mid": Decimal(mid), "tenor": tenor}


def change(operation, number, notional, milliseconds):
    row = {"deal_no": number, "issuer": "N0", "traded": date(2020, 1, 4), "notional": notional}
    rows = {"before": row, "after": None} if operation == "d" else {"before": None, "after": row}
    return {**rows, "op": operation, "ts_ms": milliseconds}


def test_avro_and_json_from_a_registry_end_as_the_plain_events_do(site, registry):
    ticks, deals, news = (f"{site.prefix}-{name}" for name in ("ticks", "deals", "news"))
    site.configure(kafka={"feeds": {ticks: TICKS, deals: DEALS}, "more_topics": [news], **registry.settings})
    worker = site.start().ready()

    registry.client.register_schema("instrument", Schema(json.dumps(INSTRUMENT), "AVRO"))
    as_tick = registry.avro(ticks, TICK, [SchemaReference("Instrument", "instrument", 1)])
    unframed = {"INSTRUMENT": {"Ticker": "N3"}, "at": str(int(TIME.timestamp())), "mid": "0.02", "tenor": None}
    records = [as_tick(tick("N1", "0.01235")), as_tick(tick("N2", "0.03", "3Y")), json.dumps(unframed), None]
    site.kafka.send(ticks, [*records, records[0][:-3], as_tick(tick("N4", "-0.01"))])
    site.sent += [plain("spread", name="N1", bp=123.5), plain("spread", name="N2", bp=300, tenor="3y")]
    site.sent += [plain("spread", name="N3", bp=200), "cut off", "negative"]

    as_change = registry.avro(deals, CHANGE)
    changes = [change("c", 1, 0.25, 1), change("c", 2, 0.5, 1), change("u", 1, 0.75, 2), change("d", 2, 0.5, 3)]
    site.kafka.send(deals, [*map(as_change, changes), None])
    trade = {"time": "2020-01-04", "name": "N0"}
    site.sent += [plain("trade", **trade, id=number, exposure=250 * number, revision=1) for number in (1, 2)]
    site.sent += [plain("trade", **trade, id=1, exposure=750, revision=2)]
    site.sent += [plain("cancel", time="2020-01-04", id=2, revision=3)]

    protobuf = registry.client.register_schema("news", Schema('syntax = "proto3"; message News {}', "PROTOBUF"))
    default = plain("default", name="N5")
    as_json = registry.json(news, {"type": "object", "title": "Event"})
    site.kafka.send(news, [as_json(json.loads(default)), *(b"\0" + one.to_bytes(4) + b"\0" for one in (protobuf, 999))])
    site.sent += [default, "Protobuf", "no schema"]

    site.ends_as_replay(worker)
    rejects = site.sql("SELECT source, source_offset, cause FROM rejects ORDER BY source, source_offset")
    expected = [(news, 1, "is Protobuf"), (news, 2, "no schema 999"), (ticks, 4, "Avro schema"), (ticks, 5, "bp must")]
    for (source, offset, cause), (topic, place, words) in zip(rejects, expected, strict=True):
        assert (source, offset, words in cause) == (f"{topic}:0", place, True), cause

    # A new version of the schema comes while the registry does not answer.
    wider = {**TICK, "fields": [{"name": "venue", "type": "string", "default": ""}, *TICK["fields"]]}
    as_wider = registry.avro(ticks, wider, [SchemaReference("Instrument", "instrument", 1)])
    record = as_wider({**tick("N6", "0.04"), "venue": "OTC"})
    registry.process.send_signal(signal.SIGSTOP)
    site.kafka.send(ticks, [record, as_tick(tick("N7", "0.05"))])
    worker.until(lambda: b"schema registry" in worker.ask("/readyz")[1], "the registry's silence to show")
    site.ends_as_replay(worker)
    registry.process.send_signal(signal.SIGCONT)
    site.sent += [plain("spread", name="N6", bp=400), plain("spread", name="N7", bp=500)]
    site.ends_as_replay(worker.ready())
    assert PASSWORD not in worker.log
