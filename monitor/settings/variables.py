"""Settings from `AFTERSHOCK_*` environment variables."""

import difflib
import logging
import re
import tomllib
from collections.abc import Mapping
from typing import Any

import msgspec

from monitor.domain.errors import InputError
from monitor.settings.document import Settings

log = logging.getLogger(__name__)

PREFIX = "AFTERSHOCK_"
FLAGS = ("config", "db", "kafka", "listen", "clock")
"""These variables stand in for flags, and click reads them."""

_SERVICE_LINK = re.compile(r"(^|_)(service_host|service_port(_\w+)?|port(_\d+_(tcp|udp|sctp)(_(proto|port|addr))?)?)$")
"""Kubernetes sets these for every service in the namespace, such as one named aftershock-worker."""


def apply_variables(document: dict[str, Any], environment: Mapping[str, str]) -> None:
    """Writes the variables' values into a document that is shaped like the settings file.

    A variable that looks like a mistyped setting is refused. Any other unknown one may be another program's, so it
    only gets a warning.
    """
    for variable, text in sorted(environment.items()):
        name = variable.removeprefix(PREFIX).lower()
        if not variable.startswith(PREFIX) or name in FLAGS or _SERVICE_LINK.search(name):
            continue
        if path := _setting_path(name):
            _override(document, variable, path, text)
        elif close := _closest(name):
            raise InputError(f"{variable}: unknown setting; did you mean {close}?")
        else:
            log.warning("%s is no setting, and is ignored", variable)


def _override(document: dict[str, Any], variable: str, path: list[str], text: str) -> None:
    table = document
    for key in path[:-1]:
        table = table.setdefault(key, {})
        if not isinstance(table, dict):
            raise InputError(f"{variable}: {key} is not a table")
    table[path[-1]] = text if _holds_text(path) else _toml_value(text)


def _closest(name: str) -> str | None:
    """The variable that has the same keys under the table whose name is most like this one's."""
    for table, keys in (name.partition(joint)[::2] for joint in ("__", "_")):
        if close := difflib.get_close_matches(table, Settings.__struct_fields__, n=1, cutoff=0.8):
            return PREFIX + "__".join(filter(None, [close[0], keys.lstrip("_")])).upper()
    return None


def _setting_path(name: str) -> list[str] | None:
    """Tables and keys are joined by two underscores; one is enough after the first table."""
    for section in Settings.__struct_fields__:
        if name == section:
            return [section]
        if name.startswith(f"{section}_"):
            return [section, *name.removeprefix(section).lstrip("_").split("__")]
    return None


def _holds_text(path: list[str]) -> bool:
    """So that a password of digits stays a password."""
    kind: Any = Settings
    for key in path:
        if not (isinstance(kind, type) and issubclass(kind, msgspec.Struct)):
            return False
        kind = next((field.type for field in msgspec.structs.fields(kind) if field.name == key), None)
    return bool(kind in (str, str | None))


def _toml_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
