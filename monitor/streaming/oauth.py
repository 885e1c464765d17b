"""Tokens for SASL OAUTHBEARER: from an identity provider by the client credentials grant, or from a file."""

import asyncio
import ssl
import time
from pathlib import Path
from urllib.parse import quote_plus

import aiohttp
import msgspec
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from monitor.settings.service import KafkaSettings

ANSWER_SECONDS = 5.0
SHARE_OF_LIFE_USED = 0.5
"""A session ends when its token does, so none starts on an old token."""


class NoToken(KafkaConnectionError):
    """No token can be had just now. aiokafka takes it as a failed connection, and tries again."""


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = 0.0


class TokenSource(AbstractTokenProvider):
    """Gives aiokafka a token for each login. Any event loop may use it."""

    def __init__(self, settings: KafkaSettings, tls: ssl.SSLContext) -> None:
        self._settings = settings
        self._tls = tls
        self._token = ""
        self._renew_at = 0.0

    def extensions(self) -> dict[str, str]:
        return dict(self._settings.oauth_extensions)

    async def token(self) -> str:
        """Returns a token that is good for a while yet. Raises `NoToken`."""
        if (path := self._settings.oauth_token_file) is not None:
            try:
                return (await asyncio.to_thread(Path(path).read_text)).strip()
            except (OSError, UnicodeDecodeError) as error:
                raise NoToken(f"kafka.oauth_token_file cannot be read: {error}") from None
        if time.monotonic() >= self._renew_at:
            grant = await self._ask()
            self._token = grant.access_token
            self._renew_at = time.monotonic() + SHARE_OF_LIFE_USED * grant.expires_in
        return self._token

    async def _ask(self) -> _Grant:
        settings = self._settings
        form = {"grant_type": "client_credentials"} | ({"scope": settings.oauth_scope} if settings.oauth_scope else {})
        login = aiohttp.BasicAuth(quote_plus(settings.username or ""), quote_plus(settings.password or ""))
        try:
            async with (
                aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(ANSWER_SECONDS), trust_env=True) as session,
                session.post(
                    str(settings.oauth_token_url),
                    data=form,
                    headers={aiohttp.hdrs.AUTHORIZATION: login.encode()},
                    ssl=self._tls,
                    allow_redirects=False,
                ) as answer,
            ):
                if answer.status != 200:
                    raise NoToken(f"kafka.oauth_token_url answers {answer.status} {answer.reason}")
                return msgspec.json.decode(await answer.read(), type=_Grant, strict=False)
        except (aiohttp.ClientError, TimeoutError, msgspec.DecodeError) as error:
            raise NoToken(f"kafka.oauth_token_url gives no token: {str(error) or 'no answer'}") from None
