"""Remedies inside aiokafka 0.14's connections, producer and metadata. Those for consuming are in `internals`."""

import asyncio
import math
import random
import time
from collections import Counter
from collections.abc import Awaitable, Iterable, Mapping
from contextlib import suppress
from io import BytesIO
from typing import Any, NamedTuple

from aiokafka import AIOKafkaProducer, conn
from aiokafka.errors import (
    AuthenticationFailedError,
    KafkaError,
    MessageSizeTooLargeError,
    NodeNotReadyError,
    TopicAuthorizationFailedError,
)
from aiokafka.protocol.admin import SaslAuthenticateRequest, SaslHandShakeRequest
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Schema, TaggedFields

SHARE_OF_SESSION_USED = 0.7
SHORTEST_SESSION_SECONDS = 1.1
"""A broker drops a connection that logs in twice within a second."""
BROKER_SECONDS = 2.0
"""How long one broker may take to describe topics, if there are others to ask."""
REFUSED_UNWRITTEN = (TopicAuthorizationFailedError, MessageSizeTooLargeError)


class _RenewingConnection(conn.AIOKafkaConnection):
    """Logs in again before its SASL session expires (KIP-368). Otherwise the broker would cut off a request."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._renew_at = math.inf
        self._renewing = asyncio.Lock()

    def send(self, request: Any, expect_response: bool = True) -> Awaitable[Any]:
        if isinstance(request, SaslAuthenticateRequest):
            return self._log_in(request)
        if time.monotonic() < self._renew_at or isinstance(request, SaslHandShakeRequest):
            return super().send(request, expect_response)
        return self._send_after_renewal(request, expect_response)

    async def _log_in(self, request: Any) -> Any:
        answer = await super().send(request)
        self._session_seconds = getattr(answer, "session_lifetime_ms", 0) / 1000 or math.inf
        if self._sasl_mechanism == "OAUTHBEARER" and answer.sasl_auth_bytes:
            # The broker explains a bad token in a challenge, which aiokafka would take for a success.
            cause = answer.sasl_auth_bytes.decode(errors="replace")
            raise AuthenticationFailedError(f"Authentication failed: the token was refused with {cause}")
        return answer

    async def _do_sasl_handshake(self) -> None:
        self._session_seconds = math.inf
        await super()._do_sasl_handshake()
        lasts = max(SHARE_OF_SESSION_USED * self._session_seconds, SHORTEST_SESSION_SECONDS)
        self._renew_at = time.monotonic() + lasts

    async def _send_after_renewal(self, request: Any, expect_response: bool) -> Any:
        # The caller may be cancelled, and a login that stops half way would spoil the connection for the others.
        await asyncio.shield(self._renew())
        return await super().send(request, expect_response)

    async def _renew(self) -> None:
        async with self._renewing:
            if time.monotonic() >= self._renew_at:
                try:
                    await self._do_sasl_handshake()
                except (KafkaError, TimeoutError) as error:
                    self.close(conn.CloseReason.AUTH_FAILURE, error)


# Every client makes its connections by this name, and none takes another class.
conn.AIOKafkaConnection = _RenewingConnection


class RecoveringProducer(AIOKafkaProducer):
    """An idempotent producer that goes on after a refused batch.

    A batch takes its sequence numbers as it leaves. If the broker then refuses it, aiokafka keeps counting, and every
    later batch is out of order. Here the partition's numbers start again under a new epoch, as in the Java client.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, enable_idempotence=True)
        self._epochs = Counter[Any]()
        self._pop_batch = self._message_accumulator._pop_batch
        self._message_accumulator._pop_batch = self._next_batch

    def check(self) -> None:
        """Raises the error that has stopped all sending, if there is one."""
        if (task := self._sender.sender_task) is not None and task.done():
            task.result()

    def _next_batch(self, partition: Any) -> Any:
        manager = self._txn_manager
        manager._pid_and_epoch = manager._pid_and_epoch._replace(epoch=self._epochs[partition])
        starts_epoch = manager.sequence_number(partition) == 0
        batch = self._pop_batch(partition)
        if batch.retry_count == 1:
            fail = batch.failure

            def fail_and_start_again(exception: BaseException) -> None:
                # Epochs are few, so one is not spent while the broker can hold nothing under it.
                is_unused = starts_epoch and batch.retry_count == 1 and isinstance(exception, REFUSED_UNWRITTEN)
                self._epochs[partition] += not is_unused
                manager._sequence_numbers[partition] = 0
                fail(exception)

            batch.failure = fail_and_start_again
        return batch


