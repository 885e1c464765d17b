"""Feeds as they come. Each record must decode to just what the same event does in the manual's form."""

import base64
import json

import pytest

from monitor.domain.errors import InputError
from monitor.engine.replay import Replay
from monitor.ingest.decoder import Decoder
from monitor.ingest.mapping import FeedMap
from monitor.ingest.parsing import Dialect
from monitor.settings.loading import settings_from
from tests.support.monitors import exposures, setup_of

SETUP = setup_of()
TIME = "2020-01-02T03:04:05Z"
SECONDS = 1577934245
QUOTE = {"type": "spread", "time": TIME, "name": "N1", "bp": 123.5, "tenor": "3y", "recovery": 0.25}
TRADE = {"type": "trade", "time": TIME, "name": "N1", "exposure": 1000, "id": "T1"}
HOLDINGS = {"type": "holdings", "time": TIME, "rows": [{"name": "N1", "exposure": 5, "pd": 0.01}]}


def raw(record):
    return record if record is None or isinstance(record, bytes) else json.dumps(record).encode()


def batches(records, feed=None):
    dialect = Dialect(feed and FeedMap(settings_from({"kafka": {"feeds": {"t": feed}}}).kafka.feeds["t"]))
    return Decoder(SETUP).records("t:0", range(len(records)), list(map(raw, records)), dialect=dialect)


def meaning(records, feed=None):
    found = []
    for batch in batches(records, feed):
        found += [
            (batch.names[quote["name"]], *quote[["time", "bp", "tenor", "recovery"]].item()) for quote in batch.quotes
        ]
        found += [item.event for item in batch.events]
        found += [reject.cause for reject in batch.rejects]
    return found


def change(operation, row, milliseconds):
    rows = {"before": row, "after": None} if operation == "d" else {"before": None, "after": row}
    return {**rows, "op": operation, "source": {"ts_ms": 1000 * SECONDS + milliseconds}, "ts_ms": 1}


def connect_decimal(whole):
    return base64.b64encode(whole.to_bytes(4, signed=True)).decode()


@pytest.mark.parametrize(
    ("record", "plain"),
    [
        *(({**QUOTE, "time": time}, [QUOTE]) for time in (SECONDS, SECONDS + 0.0, f"{SECONDS}000", 20200102030405)),
        *(({**QUOTE, "time": SECONDS * 10**power}, [QUOTE]) for power in (3, 6, 9)),
        ({**QUOTE, "time": 20200102}, [{**QUOTE, "time": "2020-01-02"}]),
        ({**QUOTE, "bp": " 123.50", "recovery": "2.5e-1"}, [QUOTE]),
        ({key.upper(): str(value).upper() for key, value in QUOTE.items()}, [QUOTE]),
        ({"Recovery" if key == "recovery" else key: value for key, value in QUOTE.items()}, [QUOTE]),
        ({**QUOTE, "Recovery": 0.9}, [QUOTE]),
        ({**TRADE, "book": None, "revision": None, "pd": "", "exposure": "+1000"}, [TRADE]),
        ({**TRADE, "id": 20200102093000123456}, [{**TRADE, "id": "20200102093000123456"}]),
        ({**TRADE, "name": 4711}, [{**TRADE, "name": "4711"}]),
        ({**HOLDINGS, "rows": [{"Name": "N1", "EXPOSURE": "5", "pd": "0.01", "identifiers": None}]}, [HOLDINGS]),
        (b"\xef\xbb\xbf" + raw(TRADE), [TRADE]),
        (json.dumps(TRADE).encode("utf-16"), [TRADE]),
        (json.dumps([TRADE], indent=1).encode(), [TRADE]),
        (b"\r\n".join([raw(QUOTE), b"", raw([TRADE]), b""]), [QUOTE, TRADE]),
        (raw(TRADE)[:-1] + b', "note": 1e999}', [TRADE]),
        (b"\x00\x00\x00\x00\x07" + raw(QUOTE), [QUOTE]),
        ({"schema": {"type": "struct"}, "payload": QUOTE}, [QUOTE]),
        ({"schema": None, "payload": change("u", {**QUOTE, "id": 1}, 0)}, [QUOTE]),
        (change("d", {**QUOTE, "id": 1}, 0), []),
        (None, []),
        ({"schema": None, "payload": None}, []),
    ],
    ids=lambda value: ascii(value)[-60:],
)
def test_a_spelling_means_the_plain_event(record, plain):
    expected = meaning(plain)
    assert not any(isinstance(item, str) for item in expected)
    assert meaning([record]) == expected


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ({**QUOTE, "time": 18263}, "a count of days needs a unit"),
        ({**QUOTE, "time": 0}, "time: 0 is no"),
        ({**QUOTE, "time": 10**30}, "out of range"),
        ({**QUOTE, "bp": "1,235"}, "bp: Expected `float | null`, got `str`"),
        ({**QUOTE, "bp": "NaN"}, "bp must be"),
        ({**QUOTE, "name": {"first": "N1"}}, "name: Expected `str`"),
        ({**TRADE, "revision": 10**400}, "OverflowError"),
        ({"payload": "text"}, "payload: Expected `object`"),
        ({"op": "t", "after": None}, "is no change to a row"),
        (change("u", {**TRADE, "id": None}, 0), "id is missing"),
        (change("d", {"type": "position", "id": 3}, 0), "does not say which"),
        (b"\x00\x00\x00\x00\x07\x04N1", "kafka.registry_url"),
    ],
    ids=lambda value: ascii(value)[-40:],
)
def test_what_could_be_misread_is_rejected(record, cause):
    (found,) = meaning([record])
    assert cause in found


