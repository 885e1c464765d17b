"""Seeded records, plain, damaged and odd, and the laws that property tests and the fuzzer hold them to."""

import json
import math
import random
import re
from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone
from itertools import zip_longest
from typing import NamedTuple
from unittest.mock import patch

import msgspec

from monitor.archive.archive import Archive
from monitor.domain.events import Spread
from monitor.engine.assessment import AssessedState
from monitor.engine.replay import Replay
from monitor.engine.report import market_report
from monitor.ingest import decoder, quote_columns
from monitor.ingest.decoder import Decoder
from monitor.ingest.mapping import FeedMap
from monitor.ingest.parsing import Dialect
from monitor.ingest.quote_columns import QuoteColumns
from monitor.recorder.market import MarketRecorder
from monitor.settings.feeds import FIELD_NAMES, Feed
from monitor.worker.ingest_step import IngestStep
from monitor.worker.ledger import LedgerRecord
from monitor.worker.sources import Fetch, Partition
from storage.repository import Repository
from tests.support.monitors import setup_of, when
from tests.support.workers import differences

PARTITION = Partition("topic", 0)
TWO_MARKETS = setup_of(markets={"eu": {}})
ROW = {"name": "N1", "exposure": 50, "pd": 0.01}
USUAL = {
    "spread": {"name": "N1", "bp": 90},
    "default": {"name": "N2"},
    "retraction": {"name": "N2"},
    "emergence": {"name": "N2"},
    "index": {"level": 900},
    "shock": {},
    "clock": {},
    "rating": {"name": "N3", "rating": "B"},
    "cancel": {"id": 7},
    "position": ROW,
    "trade": ROW,
    "holdings": {"rows": [ROW], "book": "other"},
    "rates": {"rates": {"1y": 0.02}},
    "withdrawal": {"name": "N1"},
    "unreadable": {"cause": "no date"},
}
FEED = {
    "fields": {"bp": "quote.mid", "time": "at"},
    "codes": {"name": {"n0": "N1"}, "tenor": {"none": "1y"}},
    "constants": {"tier": "senior"},
    "units": {"bp": "percent"},
    "where": {"ccy": "USD"},
}
ODD_VALUES = [
    *(None, True, [], {}, [[]], {"scale": 10**30, "value": "AQ=="}, {"1y": "0.5", "100y": 0.99}),
    *(0, 1, -1, 7, 0.5, 2**31, 2**62, 2**63, 2**64, -(2**63) - 1, 20200102093000123456, 10**400),
    *(5e-324, 1e-300, 1e-9, 1 - 1e-16, 1e6, 1e15, 1e308, -1e15, -0.0, float("nan"), float("inf")),
    *("", " ", "\x00", "\ud800", "Česká", "\U0001f4a5" * 200, "x" * 201, "1e999", "nan", "7", "'; --"),
    *("N1", "N2", "main", "D", "AAA", "cds", "bond", "short", "1d", "100y", "0001-01-01", "9999-12-31", "2020-02-01"),
]


def odd_record(rng):
    """An event of any type with odd values in some fields, at times in an array or an envelope, or with bad bytes."""
    kind = rng.choice(list(USUAL))
    fields = {"type": kind, "time": when(rng.randrange(-5, 60)), **USUAL[kind]}
    changed = fields
    if kind == "holdings" and rng.random() < 0.7:
        fields["rows"] = [changed := dict(ROW)]
    for field in rng.sample(sorted(FIELD_NAMES) + list(changed) * 4 + ["id"] * 4, rng.randrange(4)):
        changed[field] = rng.choice(ODD_VALUES)
    change = {"op": rng.choice("cud"), "before": fields, "after": fields, "ts_ms": rng.choice(ODD_VALUES)}
    wrapped = [[fields, rng.choice(ODD_VALUES)], {"schema": rng.choice(ODD_VALUES), "payload": fields}, change]
    record = json.dumps(rng.choice(wrapped) if rng.random() < 0.2 else fields).encode()
    luck = rng.random()
    return None if luck < 0.01 else rng.randbytes(8) if luck < 0.03 else damaged(rng, record) if luck < 0.1 else record


