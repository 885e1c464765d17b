"""Reading settings from TOML and `AFTERSHOCK_*` variables, and their stored form."""

import copy
import difflib
import hashlib
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import tomli_w

from filters.base import Parameters
from filters.registry import MODEL_NAMES, filter_class
from monitor.domain.errors import InputError
from monitor.domain.portfolio import MAIN
from monitor.settings.alerts import check_limits
from monitor.settings.core import CoreSettings
from monitor.settings.document import Settings
from monitor.settings.stresses import StressTerms
from monitor.settings.variables import apply_variables

Table = TypeVar("Table")


def load_settings(path: Path | str | None = None, environment: Mapping[str, str] | None = None) -> Settings:
    """The file's settings, if there is one, overridden by variables such as `AFTERSHOCK_RISK__LGD_CYCLE`."""
    document = _read_toml(Path(path)) if path is not None else {}
    apply_variables(document, os.environ if environment is None else environment)
    if isinstance(names := document.get("names"), dict) and isinstance(names.get("aliases"), str):
        from monitor.readers.meanings.lookups import read_aliases

        names["aliases"] = read_aliases(Path(path or "").parent / names["aliases"])
    try:
        return settings_from(document)
    except InputError as error:
        raise InputError(f"{path}: {error}" if path is not None else f"settings: {error}") from None


def settings_from(document: Mapping[str, Any]) -> Settings:
    """Check a document shaped like the settings file."""
    document = copy.deepcopy(dict(document))
    if isinstance(document.get("start"), datetime):
        document["start"] = document["start"].date()
    if isinstance(scenarios := document.get("scenarios"), dict):
        for name, table in scenarios.items():  # One by one, or an error would not name its scenario.
            _convert(table, StressTerms, f"scenarios.{name}")
    settings = _convert(document, Settings, "")
    if settings.models is not None:
        model_parameters(settings.models, "models")
    for key in ("priors", "scores"):
        for model in getattr(settings.averaging, key):
            if model not in MODEL_NAMES:
                raise InputError(f"averaging.{key}.{model}: {_unknown('model', model, MODEL_NAMES)}")
    _check_markets(settings)
    check_limits(settings.limits, settings)
    return settings


def model_parameters(tables: Mapping[str, Mapping[str, Any]], place: str = "models") -> dict[str, Parameters]:
    if not tables:
        raise InputError(f"{place}: name at least one model, or leave the table out for the default set")
    for model in tables:
        if model not in MODEL_NAMES:
            raise InputError(f"{place}.{model}: {_unknown('model', model, MODEL_NAMES)}")
    return {
        model: _convert(tables[model], filter_class(model).parameters_type, f"{place}.{model}")
        for model in MODEL_NAMES
        if model in tables
    }


def settings_text(settings: CoreSettings) -> str:
    """The settings that decide the numbers, defaults included, as TOML that `settings_from_text` reads back."""
    core = {field: getattr(settings, field) for field in CoreSettings.__struct_fields__}
    return tomli_w.dumps(_without_unset(msgspec.to_builtins(core, builtin_types=(date,), str_keys=True)))


def settings_from_text(text: str) -> Settings:
    return settings_from(tomllib.loads(text))


def settings_version(settings: CoreSettings) -> str:
    return hashlib.sha256(settings_text(settings).encode()).hexdigest()[:16]


def _without_unset(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_unset(item) for key, item in value.items() if item is not None}
    return [_without_unset(item) for item in value] if isinstance(value, list | tuple) else value


def _check_markets(settings: Settings) -> None:
    owners: dict[str, str] = {}
    for market, table in settings.markets.items():
        if market == MAIN:
            raise InputError(f"markets.{MAIN}: the main market takes its settings from the top level")
        if table.models is not None:
            model_parameters(table.models, f"markets.{market}.models")
        for book in table.books:
            if owners.setdefault(book, market) != market:
                raise InputError(f"markets.{market}.books: {book!r} is also in market {owners[book]!r}")


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        return tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None


def _convert(table: Mapping[str, Any], kind: type[Table], place: str) -> Table:
    try:
        return msgspec.convert(table, kind, str_keys=True)
    except msgspec.ValidationError as error:
        cause, _, inner = str(error).partition(" - at `")
        where = (place + re.sub(r"^.*\$|`$", "", inner)).lstrip(".")
        if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", cause):
            known = _keys_at(kind, where.removeprefix(place))
            raise InputError(f"{where}.{unknown[1]}: {_unknown('key', unknown[1], known)}".lstrip(".")) from None
        own_message = error.__cause__ is not None
        raise InputError(f"{where}{'.' if own_message else ': '}{cause}".lstrip(".: ")) from None


def _keys_at(kind: Any, path: str) -> tuple[str, ...]:
    for key in filter(None, path.split(".")):
        fields = msgspec.structs.fields(kind) if hasattr(kind, "__struct_fields__") else ()
        kind = next((field.type for field in fields if field.name == key), None)
    return getattr(kind, "__struct_fields__", ())


def _unknown(what: str, name: str, known: Collection[str]) -> str:
    if close := difflib.get_close_matches(name, known, n=1):
        return f"unknown {what}; did you mean {close[0]}?"
    return f"unknown {what}" + (f"; known are {', '.join(known)}" if known else "")
