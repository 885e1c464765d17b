"""What can be in the topics, and what can happen to them and to the database behind a monitor's back."""

import asyncio
import json
import signal
import sqlite3
from contextlib import closing
from itertools import islice, pairwise

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import NewPartitions, NewTopic, RecordsToDelete
from aiokafka.errors import KafkaError

from tests.support.servers import until
from tests.support.workers import command, simulated_history


def quote(name, bp=120, day=5):
    return json.dumps({"type": "spread", "time": f"2020-01-{day:02}", "name": name, "bp": bp})


def delete_all_records(site, topic):
    everything = {TopicPartition(topic, 0): RecordsToDelete(-1)}
    site.kafka.admin(lambda admin: admin.delete_records(everything))


def recreate(site, topic):
    site.kafka.admin(lambda admin: admin.delete_topics([topic]))
    site.kafka.admin(lambda admin: admin.create_topics([NewTopic(topic, 1, 1)]))


def ledger_of(worker):
    return worker.logged("joining")[-1]["group"] + "-ledger"


def refusal(worker):
    assert worker.ended() == 1
    assert "Traceback" not in worker.log
    return worker.log.splitlines()[-1]


def test_poison_null_aborted_and_huge_records_stop_nothing(site):
    topic = f"{site.prefix}-theirs"
    site.kafka.admin(lambda admin: admin.create_topics([NewTopic(topic, 2, 1)]))
    site.configure(kafka={"more_topics": [topic]})
    worker = site.start().ready()

    many_rejects = "[" + ",".join(["1"] * 30_000) + "]"  # Several megabytes of rejects, under one offset.
    oversized = quote("X" * 1_000_100)
    values = [quote("N1"), '{"type": "spread", "bp": "wide"}', None, quote("N2"), many_rejects, oversized, quote("N3")]
    site.kafka.send(topic, values)
    site.sent += filter(None, values)

    async def transactions(producer):
        for name, end in (
            ("N4", producer.commit_transaction),
            ("N5", producer.abort_transaction),
            ("N6", producer.commit_transaction),
            ("N7", producer.abort_transaction),
        ):
            await producer.begin_transaction()
            await producer.send_and_wait(topic, quote(name).encode(), partition=1)
            await end()

    site.kafka.produce(transactions, transactional_id=topic)
    site.sent += [quote("N4"), quote("N6")]
    site.ends_as_replay(worker)
    causes = site.sql("SELECT source_offset, cause FROM rejects WHERE source_offset <> 4 ORDER BY source_offset")
    assert [offset for offset, _ in causes] == [1, 5]
    assert "record_bytes" in causes[1][1]
    # The offset moves past the markers and the aborted record at the end, which are never delivered.
    worker.until(lambda: site.sql(f"SELECT last_offset FROM source_offsets WHERE source = '{topic}:1'") == [(7,)], "it")

    group = worker.logged("joining")[0]["group"]

    def shown():
        offsets = site.kafka.admin(lambda admin: admin.list_consumer_group_offsets(group))
        return [offsets[at].offset if at in offsets else None for at in (TopicPartition(topic, n) for n in (0, 1))]

    worker.until(lambda: shown() == [7, 8], "the offsets that lag tools read")

    site.kafka.admin(lambda admin: admin.create_partitions({topic: NewPartitions(3)}))
    until(lambda: len(site.kafka.admin(lambda admin: admin.describe_topics([topic]))[0]["partitions"]) == 3, "it")
    site.kafka.send(topic, [quote("N8")], partition=2)
    site.sent.append(quote("N8"))
    assert worker.post([quote("N9"), "not JSON"])[1]["rejected"] == 1
    site.sent += [quote("N9"), "not JSON"]
    assert site.ends_as_replay(worker)["books"]["bonds"]["names"]["N9"]["implied_hazard"]

    site.kafka.send(ledger_of(worker), ["another program's record"])
    worker.until(lambda: site.sql("SELECT record FROM rejects WHERE cause = 'not a ledger record'"), "its reject")
    worker.process.send_signal(signal.SIGTERM)
    assert worker.ended() == 0
    assert not list(worker.folder.iterdir()), "Faust left a data folder"


def stops_a_stock_consumer(site, topic):
    async def read():
        options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest"}
        async with AIOKafkaConsumer(topic, bootstrap_servers=site.kafka.address, **options) as consumer:
            await consumer.getmany(timeout_ms=1000)

    try:
        asyncio.run(read())
    except KafkaError as error:
        return "Control batch" in str(error)
    return False


