import asyncio
import socket
from datetime import UTC, datetime, timedelta
from unittest.mock import Mock

import pytest

from monitor.alerts import delivery
from monitor.alerts.alertmanager import Alertmanager
from monitor.alerts.delivery import OutboxRelay
from monitor.alerts.undelivered import UndeliveredQuery, list_undelivered
from monitor.alerts.webhooks import Webhook
from storage.alerts import Alerts
from storage.outbox import Outbox, stored_notices
from storage.repository import Repository
from tests.support.desk import Recorded
from tests.support.monitors import event, rows, setup_of
from tests.support.receivers import alertmanager, drain, firing, notice, webhook


@pytest.fixture
def repository(tmp_path):
    repository = Repository(f"sqlite:///{tmp_path}/alerts.db")
    yield repository
    repository.close()


@pytest.fixture
def outbox(repository):
    return Outbox(repository.database, "webhook")


def delivered(outbox, notices, statuses=(), workers=1):
    async def run():
        async with webhook() as hook:
            hook.statuses = list(statuses)
            sender = Webhook(hook.url)
            couriers = [OutboxRelay("webhook", sender, outbox) for _ in range(workers)]
            await asyncio.gather(*map(drain, couriers))
            await sender.close()
            assert all(key == sent["id"] for key, sent in hook.requests)
            return [key for key, _ in hook.requests], couriers[0].outcomes

    for number in notices:
        outbox.add(notice(number))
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
    outbox.add(notice())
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

    outbox.add(notice())
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        found = asyncio.run(pauses(closed.getsockname()[1]))
    assert all(
        least <= pause < least + 5 for pause, least in zip(found, [0.5, 1, 2, 4, 8, 16, 32, 60, 60], strict=True)
    )
    assert len(caplog.records) == 9
    assert "secret" not in str([vars(record) for record in caplog.records])


def test_undelivered_notices_are_listed_with_their_cause(stored, monkeypatch):
    def listed(**query):
        rows = list_undelivered(stored, UndeliveredQuery(**query))["rows"]
        return [(row["notice"], row["status"], row["cause"], row["attempts"]) for row in rows]

    async def run():
        async with webhook() as hook:
            hook.statuses = [400, 503]
            relay = OutboxRelay("slack", sender := Webhook(hook.url), outbox)
            await relay.step()
            await relay.step()
            assert listed() == [
                ("c", "retrying", "HTTP status 503", 0),
                ("b", "retrying", "HTTP status 503", 1),
                given_up,
            ]
            assert listed(alert="other") == []
            await drain(relay)
            await sender.close()

    monkeypatch.setattr(delivery, "FIRST_PAUSE", 0.01)
    given_up = ("a", "given_up", "HTTP status 400", 1)
    outbox = Outbox(stored.database, "slack")
    for number in "abc":
        outbox.add(notice(number))
    assert listed() == []
    asyncio.run(run())
    assert listed(alert="x") == [given_up]


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({"Retry-After": "120"}, 120),
        ({"Retry-After": "Wed, 01 Jan 2020 00:05:00 GMT", "Date": "Wed, 01 Jan 2020 00:00:00 GMT"}, 300),
        ({"Retry-After": "9" * 400}, 3600),
        ({"Retry-After": "soon"}, 0.5),
    ],
)
def test_a_receiver_is_left_alone_for_as_long_as_it_asks(outbox, headers, seconds):
    async def run():
        async with webhook() as hook:
            hook.statuses = [429]
            hook.headers = headers
            await OutboxRelay("webhook", sender := Webhook(hook.url), outbox).step()
            await sender.close()

    outbox.add(notice())
    started = datetime.now(UTC)
    asyncio.run(run())
    assert started <= outbox.waiting()[1] - timedelta(seconds=seconds) <= datetime.now(UTC)


@pytest.mark.parametrize("ahead", [0.05, 3600, -3600])
def test_the_real_alertmanager_follows_an_alert_whatever_the_workers_clock(repository, tmp_path, monkeypatch, ahead):
    skewed = Mock(wraps=datetime, now=lambda zone: datetime.now(zone) + timedelta(seconds=ahead))
    for module in ("monitor.alerts.alertmanager", "storage.alerts"):
        monkeypatch.setattr(f"{module}.datetime", skewed)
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


def test_an_alert_follows_its_figure_and_dates_it_once_resolved(stored):
    limits = [{"measure": "exposure", "breach": 100}]
    monitor = Recorded(stored, setup_of(rows(1, exposure=1), limits=limits), receivers=["webhook"])
    for day, exposure in ((1, 150), (2, 300)):
        monitor.feed(event("position", day, "N0", exposure=exposure))
    [alert] = monitor.alerts(kind="limit")
    assert (alert["value"], alert["as_of"], alert["revision"]) == (300, "2020-01-03T00:00:00Z", 1)
    assert "300%" in alert["message"]
    monitor.feed(event("position", 3, "N0", exposure=5))
    opened, resolved = (one.notice["alert"]["message"] for one in stored_notices(stored.database))
    assert "150%" in opened
    assert resolved == f"Resolved. Its last message, as of 2020-01-03 00:00 UTC, was: {alert['message']}"
