"""Settings of the running service. None of them changes a number."""

import re
from typing import Literal

from filters.base import require, require_positive
from monitor.settings.core import Section
from monitor.settings.feeds import Feed

_TOPIC = re.compile(r"[A-Za-z0-9._-]{1,200}")


def _require_topic(key: str, name: str) -> None:
    require(bool(_TOPIC.fullmatch(name)), key, name, "1 to 200 letters, digits, dots, hyphens or underscores")


def _require_url(key: str, url: str | None) -> None:
    """The message leaves the URL out, since it may hold a password."""
    if url is not None and not re.fullmatch(r"https?://[^\s/@]+(/\S*)?", url):
        raise ValueError(f"{key} must be an http or https URL, with no user or password in it")


class Topics(Section, frozen=True, kw_only=True):
    """Where `publish` sends each kind of event. Unset: the prefix, a hyphen and the key. Names may repeat."""

    defaults: str | None = None
    spreads: str | None = None
    index: str | None = None
    positions: str | None = None

    def __post_init__(self) -> None:
        for key in self.__struct_fields__:
            if (name := getattr(self, key)) is not None:
                _require_topic(key, name)


class KafkaSettings(Section, frozen=True, kw_only=True):
    prefix: str = "aftershock"
    topics: Topics = Topics()
    more_topics: tuple[str, ...] = ()
    """Read like the others, and never written."""
    feeds: dict[str, Feed] = {}
    """More topics, whose records have fields of their own."""
    registry_url: str | None = None
    registry_username: str | None = None
    registry_password: str | None = None
    spread_partitions: int = 4
    risk_partitions: int = 12
    replication: int | None = None
    """Unset: 3, or the number of brokers if that is less."""
    session_seconds: float = 8.0
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] | None = None
    """Unset: SASL_SSL with a login, SSL with a certificate or an authority, and otherwise PLAINTEXT."""
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] = "PLAIN"
    username: str | None = None
    password: str | None = None
    oauth_token_url: str | None = None
    """It is asked with `username` and `password` as the client's id and secret."""
    oauth_token_file: str | None = None
    oauth_scope: str | None = None
    oauth_extensions: dict[str, str] = {}
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    key_password: str | None = None

    def __post_init__(self) -> None:
        _require_topic("prefix", self.prefix)
        for name in self.more_topics:
            _require_topic("more_topics", name)
        for name in self.feeds:
            _require_topic("feeds", name)
            if name in self.written:
                raise ValueError(
                    f"feeds.{name} is also in `topics`, and `publish` writes events in their own form there"
                )
        _require_url("registry_url", self.registry_url)
        for key in ("spread_partitions", "risk_partitions", "replication", "session_seconds"):
            if (value := getattr(self, key)) is not None:
                require_positive(key, value)
        token_sources = sum(map(bool, (self.oauth_token_url, self.oauth_token_file)))
        if token_sources != (self.sasl_mechanism == "OAUTHBEARER"):
            raise ValueError('sasl_mechanism = "OAUTHBEARER" goes with one of oauth_token_url and oauth_token_file')
        _require_url("oauth_token_url", self.oauth_token_url)
        for key in ("username", "password"):
            if self.protocol.startswith("SASL") and not (getattr(self, key) or self.oauth_token_file):
                raise ValueError(f"{key} is missing, and {self.protocol} needs it: set AFTERSHOCK_KAFKA_{key.upper()}")

    @property
    def protocol(self) -> str:
        logs_in = self.username or self.oauth_token_file
        implied = "SASL_SSL" if logs_in else "SSL" if self.ca_file or self.cert_file else "PLAINTEXT"
        return self.security_protocol or implied

    def topic(self, kind: str) -> str:
        return getattr(self.topics, kind) or f"{self.prefix}-{kind}"

    @property
    def quotes_only(self) -> set[str]:
        return {self.topic("spreads")} - {self.topic("defaults"), self.topic("positions")}

    @property
    def written(self) -> tuple[str, ...]:
        """The input topics that `publish` and POST write to."""
        return tuple(dict.fromkeys(map(self.topic, Topics.__struct_fields__)))

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.written, *self.more_topics, *self.feeds]))


class HttpSettings(Section, frozen=True, kw_only=True):
    read_token: str | None = None
    write_token: str | None = None
    """It also reads."""
    body_bytes: int = 64_000_000

    def __post_init__(self) -> None:
        require_positive("body_bytes", self.body_bytes)
        if self.read_token and self.read_token == self.write_token:
            raise ValueError("read_token must differ from write_token")


class RetentionSettings(Section, frozen=True, kw_only=True):
    """Every snapshot is kept for `all_minutes`, then one each `step_minutes` for `step_days`, then one a day."""

    all_minutes: float = 5.0
    step_minutes: float = 15.0
    step_days: float = 7.0

    def __post_init__(self) -> None:
        for key in self.__struct_fields__:
            require(0 < getattr(self, key) <= 100_000, key, getattr(self, key), "above 0 and at most 100,000")


class WorkerSettings(Section, frozen=True, kw_only=True):
    commit_seconds: float = 0.5
    """The longest that a quote waits for its commit. A default does not wait."""
    tick_seconds: float = 60.0
    stall_seconds: float = 60.0
    log_format: Literal["json", "text"] | None = None
    """Unset: text on a terminal, and otherwise JSON."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    def __post_init__(self) -> None:
        for key in ("commit_seconds", "tick_seconds", "stall_seconds"):
            require_positive(key, getattr(self, key))
