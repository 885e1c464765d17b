"""What the Kafka rows are measured against, and their load. Each runs as a process: `NAME BROKER TOPIC COUNT`."""

import asyncio
import random
import sys
import tempfile
import time
from datetime import UTC, datetime

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

NAMES = 10_000
PARTITIONS = 4
BURSTS_A_SECOND = 100


class Quote(msgspec.Struct):
    type: str
    time: str
    name: str
    bp: float


async def bare(broker: str, topic: str, count: int) -> None:
    """Prints the records a second that aiokafka fetches and msgspec decodes."""
    decode = msgspec.json.Decoder(Quote).decode
    seen = 0
    async with AIOKafkaConsumer(topic, bootstrap_servers=broker, auto_offset_reset="earliest") as consumer:
        await consumer.getone()
        started = time.perf_counter()
        while seen < count - 1:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                seen += len([decode(record.value) for record in records])
        print(seen / (time.perf_counter() - started))


async def stock(broker: str, topic: str, count: int) -> None:
    """Prints the records a second that reach a Faust agent with stock settings, decoded from JSON."""
    import faust

    with tempfile.TemporaryDirectory() as folder:
        app = faust.App(f"stock-{time.time_ns()}", broker=f"kafka://{broker}", web_enabled=False, datadir=folder)
        rate: asyncio.Future[float] = asyncio.Future()

        @app.agent(app.topic(topic, value_serializer="json"))
        async def quotes(stream):
            async for seen, _ in stream.enumerate():
                if seen == 0:
                    started = time.perf_counter()
                elif seen == count:
                    rate.set_result(seen / (time.perf_counter() - started))

        await app.start()
        print(await rate, flush=True)
        await app.stop()


async def hops(broker: str, topic: str, count: int) -> None:
    """Prints the median seconds for a record to be produced and consumed three times in a row."""
    times = []
    async with AIOKafkaProducer(bootstrap_servers=broker, acks="all") as producer:
        await producer.send_and_wait(topic, b"first")
        async with AIOKafkaConsumer(topic, bootstrap_servers=broker, auto_offset_reset="earliest") as consumer:
            await consumer.getone()
            for _ in range(count):
                await asyncio.sleep(0.01)
                started = time.perf_counter()
                for _ in range(3):
                    await producer.send(topic, b"default")
                    await consumer.getone()
                times.append(time.perf_counter() - started)
    print(sorted(times)[count // 2])


async def load(broker: str, topic: str, rate: int) -> None:
    """Sends so many quotes a second, dated now, until it is stopped."""
    rng = random.Random(0)
    each = rate // BURSTS_A_SECOND // PARTITIONS
    spreads = [rng.uniform(30, 600) for _ in range(NAMES)]
    async with AIOKafkaProducer(bootstrap_servers=broker, max_batch_size=1_000_000) as producer:
        await producer.partitions_for(topic)
        started = time.perf_counter()
        for burst in range(sys.maxsize):
            now = datetime.now(UTC).isoformat()
            for partition in range(PARTITIONS):
                batch = producer.create_batch()
                for place in range(burst * each, (burst + 1) * each):
                    name = (place * PARTITIONS + partition) % NAMES
                    spreads[name] *= rng.uniform(0.998, 1.002)
                    value = f'{{"type": "spread", "time": "{now}", "name": "N{name}", "bp": {spreads[name]:.2f}}}'
                    batch.append(key=None, value=value.encode(), timestamp=None)
                await producer.send_batch(batch, topic, partition=partition)
            await asyncio.sleep(started + (burst + 1) / BURSTS_A_SECOND - time.perf_counter())


if __name__ == "__main__":
    peer = {"bare": bare, "stock": stock, "hops": hops, "load": load}[sys.argv[1]]
    asyncio.run(peer(sys.argv[2], sys.argv[3], int(sys.argv[4])))