def test_empty_control_batches_and_open_transactions_of_other_producers(site):
    compacted = f"{site.prefix}-compacted"
    held = f"{site.prefix}-held"
    eager = {"segment.ms": "1", "delete.retention.ms": "0", "min.cleanable.dirty.ratio": "0"}
    topics = [NewTopic(compacted, 1, 1, topic_configs={"cleanup.policy": "compact", **eager}), NewTopic(held, 1, 1)]
    site.kafka.admin(lambda admin: admin.create_topics(topics))
    site.configure(kafka={"more_topics": [compacted, held]})

    async def abandon(producer):
        """A successor ends the transaction. Its marker is then all that the broker knows of their producer id."""
        await producer.begin_transaction()
        await producer.send_and_wait(compacted, quote("N1").encode(), b"key")
        await asyncio.to_thread(site.kafka.produce, lambda _: asyncio.sleep(0), transactional_id=compacted)

    def has_lost_its_marker():
        """Each further record lets the cleaner pass once more."""
        site.kafka.send(compacted, [None])
        return stops_a_stock_consumer(site, compacted)

    site.kafka.produce(abandon, transactional_id=compacted)
    until(has_lost_its_marker, "an empty control batch", pause=0.3)
    site.kafka.produce(lambda producer: producer.send_and_wait(compacted, quote("N2").encode(), b"other"))
    site.sent.append(quote("N2"))
    worker = site.start()
    site.ends_as_replay(worker)

    def is_shown_as_held():
        return worker.total("consumer_lag_records", topic=held) == 3 and worker.total("consumer_held_seconds") > 0

    async def hold(producer):
        await producer.begin_transaction()
        await producer.send_and_wait(held, quote("N3").encode())
        await asyncio.to_thread(site.kafka.send, held, [quote("N4"), quote("N5")])
        await asyncio.to_thread(worker.until, is_shown_as_held, "the lag behind the transaction")
        assert worker.report()["events"]["accepted"] == 1
        await producer.abort_transaction()

    site.kafka.produce(hold, transactional_id=held, transaction_timeout_ms=300_000)
    site.sent += [quote("N4"), quote("N5")]
    site.ends_as_replay(worker)
    worker.until(lambda: worker.total("consumer_lag_records") == worker.total("consumer_held_seconds") == 0, "no lag")


def test_a_record_too_large_for_its_topic_is_a_reject_and_later_posts_pass(site):
    small = NewTopic(f"{site.prefix}-positions", 1, 1, topic_configs={"max.message.bytes": "20000"})
    site.kafka.admin(lambda admin: admin.create_topics([small]))
    worker = site.start().ready()
    trade = {"type": "trade", "time": "2020-01-05", "name": "N0", "exposure": 1}
    trades = [json.dumps({**trade, "id": number}) for number in range(1000)]

    status, answer = worker.post([*trades[:500], json.dumps({**trade, "note": "x" * 30_000}), *trades[500:900]])
    assert (status, [reject["line"] for reject in answer["rejects"]]) == (200, [501])
    assert "max.message.bytes" in answer["rejects"][0]["cause"]
    assert worker.post(trades[900:])[0] == 200
    site.sent += [*trades, "too large"]
    site.ends_as_replay(worker)


def test_records_deleted_before_their_first_commit_are_missed_aloud(site):
    topic = f"{site.prefix}-defaults"
    site.start().ready().stop()
    site.kafka.send(topic, ['{"type": "default", "time": "2020-01-03", "name": "N1"}'] * 2)
    delete_all_records(site, topic)
    assert f"{topic}:0: retention has deleted offsets 0 to 1" in refusal(site.start())

    fresh = f"sqlite:///{site.folder / 'fresh.db'}"
    site.publish([quote("N2"), quote("N3")])
    rebuilt = site.start(db=fresh)
    rebuilt.until(lambda: rebuilt.total("events_total") == 2, "the events")

    def missed():
        return [one["message"] for one in rebuilt.report()["notices"] if one["kind"] == "missed_records"]

    (message,) = rebuilt.until(missed, "the notice")
    assert f"{topic}:0 (2)" in message
    rebuilt.until(lambda: b"missed_records" in rebuilt.ask("/api/v1/alerts")[1], "its alert")


