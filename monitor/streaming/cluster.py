"""Reaching a Kafka cluster: connection, security, topics and a producer."""

import asyncio
import logging
import shlex
import ssl
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from itertools import pairwise
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic
from aiokafka.helpers import create_ssl_context

from monitor.domain.errors import InputError
from monitor.settings.document import Settings
from monitor.settings.service import KafkaSettings
from monitor.streaming.client_internals import RecoveringProducer, TopicMetadata, describe_topics, try_connection
from monitor.streaming.oauth import NoToken, TokenSource
from monitor.worker.sources import Partition

log = logging.getLogger(__name__)

CONNECT_SECONDS = 8.0
TOPIC_SECONDS = 20.0
CLOSE_SECONDS = 1.0
BATCH_BYTES = 256_000
LARGEST_REQUEST = 2**30
"""So large that only the topic's own limit applies."""
RECORD_OVERHEAD = 20

KeyAndValue = tuple[bytes | None, bytes]


class Unreachable(InputError):
    """No broker answers. Trying again may help."""


class NotAllowed(InputError):
    """The brokers' ACLs deny this user something that it needs."""


class TopicsNeeded(InputError):
    """Topics are missing, and this user cannot create them. The message is for an administrator."""


class TopicSpec(NamedTuple):
    """A topic to create if it is missing."""

    name: str
    partitions: int = 1
    config: Mapping[str, str] = {}
    grows: bool = False
    """Whether a topic with fewer partitions is given more."""

    def command(self, exists: bool) -> str:
        """Returns the arguments of `kafka-topics.sh` that create the topic, or give it its partitions if it exists."""
        configs = "" if exists else "".join(f" --config {key}={value}" for key, value in self.config.items())
        action = "--alter" if exists else "--create --if-not-exists"
        return f"{action} --topic {self.name} --partitions {self.partitions}{configs}"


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


def alert_topic(settings: KafkaSettings) -> TopicSpec:
    return TopicSpec(f"{settings.prefix}-alerts")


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
        options["sasl_mechanism"] = settings.sasl_mechanism
        if settings.sasl_mechanism == "OAUTHBEARER":
            options["sasl_oauth_token_provider"] = TokenSource(settings, https_context(settings))
        else:
            options["sasl_plain_username"] = settings.username
            options["sasl_plain_password"] = settings.password
    return options


