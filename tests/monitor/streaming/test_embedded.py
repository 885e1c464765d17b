"""The monitor without a broker, as a real process, over HTTP."""

import base64
import gzip
import json
import shutil
import signal
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice

import pytest

from tests.support.needs import missing
from tests.support.workers import Site, command, differences, holdings_lines, simulated_history

EVENTS = "/api/v1/events"
CLOCK = b'{"type": "clock", "time": "2020-01-02"}'


def post(site, worker, lines):
    status, answer = worker.post(lines := list(lines))
    assert status == 200, answer
    site.sent += lines
    return answer


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("embedded")) as site:
        site.configure(http={"body_bytes": 100_000})
        yield site, site.start().ready()


def test_bad_lines_are_kept_and_named_and_the_report_follows_at_once(running):
    site, worker = running
    hostile = "x\"\\\n{}'); DROP TABLE books;--"
    lines = [
        '{"type": "default", "time": "2020-01-05", "name": "N1"}',
        "",
        '{"type": "spread", "time": "2020-01-05", "name": "N2", "bp": "wide"}',
        "null",
        '{"type": "position", "time": "2020-01-05", "name": "NEW", "exposure": 5}',
        json.dumps({"type": "position", "time": "2020-01-05", "name": "N3", "exposure": 5, "book": hostile}),
    ]
    answer = post(site, worker, lines)
    assert (answer["records"], answer["rejected"]) == (5, 2)
    assert [reject["line"] for reject in answer["rejects"]] == [3, 4]
    assert answer["rejects"][0]["cause"].startswith("bp: ")
    assert not differences(worker.report(), site.replay())
    worker.until(lambda: worker.samples("exposure", book=hostile), "the new book's gauge")


def test_senders_at_once_are_all_counted(running):
    site, worker = running
    quotes = [f'{{"type": "spread", "time": "2020-01-06", "name": "C{number}", "bp": 90}}' for number in range(60)]
    with ThreadPoolExecutor(20) as pool:
        assert set(pool.map(lambda line: worker.post([line])[0], quotes)) == {200}
    site.sent += quotes
    site.ends_as_replay(worker)


def test_metrics_show_the_report_and_pass_promtool(running):
    site, worker = running
    report = site.ends_as_replay(worker)
    var = report["books"]["main"]["horizons"]["1y"]["var"]["0.99"]
    worker.until(lambda: worker.total("var", book="main", horizon="1y", level="0.99") == pytest.approx(var), "the VaR")
    assert worker.total("model_belief", state="stress") == pytest.approx(
        report["models"]["regime"]["beliefs"]["stress"]
    )
    assert worker.total("events_total", outcome="rejected") == report["events"]["rejected"]
    text = worker.ask("/metrics")[1]
    assert b'"N3"' not in text
    if shutil.which("promtool") is None:
        missing("promtool is not installed")
    checked = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True)
    assert checked.returncode == 0, checked.stderr


