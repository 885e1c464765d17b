"""Looking up schemas in a registry that speaks Confluent's API."""

from collections.abc import Iterable
from urllib.parse import quote

import aiohttp
import msgspec
from yarl import URL

from monitor.ingest.framing import RecordSchema, UnusableSchema, record_schema, require_avro
from monitor.settings.service import KafkaSettings
from monitor.streaming.cluster import https_context

ANSWER_SECONDS = 5.0
NOT_FOUND_CODES = (40401, 40402, 40403)
"""The registry's own word that it lacks a subject, a version or a schema. A proxy's bare 404 says no such thing."""
LARGEST_ID = 2**31 - 1


class RegistryAway(Exception):
    """The registry has given no verdict. Trying again may help."""


class _NotRegistered(Exception):
    pass


class _Reference(msgspec.Struct, frozen=True):
    subject: str
    version: int


class _Registered(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str = "AVRO"
    references: list[_Reference] | None = None


class _RegistryError(msgspec.Struct):
    error_code: int = 0


class SchemaRegistry:
    """Keeps each schema that it has found, since an id never changes its meaning."""

    def __init__(self, settings: KafkaSettings) -> None:
        require_avro()
        self._url = str(settings.registry_url).rstrip("/")
        self._tls = https_context(settings)
        self._headers = {}
        if settings.registry_username is not None:
            login = aiohttp.BasicAuth(settings.registry_username, settings.registry_password or "", "utf-8")
            self._headers[aiohttp.hdrs.AUTHORIZATION] = login.encode()
        self._known: dict[int, RecordSchema] = {}

    async def schemas(self, ids: Iterable[int]) -> dict[int, RecordSchema]:
        """Returns the schema of each id. Raises `RegistryAway`."""
        return {schema_id: self._known.get(schema_id) or await self._look_up(schema_id) for schema_id in ids}

    async def _look_up(self, schema_id: int) -> RecordSchema:
        unknown = UnusableSchema(f"the registry has no schema {schema_id}, or lacks one that it refers to")
        if schema_id > LARGEST_ID:
            return unknown
        timeout = aiohttp.ClientTimeout(ANSWER_SECONDS)
        try:
            async with aiohttp.ClientSession(headers=self._headers, timeout=timeout, trust_env=True) as session:
                found = await self._get(session, f"schemas/ids/{schema_id}")
                texts = await self._texts(session, found, set()) if found.schema_type == "AVRO" else []
        except _NotRegistered:
            return unknown
        except (aiohttp.ClientError, TimeoutError, msgspec.DecodeError) as error:
            raise RegistryAway(f"{self._url} gives no schema {schema_id}: {str(error) or 'no answer'}") from None
        self._known[schema_id] = record_schema(schema_id, found.schema_type, texts)
        return self._known[schema_id]

    async def _texts(self, session: aiohttp.ClientSession, found: _Registered, seen: set[_Reference]) -> list[str]:
        """Returns the texts of a schema and of all that it refers to, each after those that it needs."""
        texts = []
        for reference in found.references or ():
            if reference not in seen:
                seen.add(reference)
                path = f"subjects/{quote(reference.subject, safe='')}/versions/{reference.version}?deleted=true"
                texts += await self._texts(session, await self._get(session, path), seen)
        return [*texts, found.schema]

    async def _get(self, session: aiohttp.ClientSession, path: str) -> _Registered:
        async with session.get(URL(f"{self._url}/{path}", encoded=True), ssl=self._tls) as answer:
            body = await answer.read()
        if answer.status == 200:
            return msgspec.json.decode(body, type=_Registered)
        is_verdict = answer.status == 404 and body.lstrip().startswith(b"{")
        if is_verdict and msgspec.json.decode(body, type=_RegistryError).error_code in NOT_FOUND_CODES:
            raise _NotRegistered
        raise RegistryAway(f"{self._url} answers {answer.status} {answer.reason}")
