import asyncio
import json

from aiokafka import AIOKafkaConsumer, TopicPartition


def topic_notices(site):
    async def read():
        async with AIOKafkaConsumer(bootstrap_servers=site.kafka.address, auto_offset_reset="earliest") as consumer:
            consumer.assign([partition := TopicPartition(f"{site.prefix}-alerts", 0)])
            end = (await consumer.end_offsets([partition]))[partition]
            return [await consumer.getone() for _ in range(end)]

    records = asyncio.run(read())
    notices = [json.loads(record.value) for record in records]
    assert [record.key.decode() for record in records] == [notice["alert"]["id"] for notice in notices]
    return [(notice["alert"]["kind"], notice["alert"]["book"], notice["change"]) for notice in notices]


def test_two_workers_tell_of_each_change_once_across_a_failover(site, postgres):
    site.db = postgres.new_database()
    site.settings["limits"] = [{"measure": "expected_loss", "breach": 25}]
    site.configure()
    workers = [site.start(), site.start()]
    for worker in workers:
        worker.ready()

    def settle(worker, kind, changes):
        site.publish(json.dumps({"type": kind, "time": "2020-01-01", "name": f"X{number}"}) for number in range(3))
        progress = "SELECT (SELECT count(*) FROM alert_history), (SELECT count(*) FROM outbox)"
        worker.until(lambda: site.sql(progress) == [(changes, 0)], f"{changes} changes to be sent")
        behind = "SELECT name FROM books EXCEPT SELECT book FROM explained JOIN books USING (snapshot_id)"
        worker.until(lambda: not site.sql(behind), "the explanations")

    settle(workers[0], "default", 5)
    owner, other = sorted(workers, key=lambda worker: not worker.samples("events_total"))
    owner.kill()
    settle(other, "retraction", 10)
    alerts = [("regime", ""), *(("limit", book) for book in ("bonds", "loans", "main", "swaps"))]
    notices = topic_notices(site)
    assert sorted(notices[:5]) == sorted((*alert, "opened") for alert in alerts)
    assert sorted(notices[5:]) == sorted((*alert, "resolved") for alert in alerts)
    assert site.sql("SELECT count(*) FROM explanations WHERE from_snapshot_id IS NULL") == [(4,)]
