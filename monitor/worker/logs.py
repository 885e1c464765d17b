"""Structured logs on standard error: JSON for collectors, plain text on a terminal."""

import json
import logging
import sys
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

REPEAT_SECONDS = 10.0
SHORTEST_SECRET = 6
"""Masking a shorter one would garble ordinary words, and so give it away. No secret is logged on purpose."""

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}
_OURS = ("monitor", "storage", "filters")
_ROUTINE = ("because it is rebalancing", "GroupCoordinatorNotAvailableError")
"""The Kafka client calls these failures, though every join has them."""


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool, secrets: Iterable[str | None]) -> None:
        super().__init__()
        self._as_json = as_json
        self._secrets = [secret for secret in secrets if secret and len(secret) >= SHORTEST_SECRET]

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        level = record.levelname.lower()
        message = self._masked(record.getMessage())
        fields = {key: self._masked(value) for key, value in vars(record).items() if key not in _STANDARD}
        trace = self._masked(self.formatException(record.exc_info)) if record.exc_info else ""
        if self._as_json:
            entry = {"time": time, "level": level, "logger": record.name, "message": message, **fields}
            return json.dumps(entry | {"traceback": trace} if trace else entry, default=str)
        details = "".join(f" {key}={json.dumps(value, default=str)}" for key, value in fields.items())
        return f"{time} {level:7} {message}{details}\n{trace}".rstrip()

    def _masked(self, value: Any) -> Any:
        if isinstance(value, str):
            for secret in self._secrets:
                value = value.replace(secret, "***")
        return value


class _Repeats(logging.Filter):
    """While a broker is down, its client logs every attempt to reach it, many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.startswith(_OURS):
            return True
        if any(words in record.getMessage() for words in _ROUTINE):
            return False
        place = record.pathname, record.lineno
        if record.created - self._last.get(place, 0.0) < REPEAT_SECONDS:
            return False
        self._last[place] = record.created
        return True


def configure_logging(form: str | None = None, level: str = "info", secrets: Iterable[str | None] = ()) -> None:
    """Sends logs to standard error, with `secrets` masked. `form` is "json", "text", or None for text on a terminal.

    Libraries stay at warnings whatever the level: their debug logs hold requests, credentials included.
    """
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(form == "json" or (form is None and not sys.stderr.isatty()), secrets))
    handler.addFilter(_Repeats())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in _OURS:
        logging.getLogger(name).setLevel(level.upper())