class _Uuid:
    @staticmethod
    def encode(value: bytes) -> bytes:
        return value

    @staticmethod
    def decode(data: BytesIO) -> bytes:
        return data.read(16)


def _flexible(**fields: Any) -> Any:
    return (*fields.items(), ("tags", TaggedFields))


_TEXT = CompactString("utf-8")
_NODES = CompactArray(Int32)
_BROKERS = CompactArray(*_flexible(node=Int32, host=_TEXT, port=Int32, rack=_TEXT))
_PARTITIONS = CompactArray(
    *_flexible(error=Int16, index=Int32, leader=Int32, epoch=Int32, replicas=_NODES, isr=_NODES, offline=_NODES)
)
_TOPICS = CompactArray(
    *_flexible(error=Int16, name=_TEXT, id=_Uuid, internal=Boolean, partitions=_PARTITIONS, operations=Int32)
)


class _MetadataResponse(Response):
    API_KEY = 3
    API_VERSION = 10
    SCHEMA = Schema(
        *_flexible(throttle=Int32, brokers=_BROKERS, cluster=_TEXT, controller=Int32, topics=_TOPICS, operations=Int32)
    )


class _MetadataStruct(RequestStruct):
    API_KEY = 3
    API_VERSION = 10
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _MetadataResponse
    SCHEMA = Schema(
        *_flexible(
            topics=CompactArray(*_flexible(id=_Uuid, name=_TEXT)), create=Boolean, of_cluster=Boolean, of_topics=Boolean
        )
    )


class _MetadataRequest(Request[_MetadataStruct]):
    API_KEY = 3

    def __init__(self, topics: Iterable[str]) -> None:
        self._topics = [(bytes(16), topic, dict[int, bytes]()) for topic in topics]

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class(self._topics, False, False, False, {})


class TopicMetadata(NamedTuple):
    error: int
    topic_id: str
    partitions: int


async def try_connection(options: Mapping[str, Any]) -> None:
    """Raises the reason why the first broker cannot be used, which aiokafka's own start only logs."""
    host, _, port = options["bootstrap_servers"][0].rpartition(":")
    security = {key: value for key, value in options.items() if key != "bootstrap_servers"}
    (await conn.create_conn(host.strip("[]"), int(port), **security)).close()


async def describe_topics(producer: AIOKafkaProducer, topics: Iterable[str]) -> dict[str, TopicMetadata]:
    """Returns each topic's metadata, from any broker that answers."""
    client = producer.client
    names = list(topics)
    nodes = [broker.nodeId for broker in client.cluster.brokers()]
    random.shuffle(nodes)
    if not nodes:
        raise NodeNotReadyError("no broker is known")
    for node in nodes[1:]:
        with suppress(KafkaError, TimeoutError):
            return await asyncio.wait_for(_describe_at(client, node, names), BROKER_SECONDS)
    return await _describe_at(client, nodes[0], names)


async def _describe_at(client: Any, node: int, topics: list[str]) -> dict[str, TopicMetadata]:
    """Asks for the topics' ids too, which reveal a recreated topic. aiokafka's own request omits them."""
    try:
        found = (await client.send(node, _MetadataRequest(topics))).topics
    except NotImplementedError:  # Before Kafka 2.8, topics had no ids.
        found = (await client.send(node, MetadataRequest(topics, False))).topics
        return {name: TopicMetadata(error, "", len(partitions)) for error, name, _, partitions in found}
    return {
        name: TopicMetadata(error, topic_id.hex(), len(partitions))
        for error, name, topic_id, _, partitions, *_ in found
    }
