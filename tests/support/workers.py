"""Real `aftershock run` processes, a simulated history for them, and the `replay` that they must agree with."""

import json
import math
import os
import random
import secrets
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import closing
from datetime import datetime, timedelta
from http.client import HTTPException
from pathlib import Path

import msgspec
import pytest
import tomli_w
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

from monitor.cli import main
from monitor.domain.events import BookHoldings, HoldingsRow
from monitor.domain.holdings_events import in_parts
from storage.database import Database
from tests.support.needs import AFTERSHOCK, ROOT
from tests.support.servers import free_port, until

START = datetime.fromisoformat("2020-01-01T00:00:00Z")
BOOKS = ("main", "bonds", "loans", "swaps")
REGIME = {
    "states": {"calm": 0.6, "stress": 2.5},
    "prior": {"calm": 0.8, "stress": 0.2},
    "switching": {"calm": {"stress": 0.1}, "stress": {"calm": 0.5}},
}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def simulated_history(days, quotes_a_day=40, names=40, seed=1):
    """Lines in time order. No quote has an id, so one that is lost or repeated changes the counts."""
    rng = random.Random(seed)
    levels = [100.0] * names
    for day in range(days):
        date = (START + timedelta(day)).date().isoformat()
        yield json.dumps({"type": "index", "time": date, "level": round(1000 * math.exp(rng.gauss(0, 0.02)), 2)})
        if day % 5 == 1:
            name = f"N{rng.randrange(names)}" if day % 20 == 1 else f"UNLISTED {day}"
            yield json.dumps({"type": "default", "time": date, "name": name})
        if day % 7 == 2:
            yield json.dumps(
                {
                    "type": "trade",
                    "time": date,
                    "name": f"N{rng.randrange(names)}",
                    "exposure": 50,
                    "book": rng.choice(BOOKS),
                    "pd": 0.02,
                    "lgd": 0.5,
                }
            )
        if day % 11 == 3:
            yield f'{{"type": "spread", "time": "{date}", "name": "N1", "bp": -{day}}}'
        for quote in range(quotes_a_day):
            name = rng.randrange(names)
            levels[name] *= math.exp(rng.gauss(0, 0.02) - 0.01 * math.log(levels[name] / 100))
            time = (START + timedelta(day + quote / quotes_a_day)).isoformat()
            yield f'{{"type": "spread", "time": "{time}", "name": "N{name}", "bp": {levels[name]:.2f}}}'


def holdings_lines(day, rows, book="main", seed=1):
    """A book of `rows` rows over the first 40 names, as the lines of one load. From 7,000 rows it comes in parts."""
    rng = random.Random(seed)
    held = tuple(
        HoldingsRow(name=f"N{row % 40}", exposure=rng.randrange(1, 99) / 64, pd=0.02, lgd=0.6) for row in range(rows)
    )
    holdings = BookHoldings(time=(START + timedelta(day)).isoformat(), book=book, rows=held)
    return [msgspec.json.encode(part).decode() for part in in_parts(holdings)]


def differences(ours, theirs, place=""):
    if isinstance(ours, dict) and isinstance(theirs, dict) and ours.keys() == theirs.keys():
        return [found for key in ours for found in differences(ours[key], theirs[key], f"{place}.{key}")]
    if isinstance(ours, list) and isinstance(theirs, list):
        return differences(dict(enumerate(ours)), dict(enumerate(theirs)), place)
    close = (
        isinstance(ours, float) and isinstance(theirs, float) and math.isclose(ours, theirs, rel_tol=1e-9, abs_tol=1e-9)
    )
    return [] if close or ours == theirs else [f"{place}: {ours!r:.200} is not {theirs!r:.200}"]


