"""Reaching a Kafka cluster: connection, security, topics and a producer."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any, NamedTuple

from aiokafka import AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic
from aiokafka.helpers import create_ssl_context

from monitor.domain.errors import InputError
from monitor.settings.document import Settings
from monitor.settings.service import KafkaSettings
from monitor.streaming.internals import TopicMetadata, describe_topics, try_connection

log = logging.getLogger(__name__)

CONNECT_SECONDS = 8.0
TOPIC_SECONDS = 20.0
CLOSE_SECONDS = 1.0
BATCH_BYTES = 256_000
LARGEST_REQUEST = 2**30
"""So large that only the topic's own limit applies."""


class Unreachable(InputError):
    """No broker answers. Trying again may help."""


class TopicSpec(NamedTuple):
    """A topic to create if it is missing."""

    name: str
    partitions: int = 1
    config: Mapping[str, str] = {}
    grows: bool = False
    """Whether a topic with fewer partitions is given more."""


def input_topics(settings: Settings) -> list[TopicSpec]:
    """Returns the input topics. Defaults, index and positions are kept for good; the rest for the broker's default."""
    kafka = settings.kafka
    record_bytes = settings.input_limits.record_bytes
    size = {"max.message.bytes": str(record_bytes + 48_588)}
    rare = {kafka.topic(kind) for kind in ("defaults", "index", "positions")}
    return [
        TopicSpec(
            name,
            kafka.spread_partitions if name == kafka.topic("spreads") else 1,
            size | {"retention.ms": "-1"} if name in rare else size,
        )
        for name in kafka.inputs
    ]


def connection(brokers: str, settings: KafkaSettings) -> dict[str, Any]:
    """Returns the keywords for an aiokafka client, given `HOST:PORT,...`. A bad address or file raises `InputError`."""
    servers = [server.strip().removeprefix("kafka://") for server in brokers.split(",")]
    for server in servers:
        host, _, port = server.rpartition(":")
        if "@" in server:
            raise InputError(
                "--kafka takes no credentials; set AFTERSHOCK_KAFKA_USERNAME and AFTERSHOCK_KAFKA_PASSWORD"
            )
        if not (host and port.isascii() and port.isdigit() and int(port) < 65536) or "/" in host:
            raise InputError(f"--kafka: {server!r} is not HOST:PORT, such as 127.0.0.1:9092")
    options: dict[str, Any] = {"bootstrap_servers": servers, "client_id": "aftershock"}
    options["security_protocol"] = settings.protocol
    if settings.protocol.endswith("SSL"):
        options["ssl_context"] = _tls(settings)
    if settings.protocol.startswith("SASL"):
        options |= {
            "sasl_mechanism": settings.sasl_mechanism,
            "sasl_plain_username": settings.username,
            "sasl_plain_password": settings.password,
        }
    return options


def _tls(settings: KafkaSettings) -> ssl.SSLContext:
    try:
        return create_ssl_context(
            cafile=settings.ca_file,
            certfile=settings.cert_file,
            keyfile=settings.key_file,
            password=settings.key_password or "",
        )
    except OSError as error:
        files = ", ".join(filter(None, (settings.ca_file, settings.cert_file, settings.key_file)))
        raise InputError(f"kafka: the certificates ({files}) cannot be used: {error.strerror or error}") from None