def quote(rng):
    zone = rng.choice([UTC, None, timezone(timedelta(minutes=rng.randrange(-700, 700)))])
    moment = datetime(1950, 1, 1, tzinfo=zone) + timedelta(seconds=rng.uniform(0, 2e9))
    full = moment.isoformat(timespec=rng.choice(["seconds", "milliseconds", "microseconds"]))
    fields = {
        "type": "spread",
        "time": rng.choice([full, full[:10], full.replace("+00:00", "Z")]),
        "name": rng.choice(["N0", "Société Générale", "A & B {x}", 'The "A" \\ B']),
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


def quote_record(rng):
    value = [quote(rng) for _ in range(rng.randrange(1, 4))] if rng.random() < 0.2 else quote(rng)
    separators = rng.choice([(",", ":"), (", ", ": "), (" ,\t", " : ")])
    text = json.dumps(value, separators=separators, ensure_ascii=rng.random() < 0.5)
    if rng.random() < 0.2:
        spelling = f".{rng.randrange(17)}{rng.choice('eE')}"
        text = re.sub(r"(?<=[ :])\d+\.\d+(?=[ ,}])", lambda found: format(float(found[0]), spelling), text)
    return text.encode() + rng.choice([b"", b"\r", b"\n"])


def feed_record(rng, odd=0.0):
    """A quote that the scanner leaves, under the events' names and those of `FEED`. A share `odd` has an odd value."""
    seconds = rng.randrange(10**9, 17 * 10**8)
    moment = datetime.fromtimestamp(seconds, UTC)
    level = round(rng.uniform(1, 900), 2)
    share = round(rng.uniform(-0.2, 0.6), 4)
    fields = {
        "type": rng.choice(["spread", "SPREAD"]),
        "time": rng.choice(
            [seconds, seconds * 1000, str(seconds), seconds + 0.25, int(f"{moment:%Y%m%d}"), f"{moment}"]
        ),
        rng.choice(["name", "Name"]): rng.choice(["N0", "Électricité", 4711]),
        "id": rng.choice([None, 7, "7", 2**70]),
        "ccy": rng.choice(["USD", "usd", "JPY"]),
        **rng.choice(
            [{"tenor": None}, {"tenor": "3Y", "recovery": "0.25"}, {"maturity": "2030-06-20", "market": "eu"}]
        ),
        **rng.choice(
            [
                {"bp": rng.choice([level, str(level), round(level)])},
                {"bp": level, "upfront": 0},
                {"bp": rng.choice([None, level]), "upfront": share, "coupon_bp": 500},
                {"price": 100 - 100 * share, "coupon_bp": 100},
            ]
        ),
    }
    if rng.random() < odd:
        fields[rng.choice(["type", "BP", "__deleted", *Spread.__struct_fields__])] = rng.choice(ODD_VALUES)
    fields |= {"quote": {rng.choice(["mid", "MID"]): fields.get("bp")}, "at": fields["time"]}
    change = {"op": rng.choice("cuuud"), "before": fields, "after": fields, "ts_ms": 1}
    return json.dumps(rng.choice([*[fields] * 7, [fields, fields], {"payload": fields}, change])).encode()


def damaged(rng, whole):
    place = rng.randrange(len(whole))
    letter = bytes([rng.choice(b'0123569.-+eE:,"\\{}[] \n\x00\xffTZxBN')])
    return whole[:place] + rng.choice([b"", letter]) + whole[place + rng.randrange(2) :]


class Shares(NamedTuple):
    """Of the records, those that the scanner took; of the items that it left, those that were read by columns."""

    scanned: float
    by_columns: float


def compare_with_the_parser(records, feed=None):
    """Asserts that the scanner and the columns change nothing but the speed, and returns what they took."""
    scan = decoder.scan
    read = QuoteColumns.read
    shares = {"by_columns": 0.0}

    def watched_scan(*arguments):
        result = scan(*arguments)
        shares["scanned"] = result[0].mean()
        return result

    def watched_read(*arguments):
        done = read(*arguments)
        shares["by_columns"] = done.mean()
        return done

    with patch.object(decoder, "scan", watched_scan), patch.object(QuoteColumns, "read", watched_read):
        quick = _outcome(records, feed)
    with (
        patch.object(decoder, "scan", lambda *arguments: scan(*arguments[:-1], 0)),
        patch.object(quote_columns, "FEWEST_DOCUMENTS", math.inf),
    ):
        parsed = _outcome(records, feed)
    differing = {item[1] for item in set(quick) ^ set(parsed)}
    assert quick == parsed, [records[offset] for offset in sorted(differing)[:5]]
    return Shares(**shares)


def _outcome(records, feed):
    """Each quote and reject, after its market and its offset."""
    found = []
    dialect = Dialect(feed and FeedMap(msgspec.convert(feed, Feed)))
    for batch in Decoder(TWO_MARKETS).records("topic/0", range(len(records)), records, dialect=dialect):
        columns = [column for column in batch.quotes.dtype.names if column != "name"]
        names = (batch.names[name] for name in batch.quotes["name"])
        found += [(batch.market, *row, name) for row, name in zip(batch.quotes[columns].tolist(), names, strict=True)]
        found += [(batch.market, reject.offset, reject.cause) for reject in batch.rejects]
    return found


def _report_of(state):
    return market_report(state, AssessedState(state).all_results())


def check_round_trip(url, seed, fetches=12, records=40):
    """Asserts that odd records leave in SQL, across restarts, the state and rejects of a replay. Returns the counts."""
    setup = setup_of()
    rng = random.Random(seed)
    ingest = IngestStep(Decoder(setup), ["main"], {PARTITION: (str(PARTITION), 0)}, by_time=False)
    replay = Replay(setup)
    expected_rejects = []
    with closing(Repository(url)) as repository:
        for first in range(0, fetches * records, records):
            span = range(first, first + records)
            values = [odd_record(rng) for _ in span]
            recorder = MarketRecorder(Archive.configure(repository, setup), "main")
            for _, ledger_record in ingest.process([Fetch(PARTITION, span, span, values)], ()):
                for value in ledger_record.encode():
                    for entry in LedgerRecord.decode(value).entries:
                        recorder.apply(entry.batch)
            recorder.commit()
            for batch in Decoder(setup).records(str(PARTITION), span, values):
                expected_rejects += [(one.offset, one.cause, one.record) for one in replay.apply(batch)]
        report = _report_of(Archive.in_force(repository).newest("main").state)
        with repository.database.reading() as connection:
            stored = connection.exec_driver_sql("SELECT source_offset, cause, record FROM rejects")
            for found, expected in zip_longest(sorted(map(tuple, stored)), sorted(expected_rejects)):
                assert found == expected, f"{found} is not {expected}"
    assert not differences(report, replay.report())
    json.dumps(report, allow_nan=False)
    return report["events"]