def command(*arguments):
    """Runs in this process."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


class Worker:
    def __init__(self, arguments, log, environment=None, launcher=(AFTERSHOCK,)):
        self.port = free_port()
        self.log_path = log
        self.url = f"http://127.0.0.1:{self.port}"
        self.folder = log.with_suffix("")
        self.folder.mkdir(exist_ok=True)
        full = [*launcher, "run", "--listen", f"127.0.0.1:{self.port}", *map(str, arguments)]
        environment = {**os.environ, "PYTHONPATH": str(ROOT), **(environment or {})}
        with log.open("w") as file:
            self.process = subprocess.Popen(full, stdout=file, stderr=file, cwd=self.folder, env=environment)

    @property
    def log(self):
        return self.log_path.read_text()

    def logged(self, message):
        entries = (json.loads(line) for line in self.log.splitlines() if line.startswith("{") and line.endswith("}"))
        return [entry for entry in entries if entry["message"] == message]

    def ask(self, path, body=None, headers=None):
        """The status and the body. The status is 0 if nothing answers."""
        try:
            with _DIRECT.open(urllib.request.Request(self.url + path, body, headers or {}), timeout=60) as answer:
                return answer.status, answer.read()
        except urllib.error.HTTPError as error:
            return error.code, error.read()
        except (OSError, HTTPException):
            return 0, b""

    def post(self, lines):
        status, body = self.ask("/api/v1/events", "\n".join(lines).encode())
        return status, json.loads(body or "null")

    def report(self, query=""):
        status, body = self.ask(f"/api/v1/report?{query}")
        return json.loads(body) if status == 200 else None

    def samples(self, name, **labels):
        families = text_string_to_metric_families(self.ask("/metrics")[1].decode())
        found = (sample for family in families for sample in family.samples if sample.name == f"aftershock_{name}")
        return [sample for sample in found if labels.items() <= sample.labels.items()]

    def total(self, name, **labels):
        return sum(sample.value for sample in self.samples(name, **labels))

    def until(self, condition, what, seconds=120.0):
        def checked():
            assert self.process.poll() is None, f"the worker ended while waiting for {what}:\n{self.log[-5000:]}"
            return condition()

        return until(checked, lambda: f"{what}; {self.ask('/readyz')}\n{self.log[-5000:]}", seconds)

    def ready(self):
        self.until(lambda: self.ask("/readyz")[0] == 200, "readiness", 240)
        return self

    def ended(self):
        until(lambda: self.process.poll() is not None, lambda: f"the worker to end\n{self.log[-5000:]}")
        return self.process.returncode

    def stop(self):
        self.process.terminate()
        assert self.ended() == 0, self.log

    def kill(self):
        self.process.send_signal(signal.SIGKILL)
        self.process.wait()


class Site:
    """A portfolio, settings, a database and topics of their own, and everything that has been sent to them."""

    def __init__(self, folder, kafka=None, names=40):
        self.folder = Path(folder)
        self.kafka = kafka
        self.db = f"sqlite:///{self.folder / 'monitor.db'}"
        self.prefix = f"t{secrets.token_hex(4)}"
        self.portfolio = self.folder / "portfolio.csv"
        self.config = self.folder / "settings.toml"
        rows = (f"N{name},{100 + name % 50},0.02,0.6,{BOOKS[name % len(BOOKS)]}\n" for name in range(names))
        self.portfolio.write_text("name,exposure,pd,lgd,book\n" + "".join(rows))
        self.settings = {
            "start": START.date(),
            "universe": {"other_defaults_per_year": 50},
            "risk": {"horizons": ["1y"], "levels": [0.99], "lgd_concentration": math.inf, "lgd_cycle": 0},
            "models": {"regime": REGIME},
            "kafka": {"prefix": self.prefix, "session_seconds": 3, "spread_partitions": 3, "risk_partitions": 4},
            "worker": {"commit_seconds": 0.1},
        }
        self.configure()
        self.files = []
        self.sent = []
        self.workers = []

    def configure(self, **tables):
        for name, table in tables.items():
            merged = {**self.settings.get(name, {}), **table}
            self.settings[name] = {key: value for key, value in merged.items() if value is not None}
        self.config.write_text(tomli_w.dumps(self.settings))

    def start(self, *flags, db=None, clock="events", fault=None, environment=None):
        """`worker.trigger.touch()` sets off the fault: see `tests.support.faults`."""
        arguments = ["--portfolio", self.portfolio, "--config", self.config, "--db", db or self.db, "--clock", clock]
        arguments += ["--kafka", self.kafka.address] if self.kafka else []
        log = self.folder / f"worker-{len(self.workers)}.log"
        trigger = log.with_suffix(".trigger")
        launcher = (sys.executable, "-m", "tests.support.faults", fault, trigger) if fault else (AFTERSHOCK,)
        self.workers.append(worker := Worker([*arguments, *flags], log, environment, launcher))
        worker.trigger = trigger
        return worker

    def file(self, lines):
        path = self.folder / f"events-{secrets.token_hex(4)}.jsonl"
        path.write_text("".join(f"{line}\n" for line in lines))
        return path

    def publish(self, lines):
        lines = list(lines)
        self.publish_file(path := self.file(lines))
        self.sent += lines
        path.unlink()

    def publish_file(self, path):
        """To have it replayed too, add it to `files`."""
        done = command("publish", path, "--kafka", self.kafka.address, "--config", self.config)
        assert done.exit_code == 0, done.output

    def replay(self, *flags):
        files = [*self.files, self.file(self.sent)] if self.sent else self.files
        done = command("replay", *files, "--portfolio", self.portfolio, "--config", self.config, "--json", *flags)
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout)

    def sql(self, query, db=None):
        with closing(Database(db or self.db)) as database, database.reading() as connection:
            return [tuple(row) for row in connection.exec_driver_sql(query)]

    def ends_as_replay(self, worker, db=None, market="main", seconds=120.0, but=None):
        """The worker's report, the newest snapshots and the rejects all come to be those of an undisturbed replay.

        `but` is the key of a part of the report that may differ.
        """
        expected = self.replay("--market", market)

        def caught_up():
            counts = (worker.report(f"names=false&market={market}") or {}).get("events", {})
            return sum(counts.values()) >= sum(expected["events"].values())

        worker.until(caught_up, f"the events {expected['events']}", seconds)
        found = [one for one in differences(worker.report(f"market={market}"), expected) if f".{but}." not in one]
        assert not found, "\n".join(found[:10])
        wanted = {name: book["horizons"]["1y"]["es"]["0.99"] for name, book in expected["books"].items()}
        newest = f"""SELECT name, es FROM books JOIN risk_figures USING (snapshot_id)
                     WHERE market = '{market}' AND model = 'average' AND horizon = '1y' AND level = 0.99"""
        worker.until(lambda: not differences(dict(self.sql(newest, db)), wanted), "the last snapshots", seconds)
        rejects = self.sql(f"SELECT count(*) FROM rejects WHERE market = '{market}'", db)
        assert rejects == [(expected["events"]["rejected"],)]
        return expected

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()


@pytest.fixture
def embedded(tmp_path):
    with Site(tmp_path) as site:
        yield site


@pytest.fixture
def site(tmp_path, kafka):
    with Site(tmp_path, kafka) as site:
        yield site
