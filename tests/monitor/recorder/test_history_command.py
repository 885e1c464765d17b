import json
import os
import pty
import re
import socket
import subprocess
import urllib.request

import pytest

from tests.support.needs import AFTERSHOCK
from tests.support.servers import free_port, until
from tests.support.workers import command, simulated_history


@pytest.fixture
def history(embedded):
    embedded.sent = list(simulated_history(9, quotes_a_day=4))
    return embedded.file(embedded.sent), "--portfolio", embedded.portfolio, "--config", embedded.config


def test_each_day_has_the_figures_of_a_replay_that_ends_there(embedded, history):
    done = command("history", *history, "--db", embedded.db, "--exit")
    assert "Recorded 9 days" in done.output
    assert "rejected line" in done.output
    days = embedded.sql(
        """SELECT as_of, es FROM snapshots JOIN risk_figures ON id = snapshot_id
           WHERE book = 'main' AND model = 'average' ORDER BY id"""
    )
    assert [time[:10] for time, _ in days] == [f"2020-01-0{day}" for day in range(1, 10)]
    for time, es in days[::4]:
        assert es == pytest.approx(embedded.replay("--until", time)["books"]["main"]["horizons"]["1y"]["es"]["0.99"])
    assert command("verify", "--all", "--db", embedded.db).exit_code == 0


def test_a_second_run_does_not_count_the_trades_twice(embedded, history):
    assert "Recorded 3 weeks" in command("history", *history, "--db", embedded.db, "--exit", "--every", "week").output
    again = command("history", *history, "--db", embedded.db, "--exit")
    assert again.exit_code == 1
    assert "is not empty" in again.output


def test_a_taken_port_is_told_before_anything_is_recorded(embedded, history):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = command("history", *history, "--db", embedded.db, "--listen", f"127.0.0.1:{taken.getsockname()[1]}")
    assert "cannot listen" in done.output
    assert not (embedded.folder / "monitor.db").exists()


def test_it_shows_its_progress_then_serves_the_days_and_tells_no_receiver(embedded, history):
    embedded.settings["limits"] = [{"measure": "var", "breach": 1}]
    embedded.configure(alerts={"alertmanager_url": f"http://127.0.0.1:{free_port()}"})
    screen, terminal = pty.openpty()
    arguments = [AFTERSHOCK, "history", *history, "--listen", "127.0.0.1:0"]
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=terminal, text=True, env=environment) as process:
        try:
            os.close(terminal)
            shown = b""
            while b"rejected line" not in shown:  # A terminal that nobody reads would stop the command.
                shown += os.read(screen, 4096)
            url = next(found[0] for line in process.stdout if (found := re.search(r"http://\S+/", line)))

            def read(path):
                with urllib.request.urlopen(url + path) as answer:
                    return answer.read().decode()

            assert re.search(rb"Recording.*\d%", shown)
            assert json.loads(read("api/v1/snapshots"))["total"] == 9
            until(lambda: re.search(r'alerts_open\{kind="limit".*breach"\} 4', read("metrics")), lambda: "the alerts")
            assert "receiver=" not in read("metrics")
        finally:
            process.terminate()
    os.close(screen)
    assert process.returncode == 0