class Cluster:
    """A producer, and the means to describe and create topics. `connected` gives a started one."""

    def __init__(self, brokers: str, settings: KafkaSettings) -> None:
        self.brokers = brokers
        self._settings = settings
        self.options = connection(brokers, settings)
        self.producer = AIOKafkaProducer(
            **self.options, enable_idempotence=True, max_batch_size=BATCH_BYTES, max_request_size=LARGEST_REQUEST
        )

    async def start(self) -> None:
        try:
            await self.producer.start()
        except errors.KafkaConnectionError:
            try:
                await try_connection(self.options)
            except ssl.SSLCertVerificationError as error:
                cause = f"the certificate of Kafka at {self.brokers} is not trusted: {error.verify_message}"
                raise InputError(f"{cause}; see kafka.ca_file") from None
            except OSError as error:
                cause = "connection refused" if isinstance(error, ConnectionRefusedError) else str(error) or repr(error)
                raise Unreachable(f"Kafka at {self.brokers} cannot be reached: {cause}") from None
            raise

    async def describe(self, names: Iterable[str]) -> dict[str, TopicMetadata]:
        """Returns the metadata of those named topics that exist."""
        described = await describe_topics(self.producer, list(names))
        for name, topic in described.items():
            if topic.error == errors.TopicAuthorizationFailedError.errno:
                raise InputError(f"Kafka at {self.brokers} does not allow this user to use the topic {name}")
        return {name: topic for name, topic in described.items() if not topic.error}

    async def ensure(self, specs: Sequence[TopicSpec]) -> dict[str, TopicMetadata]:
        """Creates or grows the topics as needed, and returns their metadata once they can be used."""
        with translated_errors(self.brokers):
            async with asyncio.timeout(TOPIC_SECONDS):
                found = await self.describe(topic.name for topic in specs)
                if lacking := _lacking(specs, found):
                    await self._create(lacking, found)
                while _lacking(specs, found):
                    await asyncio.sleep(0.05)
                    found = await self.describe(topic.name for topic in specs)
                await asyncio.gather(*(self.producer.partitions_for(topic.name) for topic in specs))
        return found

    async def _create(self, lacking: list[TopicSpec], found: Mapping[str, TopicMetadata]) -> None:
        admin = AIOKafkaAdminClient(**self.options)
        try:
            await admin.start()
            replication = self._settings.replication or min(3, len((await admin.describe_cluster())["brokers"]))
            new = [
                NewTopic(one.name, one.partitions, replication, topic_configs=dict(one.config))
                for one in lacking
                if one.name not in found
            ]
            for name, code, *cause in (await admin.create_topics(new)).topic_errors if new else ():
                if not code:
                    log.info("topic created", extra={"topic": name})
                elif code != errors.TopicAlreadyExistsError.errno:
                    raise InputError(
                        f"the topic {name} is missing, and cannot be created: {errors.for_code(code).__name__} "
                        f"{' '.join(filter(None, cause))}. Create it, or allow this user to."
                    )
            for topic in lacking:
                if topic.name in found:
                    with suppress(errors.InvalidPartitionsError):  # Another worker was first.
                        await admin.create_partitions({topic.name: NewPartitions(topic.partitions)})
        finally:
            await admin.close()


def _lacking(specs: Sequence[TopicSpec], found: Mapping[str, TopicMetadata]) -> list[TopicSpec]:
    return [
        one for one in specs if one.name not in found or (one.grows and found[one.name].partitions < one.partitions)
    ]


@contextmanager
def translated_errors(brokers: str) -> Iterator[None]:
    """Turns aiokafka's errors into `Unreachable` if a retry may help, and into `InputError` otherwise."""
    try:
        yield
    except (TimeoutError, errors.KafkaTimeoutError):
        raise Unreachable(f"Kafka at {brokers} does not answer") from None
    except errors.KafkaError as error:
        if error.retriable or isinstance(error, errors.KafkaConnectionError):
            raise Unreachable(
                f"Kafka at {brokers} cannot be reached; check that it runs, and the [kafka] security settings"
            ) from None
        raise InputError(f"Kafka at {brokers} refused: {error}") from None


@asynccontextmanager
async def connected(brokers: str, settings: KafkaSettings) -> AsyncIterator[Cluster]:
    cluster = Cluster(brokers, settings)
    try:
        with translated_errors(brokers):
            async with asyncio.timeout(CONNECT_SECONDS):
                await cluster.start()
        yield cluster
    finally:
        with suppress(TimeoutError, errors.KafkaError):
            await asyncio.wait_for(cluster.producer.stop(), CLOSE_SECONDS)
