import asyncio
import socket
from datetime import UTC, datetime, timedelta

import pytest

from monitor.alerts import delivery
from monitor.alerts.delivery import OutboxRelay
from monitor.alerts.senders import Alertmanager, Webhook
from storage.alerts import Alerts
from storage.outbox import Outbox
from storage.repository import Repository
from tests.support.desk import Recorded
from tests.support.monitors import event, rows, setup_of
from tests.support.receivers import alertmanager, firing, webhook


@pytest.fixture
def repository(tmp_path):
    repository = Repository(f"sqlite:///{tmp_path}/alerts.db")
    yield repository
    repository.close()


@pytest.fixture
def outbox(repository):
    return Outbox(repository.database, "webhook")


async def drain(relay, **options):
    while (pause := await relay.step(**options)) == 0 or relay.waiting:
        await asyncio.sleep(min(pause, 0.02))


def delivered(outbox, notices, statuses=(), workers=1):
    async def run():
        async with webhook() as hook:
            hook.statuses = list(statuses)
            sender = Webhook(hook.url)
            couriers = [OutboxRelay("webhook", sender, outbox) for _ in range(workers)]
            await asyncio.gather(*map(drain, couriers))
            await sender.close()
            assert all(key == notice["id"] for key, notice in hook.requests)
            return [key for key, _ in hook.requests], couriers[0].outcomes

    for notice in notices:
        outbox.add({"id": notice})
    return asyncio.run(run())


def test_a_failed_notice_is_sent_again_under_its_id_and_before_the_next(outbox, monkeypatch, caplog):
    monkeypatch.setattr(delivery, "FIRST_PAUSE", 0.01)
    monkeypatch.setattr(delivery, "SEND_SECONDS", 1.0)
    sent, outcomes = delivered(outbox, "ab", [503, None, 302])
    assert (sent, outcomes) == (list("aaaab"), {"sent": 2, "failed": 3, "dropped": 0})
    assert [record.cause for record in caplog.records if hasattr(record, "cause")] == [
        "HTTP status 503",
        "no answer",
        "HTTP status 302",
    ]


def test_a_notice_that_the_receiver_refuses_holds_up_no_other(outbox):
    assert delivered(outbox, "ab", [400]) == (list("ab"), {"sent": 1, "failed": 0, "dropped": 1})


def test_an_old_notice_is_given_up(outbox, monkeypatch):
    monkeypatch.setattr(delivery, "GIVE_UP_AFTER", timedelta(0))
    assert delivered(outbox, "a", [503])[1]["dropped"] == 1


def test_several_workers_send_each_notice_once_and_in_order(stored):
    outbox = Outbox(stored.database, "webhook")
    notices = [str(number) for number in range(20)]
    assert delivered(outbox, notices, workers=4)[0] == notices


def test_the_claim_of_a_dead_worker_lapses(outbox):
    outbox.add({"id": "a"})
    assert outbox.claim(seconds=0.3).attempts == 1
    assert delivered(outbox, "b")[0] == ["a", "b"]


def test_pauses_double_and_the_url_stays_out_of_the_log(outbox, caplog):
    async def pauses(port):
        sender = Webhook(f"http://user:secret@127.0.0.1:{port}/secret?token=secret")
        found = []
        for _ in range(9):
            claim = outbox.claim(0)
            started = datetime.now(UTC)
            await OutboxRelay("webhook", sender, outbox)._deliver(claim)
            found.append((outbox.waiting()[1] - started).total_seconds())
            outbox.retry(claim, 0)
        await sender.close()
        return found

    outbox.add({"id": "a"})
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        found = asyncio.run(pauses(closed.getsockname()[1]))
    assert all(
        least <= pause < least + 5 for pause, least in zip(found, [0.5, 1, 2, 4, 8, 16, 32, 60, 60], strict=True)
    )
    assert len(caplog.records) == 9
    assert "secret" not in str([vars(record) for record in caplog.records])


def test_the_real_alertmanager_follows_an_alert_and_is_reminded_of_it(repository, tmp_path):
    limits = [{"measure": "expected_loss", "warning": 80, "breach": 100}]
    book = rows(1, exposure=1, pd=0.01, lgd=1, book='a "b" é')
    monitor = Recorded(repository, setup_of(book, limits=limits), receivers=["alertmanager"])

    def sent(url, day=None, loss=None):
        async def run():
            sender = Alertmanager(url + "/", Alerts(repository.database))
            await drain(
                OutboxRelay("alertmanager", sender, Outbox(repository.database, "alertmanager")), reminds=day is None
            )
            await sender.close()

        if day is not None:
            monitor.feed(event("position", day, "N0", exposure=100 * loss, book='a "b" é'))
        asyncio.run(run())
        return [alert["labels"] for alert in firing(url)]

    labels = {"alertname": "AftershockLimit", "market": "main", "book": 'a "b" é', "subject": "expected_loss 1y"}
    with alertmanager(tmp_path) as url:
        assert sent(url, 0, 90) == [{**labels, "severity": "warning"}]
        assert sent(url, 1, 150) == [{**labels, "severity": "critical"}]
    with alertmanager(tmp_path) as url:
        assert firing(url) == []
        assert sent(url) == [{**labels, "severity": "critical"}]
        assert firing(url)[0]["annotations"]["id"] == monitor.alerts()[0]["id"]
        assert sent(url, 2, 10) == sent(url) == []
