"""The scanner against the general path: msgspec and the events' own checks."""

import json
import random
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from monitor.ingest import decoder
from tests.support.monitors import setup_of

SETUP = setup_of(markets={"eu": {}})


def quote(rng):
    zone = rng.choice([UTC, None, timezone(timedelta(minutes=rng.randrange(-700, 700)))])
    moment = datetime(1950, 1, 1, tzinfo=zone) + timedelta(seconds=rng.uniform(0, 2e9))
    full = moment.isoformat(timespec=rng.choice(["seconds", "milliseconds", "microseconds"]))
    fields = {
        "type": "spread",
        "time": rng.choice([full, full[:10], full.replace("+00:00", "Z")]),
        "name": rng.choice(["N0", "Société Générale", "A & B {x}"]),
        "bp": rng.choice([rng.randrange(1, 9999), round(rng.uniform(1, 900), 2), rng.lognormvariate(4, 2)]),
    }
    optional = {
        "tenor": rng.choice(["5y", "6M", "18m", "10Y"]),
        "recovery": rng.choice([0, 0.25, 0.4]),
        "id": rng.choice([7, "7", "abc-123"]),
        "market": rng.choice(["eu", "main"]),
        "a_longer_key": rng.choice(["text", 1.5]),
    }
    items = [*fields.items(), *rng.sample(list(optional.items()), rng.randrange(5))]
    return dict(rng.sample(items, len(items)))


def record(rng):
    value = [quote(rng) for _ in range(rng.randrange(1, 4))] if rng.random() < 0.2 else quote(rng)
    separators = rng.choice([(",", ":"), (", ", ": "), (" ,\t", " : ")])
    return json.dumps(value, separators=separators, ensure_ascii=False).encode() + rng.choice([b"", b"\r", b"\n"])


def damaged(rng):
    whole = record(rng)
    place = rng.randrange(len(whole))
    letter = bytes([rng.choice(b'0123569.-+eE:,"\\{}[] \n\x00\xffTZx')])
    return whole[:place] + rng.choice([b"", letter]) + whole[place + rng.randrange(2) :]


def outcome(records):
    return [
        (batch.market, batch.rejects, [(*one[:6], batch.names[one[6]], *one[7:]) for one in batch.quotes.tolist()])
        for batch in decoder.Decoder(SETUP).records("topic/0", range(len(records)), records)
    ]


@pytest.mark.parametrize("make", [record, damaged])
def test_the_scanner_changes_nothing_but_the_speed(make, monkeypatch):
    rng = random.Random(1)
    records = [make(rng) for _ in range(10_000)]
    scan = decoder.scan
    shares = []

    def watched(*arguments):
        result = scan(*arguments)
        shares.append(np.mean(result[0]))
        return result

    monkeypatch.setattr(decoder, "scan", watched)
    scanned = outcome(records)
    assert shares[0] > (0.95 if make is record else 0.1)
    monkeypatch.setattr(decoder, "scan", lambda *arguments: scan(*arguments[:-1], 0))
    assert outcome(records) == scanned
