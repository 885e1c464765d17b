import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.domain.times import parse_instant
from monitor.engine.replay import Replay
from monitor.ingest.batch import Batch
from monitor.ingest.decoder import Decoder
from monitor.ingest.periods import merged
from tests.support.monitors import batches, event, feed, setup_of, when

QUOTE = event("spread", 1, "N0", bp=100)
SETUP = setup_of()
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def raw(record):
    return record if record is None or isinstance(record, bytes) else json.dumps(record).encode()


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (b"", "the record is empty"),
        (b"null", "got `null`"),
        (b"{", "truncated"),
        (b'{"type": "default", "name": "\xff", "time": "2020-01-01"}', "UTF-8"),
        ({"type": "bankruptcy"}, "the types are spread, default"),
        ({"type": "default", "time": when(0)}, "missing required field `name`"),
        ({**QUOTE, "bp": "wide"}, "bp: Expected `float | null`, got `str`"),
        ({**QUOTE, "bp": None}, "bp is missing"),
        ({**QUOTE, "upfront": 0.35}, "coupon_bp is missing"),
        ({**QUOTE, "upfront": 35, "coupon_bp": 500}, "0.35 for 35 points"),
        ({**QUOTE, "maturity": "2019-12-20"}, "maturity must be after"),
        (event("rates", 1, rates={"5y": 4.2}), "rates.5y must be a fraction"),
        (event("rates", 1, rates={"long": 0.04}), "rates: 'long' is not a term"),
        ({**QUOTE, "bp": float("nan")}, "not finite"),
        (raw(QUOTE).replace(b"100", b"1e999"), "bp: Number out of range"),
        ({**QUOTE, "bp": -5}, "bp must be at least"),
        ({**QUOTE, "bp": 0}, "missing quote"),
        ({**QUOTE, "bp": 1e9}, "at most 1e+06"),
        ({**QUOTE, "recovery": 1}, "recovery must be"),
        ({**QUOTE, "tenor": "long"}, "tenor: 'long' is not a term"),
        ({**QUOTE, "name": " "}, "name is empty"),
        ({**QUOTE, "name": "x" * 201}, "name is longer"),
        ({**QUOTE, "name": "a\x00"}, "NUL"),
        ({**QUOTE, "id": "x" * 201}, "id is longer"),
        ({**QUOTE, "market": "mars"}, "market: 'mars' is not one of main"),
        ({**QUOTE, "time": "2021-02-29"}, "time: '2021-02-29' is not"),
        ({**QUOTE, "time": "2020-01-01\n2020-01-02x"}, "time: "),
        ({**QUOTE, "time": "2999-01-01"}, "too far in the future"),
        (event("default", 400000, "N0"), "too far in the future"),
        ({"type": "clock", "time": "0001-01-01"}, "before 1900"),
        (event("default", 1, "N0", recovery=1.5), "recovery must be"),
        (event("index", 1, level=-3), "level must be above 0"),
        (event("position", 1, "N0", exposure=-1, side="long"), "exposure is negative"),
        (event("position", 1, "N0", exposure=1, maturity="soon"), "maturity: 'soon'"),
        ({**QUOTE, "note": "x" * 1_000_000}, "over input_limits.record_bytes"),
        (raw(QUOTE)[:-1] + b', "a": ' + b"[" * 40 + b"]" * 40 + b"}", "nested deeper"),
        (b"[" * 200_000, "nested deeper"),
        ([[QUOTE]], "an array inside an array"),
        ({"type": "unreadable", "cause": "line 7: no date", "record": "a,b"}, "line 7: no date"),
    ],
    ids=lambda value: str(value)[:40].encode("ascii", "replace").decode(),
)
def test_a_bad_record_is_kept_with_its_cause_and_its_neighbours_pass(record, cause):
    (batch,) = Decoder(SETUP).records("topic/0", [7, 8, 9], [raw(QUOTE), raw(record), raw({**QUOTE, "name": "N1"})])
    (reject,) = batch.rejects
    assert cause in reject.cause
    assert (reject.source, reject.offset, batch.last_offset) == ("topic/0", 8, 9)
    assert [batch.names[name] for name in batch.quotes["name"]] == ["N0", "N1"]


def test_an_array_is_judged_item_by_item():
    (batch,) = batches(SETUP, [[QUOTE, {"type": "spread"}, event("default", 1, "N1"), None], []])
    assert (len(batch.quotes), len(batch.events)) == (1, 1)
    assert [reject.record for reject in batch.rejects] == ['{"type": "spread"}', "null"]


def test_brackets_in_text_are_not_nesting_and_null_means_absent():
    (batch,) = batches(SETUP, [{**QUOTE, "name": '\\"' + "[" * 100, "tenor": None, "recovery": None, "other": 1}])
    assert batch.quotes[["tenor", "recovery"]].tolist() == [(5.0, 0.4)]


def test_lines_keep_their_numbers_across_blank_ones():
    (batch,) = Decoder(SETUP).lines("file", b"\xef\xbb\xbf" + raw(QUOTE) + b"\r\n\r\n\nwrong", first_line=11)
    assert (batch.quotes["offset"].tolist(), batch.rejects[0].offset) == ([11], 14)


def test_events_after_until_are_left_out_even_when_bad():
    events = [QUOTE, event("spread", 2, "N0", bp=-1), event("default", 2, "N0"), event("default", 400000, "N0")]
    (batch,) = batches(SETUP, events, until=parse_instant(when(1)))
    assert (len(batch.quotes), batch.events, [reject.offset for reject in batch.rejects]) == (1, [], [4])


def test_sources_are_interleaved_by_time_and_keep_their_own_order():
    days = {"a": [0, 9, 3, 20], "b": [1, 2, 15]}
    sources = [
        Decoder(SETUP).records(source, range(4), [raw(event("clock", day)) for day in some_days])
        for source, some_days in days.items()
    ]
    pieces = [(piece.source, [item.offset for item in piece.events]) for _, piece in merged(sources, 1)]
    assert pieces == [("a", [0]), ("b", [0]), ("b", [1]), ("a", [1, 2]), ("b", [2]), ("a", [3])]


VALUES = st.one_of(st.none(), st.floats(), st.floats(0, 1), st.integers(), st.text(max_size=3), st.just("5y"))
FIELDS = "bp recovery level exposure pd lgd tenor book sector maturity id kind series".split()  # noqa: SIM905
TYPES = "default spread index clock position trade retraction emergence shock".split()  # noqa: SIM905
EVENTS = st.builds(
    lambda kind, day, name, fields: event(kind, day, name, **{"bp": 50, "level": 1, "exposure": 1, **fields}),
    st.sampled_from(TYPES),
    st.integers(-3, 20),
    st.sampled_from(["N0", "N1", "X"]),
    st.dictionaries(st.sampled_from(FIELDS), VALUES, max_size=2),
)


@seeded
@given(st.lists(EVENTS, max_size=12))
def test_whatever_comes_every_event_is_accounted_for_and_the_report_is_finite(events):
    pipeline = Replay(SETUP)
    feed(pipeline, events)
    report = pipeline.report()
    assert sum(report["events"].values()) == len(events)
    json.dumps(report, allow_nan=False)
    for batch in batches(SETUP, events):
        assert len(Batch.decode(batch.encode())) == len(batch)
