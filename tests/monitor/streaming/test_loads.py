"""`publish --portfolio` and `publish --url`, against real workers."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.servers import free_port
from tests.support.workers import Site, command, differences, simulated_history

TOKEN = {"AFTERSHOCK_HTTP_WRITE_TOKEN": "write-secret"}


def book_file(site, exposures, book="main"):
    path = site.folder / f"{book}-{sum(exposures.values())}.csv"
    rows = (f"{name},{exposure},0.02,0.6,{book}\n" for name, exposure in exposures.items())
    path.write_text("name,exposure,pd,lgd,book\n" + "".join(rows))
    return path


def trade(time, exposure, book):
    return json.dumps({"type": "trade", "time": time, "name": "N0", "exposure": exposure, "book": book})


def exposure_of(worker, book):
    return json.loads(worker.ask(f"/api/v1/book?book={book}")[1])["exposure"]


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("live")) as site:
        site.settings["start"] = datetime.now(UTC).date() - timedelta(10)
        site.configure(totals={"firm": ["main", "bonds"]})
        yield site, site.start(clock="wall").ready()


def test_without_a_time_the_file_replaces_earlier_trades_and_later_ones_count(live):
    site, worker = live
    now = datetime.now(UTC)
    assert worker.post([trade(now.isoformat(), 200, "main"), trade(now.date().isoformat(), 1, "main")])[0] == 200
    done = command("publish", "--portfolio", book_file(site, {"N0": 801, "NEW": 199}), "--url", worker.url)
    assert done.exit_code == 0, done.output
    assert "Book main: 2 rows with an exposure of 1,000" in done.stdout
    assert "is in effect" in done.stdout
    assert exposure_of(worker, "main") == 1000
    worker.post([trade(datetime.now(UTC).isoformat(), 50, "main")])
    assert exposure_of(worker, "main") == 1050


def test_a_date_is_the_start_of_its_day_and_the_advice_mends_a_doubled_trade(live):
    site, worker = live
    day = str(datetime.now(UTC).date() - timedelta(1))
    worker.post([trade(f"{day}T10:00:00Z", 200, "bonds")])
    load = ("publish", "--portfolio", book_file(site, {"N0": 8000}, "bonds"), "--url", worker.url, "--as-of")
    done = command(*load, day)
    assert exposure_of(worker, "bonds") == 8200
    assert "it is 8,200" in done.stdout
    assert "by more than half" in done.stdout
    assert f"--as-of {day}T23:59:59Z" in done.stdout

    assert "count twice" not in command(*load, f"{day}T23:59:59Z").stdout
    assert exposure_of(worker, "bonds") == 8000
    done = command(*load, day)
    assert done.exit_code == 1
    assert f"book bonds has later holdings, of {day}T23:59:59Z" in done.output


def test_a_corrected_file_for_the_same_time_replaces_the_wrong_one(live):
    site, worker = live
    for exposure in (700, 900, 700):
        path = book_file(site, {"N2": exposure}, "loans")
        day = datetime.now(UTC).date() - timedelta(2)
        assert command("publish", "--portfolio", path, "--as-of", day, "--url", worker.url).exit_code == 0
        assert exposure_of(worker, "loans") == exposure


def test_a_load_that_cannot_be_taken_fails_and_changes_nothing(live):
    site, worker = live
    before = exposure_of(worker, "swaps")
    good = book_file(site, {"N3": 5}, "swaps")
    bad_row = site.folder / "bad.csv"
    bad_row.write_text(good.read_text() + "N7,lots,0.02,0.6,swaps\n")
    for flags, cause in (
        ([bad_row], "line 3"),
        ([good, "--as-of", "2999-01-01"], "too far in the future"),
        ([book_file(site, {"N3": 5}, "firm")], "is a total"),
    ):
        done = command("publish", "--url", worker.url, "--portfolio", *flags)
        assert (done.exit_code, cause in done.output) == (1, True), done.output
    assert exposure_of(worker, "swaps") == before


def test_tables_and_events_go_to_a_monitor_with_its_token(embedded, monkeypatch):
    site = embedded
    site.configure(http={"body_bytes": 10_000})
    worker = site.start(environment=TOKEN).ready()
    table = site.folder / "quotes.csv"
    table.write_text("date,name,spread_bp\n2020-01-21,N1,150\n2020-01-22,N1,wide\n2020-01-23,N1,160\n")
    site.files += [site.file(simulated_history(20)), table]

    done = command("publish", *site.files, "--url", worker.url)
    assert (done.exit_code, "AFTERSHOCK_HTTP_WRITE_TOKEN" in done.output) == (1, True)
    monkeypatch.setenv(*next(iter(TOKEN.items())))
    monkeypatch.setenv("AFTERSHOCK_KAFKA", f"127.0.0.1:{free_port()}")
    done = command("publish", *site.files, "--url", f"{worker.url}/api/v1/events")
    assert done.exit_code == 0, done.output
    assert f"{table}: line 3" in done.stderr
    assert "of which 3 were rejected" in done.stdout
    assert not differences(worker.report(), site.replay())

    # The monitor is in 2020, and only events move its time: today's date would end its history.
    assert command("publish", "--portfolio", book_file(site, {"N0": 1500}), "--url", worker.url).exit_code == 0
    assert (worker.report()["as_of"][:10], exposure_of(worker, "main")) == ("2020-01-23", 1500)

    worker.stop()
    assert "cannot be reached" in command("publish", table, "--url", worker.url).output
    assert "hunter2" not in command("publish", table, "--url", worker.url.replace("//", "//desk:hunter2@")).output


def test_a_hundred_thousand_rows_go_through_kafka_and_never_show_in_part(site):
    path = site.folder / "large.csv"
    path.write_text(
        "name,exposure,pd,lgd\n" + "".join(f"N{row % 500},{1 + row % 7},0.02,0.6\n" for row in range(100_000))
    )
    load = ("publish", "--portfolio", path, "--kafka", site.kafka.address, "--config", site.config)
    small = ("publish", "--portfolio", book_file(site, {"N0": 77}), *load[3:], "--as-of", "2020-01-02")
    assert "No running monitor" in command(*small).stdout

    worker = site.start().ready()
    done = command(*load, "--as-of", "2020-01-03T18:00:00Z")
    assert "has committed the load" in done.stdout, done.output
    total = sum(1 + row % 7 for row in range(100_000))
    assert exposure_of(worker, "main") == total
    shown = "SELECT DISTINCT exposure FROM snapshots WHERE book = 'main'"
    worker.until(lambda: (total,) in site.sql(shown), "the snapshot")
    assert set(site.sql(shown)) <= {(1180,), (77,), (total,)}
