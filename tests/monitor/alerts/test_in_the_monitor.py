import asyncio
import json
import socket
import subprocess

from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import select

from monitor.alerts.register import AlertQuery, list_alerts
from monitor.app import Options, serve
from monitor.desk.journal import MoveQuery, moves
from storage import tables
from storage.repository import Repository
from tests.support.desk import select_rows
from tests.support.monitors import event, setup_of
from tests.support.needs import AFTERSHOCK
from tests.support.receivers import webhook
from tests.support.servers import until

DEFAULTS = [event("default", 1, name) for name in ("N1", "X", "Y")]


async def eventually(condition):
    return await asyncio.to_thread(until, condition, "the monitor", 60)


def metric(monitor, name, **labels):
    families = text_string_to_metric_families(generate_latest(monitor.metrics.registry).decode())
    samples = (sample for family in families for sample in family.samples)
    return sum(
        one.value for one in samples if one.name == f"aftershock_{name}" and labels.items() <= one.labels.items()
    )


def test_a_default_is_explained_and_alerted_on_while_another_receiver_hangs(tmp_path):
    async def run():
        async with webhook() as hook, webhook() as hung:
            hung.statuses = [None] * 100
            alerts = {"webhook_url": hook.url, "alertmanager_url": hung.url}
            setup = setup_of(limits=[{"measure": "expected_loss", "breach": 2e5}], alerts=alerts)

            async def feeder(monitor, url):
                await monitor.submit(json.dumps(DEFAULTS).encode())
                await eventually(lambda: len(hook.requests) == 2)
                assert {notice["alert"]["kind"] for _, notice in hook.requests} == {"regime", "limit"}
                (move,) = await eventually(lambda: moves(monitor.repository, "main", MoveQuery())["rows"])
                assert move["headline"]["defaults"][0]["name"] == "N1"
                loss = move["horizons"]["1y"]["expected_loss"]["after"]
                await eventually(lambda: metric(monitor, "limit_use_ratio", limit="expected_loss 1y") == loss / 2e5)
                await eventually(lambda: metric(monitor, "alerts_open", severity="breach") == 2)
                assert metric(monitor, "quoted_exposure_ratio", quotes="unquoted") == 1
                assert metric(monitor, "alert_deliveries_total", receiver="webhook", outcome="sent") == 2
                assert metric(monitor, "alert_deliveries_total", receiver="alertmanager", outcome="sent") == 0
                assert hung.requests

            options = Options(f"sqlite:///{tmp_path}/live.db", "127.0.0.1:0", wall_clock=False)
            await serve(setup, options, asyncio.Event(), feeder)

    asyncio.run(run())


def test_replay_records_alerts_and_explanations_but_sends_nothing(tmp_path):
    (tmp_path / "book.csv").write_text("name,exposure,pd,lgd\nN1,1000,0.01,0.6\nN2,1000,0.01,0.6\n")
    quotes = [event("spread", day, "N2", bp=bp) for day, bp in ((0, 200), (14, 400))]
    (tmp_path / "events.jsonl").write_text("".join(json.dumps(one) + "\n" for one in quotes))
    flags = ["--portfolio", "book.csv", "--config", "settings.toml", "--db", "sqlite:///replay.db", "--json"]
    with socket.create_server(("127.0.0.1", 0)) as hook:
        (tmp_path / "settings.toml").write_text(f'[alerts]\nwebhook_url = "http://127.0.0.1:{hook.getsockname()[1]}"\n')
        subprocess.run([AFTERSHOCK, "replay", "events.jsonl", *flags], cwd=tmp_path, check=True, capture_output=True)
    repository = Repository(f"sqlite:///{tmp_path}/replay.db")
    assert [alert["subject"] for alert in list_alerts(repository, AlertQuery(kind="spread_jump"))["rows"]] == ["N2"]
    assert moves(repository, "main", MoveQuery())["rows"][0]["headline"]["movers"][0]["name"] == "N2"
    assert select_rows(repository, select(tables.outbox)) == []
    repository.close()
