"""Events in the monitor's own form pass through, bad lines included."""

import gzip
import json
import random
import tracemalloc
from itertools import pairwise

import pytest

from monitor.readers.events import read_event_lines
from monitor.readers.formats import json_text, source

EVENTS = [
    {"type": "default", "time": "2008-09-15", "name": 'Ä "},{" [\\', "extra": {"a": [1, {}]}},
    {"type": "spread", "time": "2008-09-12", "name": "B", "bp": 640},
    {"type": "clock", "time": "2008-09-16"},
]
LINES = "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in EVENTS)
SAVED = {
    "gzip": gzip.compress(LINES.encode()),
    "bom": LINES.encode("utf-8-sig"),
    "utf-16": LINES.encode("utf-16"),
    "crlf": LINES.replace("\n", "\r\n"),
    "cr": LINES.replace("\n", "\r"),
    "no last line end": LINES.strip(),
    "array": json.dumps(EVENTS),
    "indented array": json.dumps(EVENTS, indent=2),
    "array of lines": "[\n" + LINES.strip().replace("\n", ",\n") + "\n]\n",
    "indented objects": "\n".join(json.dumps(event, indent=1) for event in EVENTS),
}


@pytest.mark.parametrize("way", SAVED)
def test_events_read_the_same_however_they_are_saved(files, way):
    assert files.events(SAVED[way], name="events") == EVENTS
    assert files.notices == ""


@pytest.mark.parametrize(
    "first", [b"garbage", b"\xff\xfd", b'{"type": "def', b"[1, 2", b'{"a": 1, "b": 2}', b"a,b", b"{"]
)
@pytest.mark.parametrize("count", [1, 3])
def test_a_bad_first_line_leaves_it_a_file_of_events(files, first, count):
    content = first + b"\n" + b"".join(LINES.encode().splitlines(keepends=True)[:count])
    assert files.lines(content, name="events") == content


def test_files_without_one_good_event_pass_through(files):
    for content in (b"", b"\n", b"nonsense\n", b'{"type": "spred", "time": 1}\n', b'{"time": "2020-01-01"}\n'):
        assert files.lines(content, name="events.jsonl") == content
    assert files.lines("[]", name="events.json") == b""


def test_lines_that_hold_arrays_stay_lines(files):
    content = (json.dumps(EVENTS) + "\n").encode() * 2
    assert files.lines(content) == content


def test_a_bad_value_in_an_array_spoils_only_itself(files):
    good = json.dumps(EVENTS[2])
    assert files.lines(f'[{good}, {{"a": oops}}, null, {good}]').decode().splitlines() == [
        good,
        '{"a": oops}',
        "null",
        good,
    ]
    assert files.values(f"[{good},", "type") == [("clock",), ("unreadable",)]


@pytest.mark.parametrize("seed", range(12))
def test_blocks_may_end_anywhere(files, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(source, "BLOCK", rng.randrange(400, 700))
    events = rng.choices(EVENTS, k=200)
    assert files.events(json.dumps(events, indent=rng.choice([None, 1]), ensure_ascii=False).encode("utf-16")) == events
    chunks = list(read_event_lines(files.write(LINES * 50)))
    assert b"".join(chunk.body for chunk in chunks) == LINES.encode() * 50
    for before, chunk in pairwise(chunks):
        assert before.body.endswith(b"\n")
        assert chunk.first_line == before.first_line + before.body.count(b"\n")


def test_memory_does_not_grow_with_the_file_or_a_line(files, monkeypatch):
    monkeypatch.setattr(json_text, "LONGEST_LINE", 2_000_000)
    block = gzip.compress(LINES.encode() * 5000)
    endless = gzip.compress(b"x" * 1_000_000)
    path = files.write(block * 40 + endless * 40 + gzip.compress(b"\n") + block)
    tracemalloc.start()
    counts = [(chunk.body.count(b"\n"), chunk.body.count(b"longer than")) for chunk in read_event_lines(path)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert tuple(map(sum, zip(*counts, strict=True))) == (41 * 15_000 + 1, 1)
    assert peak < 20_000_000
