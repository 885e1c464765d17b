"""Uploads over HTTP, to a real monitor."""

import gzip
import json
import socket

import pytest

from monitor.ingest.conversion import Conversion, convert
from monitor.readers.formats import source
from tests.support.web import TOKENS, Api, start_without_portfolio
from tests.support.workers import Site

HOLDINGS = b"Issuer;Notional;Rating;book\nN0;500,5;BB;main\nNew;1000,0;A;main\n"


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("upload")) as site:
        site.configure(totals={"firm": ["main"]})
        api = Api(site.start(environment=TOKENS).ready(), "writer")
        api.send({"type": "clock", "time": "2020-01-10"})
        yield api


def test_a_preview_changes_nothing_and_tells_what_applying_then_does(api):
    before = api("book")
    preview = api("upload", gzip.compress(HOLDINGS), file="today.csv.gz")
    assert api("book") == before
    assert (preview["kind"], preview["rows"], preview["columns"]["exposure"]) == ("portfolio", 2, "Notional")
    main = next(row for row in preview["books"] if row["book"] == "main")
    assert (main["exposure_before"], main["exposure"]) == (before["exposure"], 1500.5)
    assert [one["name"] for one in main["headline"]["bought"]] == ["New", "N0"]

    api.send({"type": "trade", "time": "2020-01-10T09:00:00Z", "name": "N0", "exposure": 7})
    assert api("upload", HOLDINGS, file="today.csv", apply="true", now=preview["now"])["rejected"] == 0
    assert api("book")["exposure"] == 1507.5, "a trade made after the preview still counts"

    stale = api("upload", HOLDINGS, file="old.csv", as_of="2020-01-02")
    assert any("has later holdings" in notice for notice in stale["notices"])


def test_events_are_applied_but_for_their_rejects_and_misspelt_names_are_pointed_out(api):
    quotes = b"name,spread bp\nN1,120\nN2 Inc,130\nN3,-5\n"
    preview = api("upload", quotes, file="quotes.csv")
    assert (preview["events"]["spread"], preview["rejected"], preview["time"]) == (2, 1, preview["now"])
    assert "line 4" in preview["rejects"][0] and "'N2 Inc' is in no book, but 'N2' is" in preview["notices"][-1]
    assert api("upload", quotes, file="quotes.csv", apply="true")["rejects"] == preview["rejects"]
    assert api("name", name="N1")["curve"][0]["bp"] == 120


@pytest.mark.parametrize(
    ("body", "query", "cause"),
    [
        (b"name,exposure,pd,book\nA,1,0.01,new\nB,x,0.01,new\n", {}, "f.csv: line 3"),
        (b"name,exposure,pd,book\nA,1,0.01,new\nB,1,0.01,firm\n", {}, "'firm' is a total"),
        (HOLDINGS, {"flags": "--ratings table.csv"}, "--ratings names a second file"),
        (HOLDINGS, {"flags": "--db x"}, "'--db' is not one of"),
        (HOLDINGS, {"file": "../f.csv"}, "file: "),
        (HOLDINGS, {"as_of": "soon"}, "as_of: "),
    ],
)
def test_a_bad_upload_is_refused_whole(api, body, query, cause):
    status, answer = api.raw("upload", body, **{"file": "f.csv", "apply": "true", **query})
    assert (status, cause in json.loads(answer)["error"]) == (400, True), answer
    assert "new" not in api("report", names="false")["books"]


def test_even_a_preview_needs_the_write_token(api):
    assert Api(api.worker, "reader").raw("upload", HOLDINGS, file="f.csv")[0] == 403


def test_an_upload_under_way_holds_up_no_event_and_one_too_large_is_not_read(api):
    def begin(size):
        host, port = api.worker.url.removeprefix("http://").split(":")
        connection = socket.create_connection((host, int(port)))
        head = f"POST /api/v1/upload?file=f.csv HTTP/1.1\r\nHost: {host}\r\nAuthorization: Bearer writer\r\n"
        connection.sendall(f"{head}Content-Length: {size}\r\n\r\n".encode())
        return connection

    with begin(source.MOST_BYTES + 1) as connection:
        assert b" 413 " in connection.recv(100)
    with begin(len(HOLDINGS)) as connection:
        api.send({"type": "default", "time": "2020-01-11", "name": "N5"})
        assert api.raw("upload", HOLDINGS, file="second.csv")[0] == 429
        connection.sendall(HOLDINGS)
        assert b" 200 " in connection.recv(100)


@pytest.mark.parametrize("text", [HOLDINGS, b'{"type": "clock", "time": "2020-01-01"}\n'])
def test_a_packed_file_is_held_to_the_readers_limit_once_unpacked(tmp_path, monkeypatch, text):
    monkeypatch.setattr(source, "MOST_BYTES", 10_000)
    (path := tmp_path / "f.gz").write_bytes(gzip.compress(text * 1000))
    fields = {"kind": None, "flags": "", "as_of": None, "now": 0, "ratings": None, "held": []}
    assert "at most 10,000 bytes" in convert(Conversion(file=str(path), target=str(tmp_path / "out"), **fields)).refused


def test_a_forgotten_portfolio_file_does_not_empty_the_books(tmp_path):
    with Site(tmp_path) as site:
        site.replay("--db", site.db)
        worker = start_without_portfolio(site)
        assert worker.process.wait(240) != 0 and "give that file with --portfolio" in worker.log