def test_a_history_leaves_weekly_snapshots_and_any_database_catches_up(site):
    """Published before the first start; then a restored backup beside a new database on the same broker."""
    history = simulated_history(140)
    site.publish(islice(history, 3000))
    worker = site.start()
    site.ends_as_replay(worker)
    weeks = site.sql("""SELECT DISTINCT date(c.as_of), accepted + duplicate FROM snapshots
                        JOIN checkpoints c ON c.id = checkpoint_id WHERE milestone ORDER BY 1""")
    assert len(weeks) >= 10
    days = [event["time"][:10] for event in map(json.loads, site.sent) if event.get("bp", 1) > 0]
    for last, events in weeks[:-1]:
        assert events == sum(day <= last for day in days), "a topic ran ahead"

    live = site.folder / "monitor.db"
    backup = site.folder / "backup.db"
    with closing(sqlite3.connect(live)) as source, closing(sqlite3.connect(backup)) as target:
        source.backup(target)
    site.publish(history)
    site.ends_as_replay(worker)
    fresh = f"sqlite:///{site.folder / 'fresh.db'}"
    rebuilt = site.start(db=fresh)
    # Under the running worker, as when a database fails over to a replica that was behind.
    with closing(sqlite3.connect(backup)) as source, closing(sqlite3.connect(live, timeout=60)) as target:
        source.backup(target)
    worker.until(lambda: worker.logged("starting again from the database"), "the restore to be noticed")
    site.ends_as_replay(worker)
    site.ends_as_replay(rebuilt, fresh)
    assert ledger_of(worker) != ledger_of(rebuilt)


def test_lost_records_and_recreated_topics_stop_the_worker_until_resync(site):
    topic = f"{site.prefix}-index"
    history = simulated_history(40)
    site.publish(islice(history, 400))
    worker = site.start()
    site.ends_as_replay(worker)
    worker.stop()

    site.kafka.send(topic, ['{"type": "clock", "time": "2020-01-03"}'] * 2)
    delete_all_records(site, topic)
    message = refusal(site.start())
    assert f"{topic}:0: retention has deleted offsets 10 to 11" in message
    assert "--resync" in message
    worker = site.start("--resync")
    site.publish(islice(history, 400))
    site.ends_as_replay(worker)
    assert worker.logged("going on without lost records")[0]["records"] == 2

    # The new topic is longer than the old, so that its offsets alone would raise no suspicion.
    worker.process.send_signal(signal.SIGSTOP)
    recreate(site, topic)
    clocks = [f'{{"type": "clock", "time": "2020-01-03T00:{minute:02}:00Z"}}' for minute in range(50)]
    site.kafka.send(topic, clocks)
    site.sent += clocks
    worker.kill()
    assert f"{topic}: recreated" in refusal(site.start())
    worker = site.start("--resync")
    site.ends_as_replay(worker)

    ledger = ledger_of(worker)
    recreate(site, ledger)
    assert f"{ledger}: recreated" in refusal(worker)
    site.publish(history)
    site.ends_as_replay(site.start("--resync"))


def test_a_rolling_restart_moves_every_worker_to_the_new_settings(site):
    history = simulated_history(60)
    site.publish(islice(history, 1200))
    old = site.start()
    site.ends_as_replay(old)
    site.configure(universe={"other_defaults_per_year": 5})
    site.portfolio.write_text(site.portfolio.read_text() + "NEWCOMER,900,0.05,0.5,main\n")
    new = site.start()
    old.until(lambda: old.logged("starting again from the database"), "the change")
    site.publish(history)
    site.ends_as_replay(old)
    site.ends_as_replay(new)
    assert site.sql("SELECT change FROM configurations ORDER BY id") == [("first start",), ("settings and portfolio",)]
    versions = [version for (version,) in site.sql("SELECT settings_version FROM checkpoints ORDER BY id")]
    assert sum(one != other for one, other in pairwise(versions)) == 1
    assert command("verify", "--all", "--db", site.db).exit_code == 0


def test_the_wall_clock_waits_for_the_backlog(site):
    site.publish(simulated_history(20))
    site.configure(worker={"tick_seconds": 0.5})
    worker = site.start(clock="wall")
    worker.until(lambda: (worker.report() or {}).get("as_of", "") > "2021", "a tick")
    worker.stop()
    last = json.loads(command("verify", "--db", site.db, "--json").stdout)["snapshots"][0]["as_of"]
    counts = site.sql("SELECT DISTINCT accepted FROM checkpoints WHERE as_of > '2021-01-01'")
    assert counts == [(site.replay("--until", last)["events"]["accepted"],)]


def test_a_fatal_group_error_stops_the_worker(site):
    site.configure(kafka={"session_seconds": 0.1})  # Below what the broker allows.
    assert "InvalidSessionTimeout" in refusal(site.start())