def test_one_bad_line_in_a_record_spoils_only_itself():
    *good, cause = meaning([b"\n".join([raw(QUOTE), b"{broken", raw(TRADE)])])
    assert (good, "malformed" in cause) == (meaning([QUOTE, TRADE]), True)


def test_connect_s_decimals_and_dates_are_read_by_their_schema():
    decimal = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}, "field": "exposure"}
    columns = [decimal, {"name": "io.debezium.time.Date", "field": "time"}]
    row = {
        **TRADE,
        "exposure": connect_decimal(-123456),
        "time": 18263,
        "pd": {"scale": 3, "value": connect_decimal(25)},
    }
    record = {"schema": {"fields": [{"field": "after", "fields": columns}]}, "payload": change("c", row, 0)}
    plain = {**TRADE, "exposure": -1234.56, "time": "2020-01-02", "pd": 0.025, "revision": 1000 * SECONDS}
    assert meaning([record]) == meaning([plain])


def state_after(records, feed=None):
    replay = Replay(SETUP)
    assert [reject for batch in batches(records, feed) for reject in replay.apply(batch)] == []
    return replay.state()


def test_a_table_s_changes_correct_and_cancel_its_trades_positions_and_defaults():
    position = {"type": "position", "time": TIME, "name": "N2", "exposure": 70, "id": 9}
    default = {"type": "default", "time": TIME, "name": "N3", "recovery": 0.9, "id": 5}
    changes = [
        *(change("c", row, 0) for row in (TRADE, position, default)),
        change("u", {**TRADE, "exposure": 400}, 1),
        change("u", {**position, "exposure": 80}, 1),
        change("u", {**default, "recovery": 0.5}, 1),
    ]
    state = state_after(changes)
    assert (exposures(state)["N1"], exposures(state)["N2"]) == (1e6 + 400, 80)
    assert [one.losses["main"] for one in state.defaults] == [5e5]

    changes += [change("d", row, 2) for row in ({"id": "T1"}, position, {"id": 5})]
    state = state_after([*changes, None])
    assert (exposures(state)["N1"], exposures(state).get("N2", 0), state.defaults) == (1e6, 0, [])
    assert exposures(state_after([*changes, change("c", TRADE, 3)]))["N1"] == 1e6 + 1000
    assert exposures(state_after(changes, {"ignore_deletes": True}))["N1"] == 1e6 + 400


def test_a_table_with_columns_in_capitals_changes_its_positions_too():
    position = {"TYPE": "position", "TIME": TIME, "NAME": "N2", "EXPOSURE": 70, "ID": 9}
    state = state_after([change("c", position, 0), change("u", {**position, "EXPOSURE": 80}, 1)])
    assert exposures(state)["N2"] == 80


FEED = {
    "fields": {"name": "Instrument.Ticker", "bp": "price", "time": "day", "type": "what"},
    "codes": {"type": {"Q": "spread"}},
    "constants": {"recovery": 0.25},
    "units": {"bp": "fraction", "tenor": "months", "time": "days"},
    "ignore": ["market"],
    "where": {"ccy": ["USD", "EUR"]},
}
THEIRS = {"what": "q", "day": 18263, "instrument": {"TICKER": "N1"}, "price": "0.01235", "Tenor": 36, "market": "OTC"}


def test_a_feed_s_table_maps_fields_words_and_units():
    records = [
        {**THEIRS, "ccy": "usd"},
        {**THEIRS, "ccy": "JPY"},
        {"payload": {**THEIRS, "ccy": "EUR", "price": 1e-11}},
    ]
    quote, cause = meaning(records, FEED)
    assert [quote] == meaning([{**QUOTE, "time": "2020-01-02"}])
    assert "bp must be at least" in cause
    (batch,) = batches([THEIRS], FEED)
    assert "ccy is missing" in batch.rejects[0].cause
    assert json.loads(batch.rejects[0].record) == THEIRS


@pytest.mark.parametrize(
    ("kafka", "cause"),
    [
        ({"feeds": {"t": {"fields": {"spread": "mid"}}}}, "fields.spread is no field of an event"),
        ({"feeds": {"t": {"units": {"bp": "points"}}}}, "units.bp must be one of fraction, percent, bp"),
        ({"feeds": {"aftershock-spreads": {}}}, "is also in `topics`"),
        ({"registry_url": "https://desk:hunter2@registry"}, "no user or password"),
        ({"sasl_mechanism": "OAUTHBEARER"}, "oauth_token_url"),
    ],
)
def test_a_mistake_in_the_settings_is_named(kafka, cause):
    with pytest.raises(InputError, match=cause) as raised:
        settings_from({"kafka": kafka})
    assert "hunter2" not in str(raised.value)