@pytest.mark.parametrize(
    ("path", "body", "headers", "status", "cause"),
    [
        (EVENTS, b" " * 100_001, {}, 413, "http.body_bytes"),
        (EVENTS, gzip.compress(b" " * 5_000_000), {"Content-Encoding": "gzip"}, 413, "http.body_bytes"),
        (EVENTS, CLOCK, {"Origin": "https://elsewhere.example"}, 403, "another site"),
        (EVENTS, CLOCK, {"Origin": "null"}, 403, "another site"),
        (EVENTS, b"type,time,name\ndefault,2020-01-05,N1\n", {}, 415, "aftershock publish FILE --url"),
        (EVENTS, b"default;2020-01-05;N1", {}, 415, "nothing was stored"),
        (EVENTS, b"PK\x03\x04\x00\n{\xff\n", {}, 415, "workbook"),
        (EVENTS, CLOCK.decode().encode("utf-16"), {}, 415, "UTF-8"),
        ("/api/v1/report", None, {"Host": "rebound.example"}, 403, "Host"),
        ("/api/v1/report?market=mars", None, {}, 404, "mars"),
        ("/api/v1/report?names=perhaps", None, {}, 400, "names"),
        ("/router", None, {}, 404, "Not Found"),
        ("/table", None, {}, 404, "Not Found"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_say_why(running, path, body, headers, status, cause):
    found, answer = running[1].ask(path, body, headers)
    assert found == status
    assert cause in json.loads(answer)["error"]


def test_indented_json_is_one_record_and_a_bad_first_line_refuses_only_itself(running):
    site, worker = running
    quotes = [{"type": "spread", "time": "2020-01-07", "name": name, "bp": 70} for name in ("N4", "N5")]
    assert worker.post([json.dumps(quotes, indent=2)]) == (200, {"records": 1, "rejected": 0, "rejects": []})
    site.sent.append(json.dumps(quotes))
    assert post(site, worker, ["a,b", CLOCK.decode()])["rejected"] == 1
    site.ends_as_replay(worker)


def test_its_own_pages_may_post(running):
    worker = running[1]
    assert worker.ask(EVENTS, b"", {"Origin": worker.url})[0] == 200


def test_a_second_start_on_the_same_port_changes_nothing(running, tmp_path):
    site, worker = running
    done = command("run", "--portfolio", site.portfolio, "--db", site.db, "--listen", f"127.0.0.1:{worker.port}")
    assert "Address already in use" in done.output
    assert site.sql("SELECT count(*) FROM configurations") == [(1,)]


def test_any_address_but_loopback_needs_a_token(embedded):
    done = command("run", "--portfolio", embedded.portfolio, "--db", embedded.db, "--listen", "0.0.0.0:0")
    assert done.exit_code == 1
    assert "AFTERSHOCK_HTTP_READ_TOKEN" in done.output


def test_read_and_write_tokens_are_apart(embedded):
    tokens = {"AFTERSHOCK_HTTP_READ_TOKEN": "123456789", "AFTERSHOCK_HTTP_WRITE_TOKEN": "write-secret"}
    worker = embedded.start(environment=tokens).ready()

    def statuses(authorization):
        headers = {"Authorization": authorization} if authorization else {}
        return [worker.ask(path, body, headers)[0] for path, body in (("/metrics", None), (EVENTS, CLOCK))]

    for wrong in (None, "Bearer ", "Bearer 12345678", "Bearer é", "Basic !", "123456789"):
        assert statuses(wrong) == [401, 401]
    assert (
        statuses("Bearer 123456789") == statuses("Basic " + base64.b64encode(b"any:123456789").decode()) == [200, 403]
    )
    assert statuses("Bearer write-secret") == [200, 200]
    assert worker.ask("/healthz") == (200, b'{"healthy":true}')
    worker.stop()
    assert not any(token in worker.log for token in tokens.values())
    assert all(json.loads(line)["level"] == "info" for line in worker.log.splitlines())


def test_what_was_answered_survives_and_what_was_refused_can_be_sent_again(embedded):
    site = embedded
    history = simulated_history(30)
    worker = site.start(fault="kill-before-commit").ready()
    post(site, worker, islice(history, 400))
    batch = list(islice(history, 400))
    with closing(sqlite3.connect(site.folder / "monitor.db", isolation_level=None, timeout=60)) as intruder:
        intruder.execute("BEGIN IMMEDIATE")
        status, answer = worker.post(batch)
        assert (status, "locked" in answer["error"], worker.ask("/readyz")[0]) == (503, True, 503)
    post(site, worker.ready(), batch)

    worker.trigger.touch()
    batch = list(history)
    assert (worker.post(batch)[0], worker.ended()) == (0, -signal.SIGKILL)
    worker = site.start().ready()
    post(site, worker, batch)
    site.ends_as_replay(worker)


@pytest.mark.parametrize("fault", ["kill-after-transaction", "kill-after-commit"])
def test_a_load_that_a_kill_cuts_off_leaves_the_book_whole_and_can_be_sent_again(embedded, fault):
    site = embedded
    first, *rest = holdings_lines(3, 16_000)
    worker = site.start(fault=fault).ready()
    before = worker.report()["books"]["main"]["exposure"]
    post(site, worker, [first])
    assert worker.report()["books"]["main"]["exposure"] == before
    worker.trigger.touch()
    assert (worker.post(rest)[0], worker.ended()) == (0, -signal.SIGKILL)

    worker = site.start().ready()
    loaded = sum(row["exposure"] for line in (first, *rest) for row in json.loads(line)["rows"])
    was_committed = fault == "kill-after-commit"
    assert worker.report()["books"]["main"]["exposure"] == (loaded if was_committed else before)
    site.sent += rest * was_committed
    post(site, worker, rest)
    assert site.ends_as_replay(worker)["books"]["main"]["exposure"] == loaded