def https_context(settings: KafkaSettings) -> ssl.SSLContext:
    """Returns the TLS context for an identity provider or a registry: the brokers', with the system's authorities."""
    context = _tls(settings)
    context.load_default_certs()
    return context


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
        self._may_write = True
        self.options = connection(brokers, settings)
        self.producer = RecoveringProducer(**self.options, max_batch_size=BATCH_BYTES, max_request_size=LARGEST_REQUEST)

    async def start(self) -> None:
        try:
            await self.producer.start()
        except errors.ClusterAuthorizationFailedError:
            self._may_write = False  # `ensure` knows which topics to ask for.
        except errors.KafkaConnectionError:
            try:
                await try_connection(self.options)
            except ssl.SSLCertVerificationError as error:
                cause = f"the certificate of Kafka at {self.brokers} is not trusted: {error.verify_message}"
                raise InputError(f"{cause}; see kafka.ca_file") from None
            except NoToken as error:
                raise Unreachable(f"Kafka at {self.brokers} cannot be logged in to: {error.args[0]}") from None
            except OSError as error:
                cause = "connection refused" if isinstance(error, ConnectionRefusedError) else str(error) or repr(error)
                raise Unreachable(f"Kafka at {self.brokers} cannot be reached: {cause}") from None
            raise

    async def send(
        self, partition: Partition, records: Sequence[KeyAndValue], replacement: Callable[[int], bytes] | None = None
    ) -> int:
        """Sends the records in order, and returns the offset after the last. None is sent after one that is refused.

        If the record at a place is too large for the topic, `replacement(place)` gives the value to send instead.
        """
        end = 0
        waiting = _batch_spans(records)[::-1]
        with translated_errors(self.brokers):
            while waiting:
                span = waiting.pop()
                try:
                    end = await self._send_batch(partition, records[span.start : span.stop])
                except (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError):
                    if len(span) > 1:
                        waiting += [span[len(span) // 2 :], span[: len(span) // 2]]
                    elif replacement is not None:
                        end = await self._send_batch(partition, [(records[span.start][0], replacement(span.start))])
                    else:
                        size = len(records[span.start][1])
                        raise InputError(
                            f"a record of {size:,} bytes is too large for {partition.topic}; "
                            "raise that topic's max.message.bytes"
                        ) from None
        return end

    async def _send_batch(self, partition: Partition, records: Sequence[KeyAndValue]) -> int:
        batch = self.producer.create_batch()
        for key, value in records:
            if batch.append(key=key, value=value, timestamp=None) is None:
                raise AssertionError("a span of records did not fit its batch")
        first = await (await self.producer.send_batch(batch, partition.topic, partition=partition.partition))
        return first.offset + len(records)

    async def describe(self, names: Iterable[str]) -> dict[str, TopicMetadata]:
        """Returns the metadata of those named topics that exist. Raises `NotAllowed` if any is denied."""
        described = await describe_topics(self.producer, names)
        denied = [
            name for name, topic in described.items() if topic.error == errors.TopicAuthorizationFailedError.errno
        ]
        if denied:
            raise NotAllowed(f"Kafka at {self.brokers} does not allow this user to use {', '.join(sorted(denied))}")
        return {name: topic for name, topic in described.items() if not topic.error}

    async def ensure(self, specs: Sequence[TopicSpec], access: Sequence[str] = ()) -> dict[str, TopicMetadata]:
        """Creates or grows the topics as needed, and returns their metadata once they can be used.

        Raises `TopicsNeeded` where that is not allowed. Its message ends with the lines in `access` (see `grant`), or
        else asks for Write on each topic.
        """
        access = access or [self.grant("Write", (topic.name for topic in specs))]
        if not self._may_write:
            cause = f"Kafka at {self.brokers} does not allow this user to write to any topic"
            raise self._topics_needed(cause, specs, {}, access)
        with translated_errors(self.brokers):
            async with asyncio.timeout(TOPIC_SECONDS):
                try:
                    found = await self.describe(topic.name for topic in specs)
                except NotAllowed as error:
                    raise self._topics_needed(str(error), specs, {}, access) from None
                if (lacking := _lacking(specs, found)) and (refused := await self._create(lacking, found)):
                    cause = f"topics are missing, and cannot be created: {next(iter(refused.values()))}"
                    raise self._topics_needed(cause, [one for one in lacking if one.name in refused], found, access)
                while _lacking(specs, found):
                    await asyncio.sleep(0.05)
                    found = await self.describe(topic.name for topic in specs)
                await asyncio.gather(*(self.producer.partitions_for(topic.name) for topic in specs))
        return found

    async def _create(self, lacking: list[TopicSpec], found: Mapping[str, TopicMetadata]) -> dict[str, str]:
        """Creates or grows the topics. Returns, by name, why the brokers refused any."""
        refused = {}
        async with self.admin() as admin:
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
                    refused[name] = " ".join(filter(None, [errors.for_code(code).__name__, *cause])).rstrip(".")
            for topic in (topic for topic in lacking if topic.name in found):
                try:
                    with suppress(errors.InvalidPartitionsError):  # Another worker was first.
                        await admin.create_partitions({topic.name: NewPartitions(topic.partitions)})
                except (errors.TopicAuthorizationFailedError, errors.PolicyViolationError) as error:
                    refused[topic.name] = type(error).__name__
        return refused

    def _topics_needed(
        self, cause: str, specs: Sequence[TopicSpec], found: Mapping[str, TopicMetadata], access: Sequence[str]
    ) -> TopicsNeeded:
        commands = (
            f"  kafka-topics.sh --bootstrap-server {self.brokers} {one.command(one.name in found)}" for one in specs
        )
        lines = [f"{cause}. Ask an administrator for these, where they do not exist yet:", *commands, *access]
        return TopicsNeeded("\n".join(lines))

    def grant(self, operation: str, topics: Iterable[str], group: str | None = None) -> str:
        """Returns the command with which an administrator allows this user an operation on topics and a group."""
        resources = "".join(f" --topic {topic}" for topic in topics) + (f" --group {group}" if group else "")
        principal = shlex.quote(f"User:{self._settings.username or 'NAME'}")
        return (
            f"  kafka-acls.sh --bootstrap-server {self.brokers} --add --allow-principal {principal} "
            f"--operation {operation}{resources}"
        )

    @asynccontextmanager
    async def admin(self) -> AsyncIterator[AIOKafkaAdminClient]:
        admin = AIOKafkaAdminClient(**self.options)
        try:
            await admin.start()
            yield admin
        finally:
            await admin.close()


def _batch_spans(records: Sequence[KeyAndValue]) -> list[range]:
    """Returns the places of the records in each batch, which holds half of `BATCH_BYTES` or else one record."""
    starts = []
    size = BATCH_BYTES
    for place, (key, value) in enumerate(records):
        cost = len(value) + len(key or b"") + RECORD_OVERHEAD
        if size + cost > BATCH_BYTES // 2:
            starts.append(place)
            size = 0
        size += cost
    return [range(*ends) for ends in pairwise([*starts, len(records)])]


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
    except errors.TopicAuthorizationFailedError as error:
        raise NotAllowed(f"Kafka at {brokers} refused: {error}") from None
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
