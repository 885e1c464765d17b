"""The scanner against the general path: msgspec and the events' own checks."""

import json
import random
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from monitor.ingest import decoder
from tests.support.monitors import setup_of

SETUP = setup_of(markets={"eu": {}})


def quote(pick):
    zone = pick.choice([UTC, None, timezone(timedelta(minutes=pick.randrange(-700, 700)))])
    moment = datetime(1950, 1, 1, tzinfo=zone) + timedelta(seconds=pick.uniform(0, 2e9))
    full = moment.isoformat(timespec=pick.choice(["seconds", "milliseconds", "microseconds"]))
    fields = {
        "type": "spread",
        "time": pick.choice([full, full[:10], full.replace("+00:00", "Z")]),
        "name": pick.choice(["N0", "Société Générale", "A & B {x}"]),
        "bp": pick.choice([pick.randrange(1, 9999), round(pick.uniform(1, 900), 2), pick.lognormvariate(4, 2)]),
    }
    optional = {
        "tenor": pick.choice(["5y", "6M", "18m", "10Y"]),
        "recovery": pick.choice([0, 0.25, 0.4]),
        "id": pick.choice([7, "7", "abc-123"]),
        "market": pick.choice(["eu", "main"]),
        "a_longer_key": pick.choice(["text", 1.5]),
    }
    items = [*fields.items(), *pick.sample(list(optional.items()), pick.randrange(5))]
    return dict(pick.sample(items, len(items)))


def record(pick):
    value = [quote(pick) for _ in range(pick.randrange(1, 4))] if pick.random() < 0.2 else quote(pick)
    separators = pick.choice([(",", ":"), (", ", ": "), (" ,\t", " : ")])
    return json.dumps(value, separators=separators, ensure_ascii=False).encode() + pick.choice([b"", b"\r", b"\n"])


def damaged(pick):
    whole = record(pick)
    place = pick.randrange(len(whole))
    letter = bytes([pick.choice(b'0123569.-+eE:,"\\{}[] \n\x00\xffTZx')])
    return whole[:place] + pick.choice([b"", letter]) + whole[place + pick.randrange(2) :]


def outcome(records):
    return [
        (batch.market, batch.rejects, [(*one[:-1], batch.names[one[-1]]) for one in batch.quotes.tolist()])
        for batch in decoder.Decoder(SETUP).records("topic/0", range(len(records)), records)
    ]


@pytest.mark.parametrize("make", [record, damaged])
def test_the_scanner_changes_nothing_but_the_speed(make, monkeypatch):
    pick = random.Random(1)
    records = [make(pick) for _ in range(10_000)]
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
