"""A cluster of three brokers that loses one."""

import json
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from threading import Event

import pytest
from confluent_kafka import Producer

from tests.support.servers import need_kafka, three_brokers, until
from tests.support.workers import Site, simulated_history


@pytest.mark.timeout(900)
def test_the_ledger_s_leader_is_killed_under_load(tmp_path):
    need_kafka()
    with three_brokers(tmp_path / "kafka") as brokers, Site(tmp_path, brokers[1]) as site:
        worker = site.start().ready()
        ledger = worker.logged("joining")[0]["group"] + "-ledger"

        def fully_replicated():
            (topic,) = site.kafka.admin(lambda admin: admin.describe_topics([ledger]))
            return len(topic["partitions"][0]["isr"]) == 3 and topic["partitions"][0]

        leader = until(fully_replicated, "three replicas")["leader"]
        history = simulated_history(10_000, quotes_a_day=200)
        enough = Event()

        def load():
            """The feed's producer is idempotent, so that the topic gets each line once."""
            feed = Producer({"bootstrap.servers": site.kafka.address, "enable.idempotence": True, "log_level": 0})
            failures = []
            while not enough.wait(0.02):
                for line in islice(history, 10):
                    topic = f"{site.prefix}-{'spreads' if 'spread' in line else 'index'}"
                    key = json.loads(line).get("name")
                    feed.produce(topic, line, key, on_delivery=lambda error, _: error and failures.append(error))
                    site.sent.append(line)
            assert (feed.flush(120), failures) == (0, [])

        with ThreadPoolExecutor() as pool:
            loading = pool.submit(load)
            try:
                worker.until(lambda: worker.total("events_total") > 1000, "the load")
                brokers[leader].stop()
                sent = len(site.sent)
                worker.until(lambda: worker.total("events_total") > sent + 1000, "events from after the kill")
            finally:
                enough.set()
            loading.result()
        clock = '{"type": "clock", "time": "2020-01-02"}'
        assert worker.ready().post([clock])[0] == 200
        site.sent.append(clock)
        site.ends_as_replay(worker)
