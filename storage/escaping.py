"""Any text in a PostgreSQL database whose encoding lacks some characters, such as LATIN1.

A character that the encoding lacks is stored as its code point, so "Česká" becomes "{U+010C}eská", and is put back
on reading. JSON uses its own escapes. Both happen in the driver, so they hold for every table and query.
"""

import json
import re
from typing import Any

import psycopg
from psycopg.abc import Buffer
from psycopg.adapt import Dumper, Loader
from psycopg.types.json import set_json_dumps

from storage.backend import to_json

_TO_CHECK = re.compile(r"[^\x00-\x7f]|\{(?=U\+)")
_ESCAPE = re.compile(r"\{U\+((?:10|[0-9A-F])?[0-9A-F]{4})\}")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")


def escaped(text: str, encoding: str) -> str:
    """Returns the text in characters that Python's codec `encoding` has.

    >>> escaped("Česká {U+", "latin-1")
    '{U+010C}eská {U+007B}U+'
    """

    def stored(found: re.Match[str]) -> str:
        character = found[0]
        fits = character != "{" and character.encode(encoding, "ignore").decode(encoding) == character
        return character if fits else f"{{U+{ord(character):04X}}}"

    return _TO_CHECK.sub(stored, text)


def unescaped(stored: str) -> str:
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), stored)


def ascii_json(value: Any) -> str:
    return _NOT_ASCII.sub(lambda found: json.dumps(found[0])[1:-1], to_json(value))


def escape_text(connection: psycopg.Connection[Any], encoding: str) -> None:
    """Makes a connection, which itself speaks UTF-8, escape the text that a server with this encoding lacks."""

    class EscapingDumper(Dumper):
        def dump(self, obj: str) -> bytes:
            return escaped(obj, encoding).encode()

    connection.adapters.register_dumper(str, EscapingDumper)
    set_json_dumps(ascii_json, connection)
    for kind in ("text", "varchar"):
        connection.adapters.register_loader(kind, _UnescapingLoader)


class _UnescapingLoader(Loader):
    def load(self, data: Buffer) -> str:
        return unescaped(bytes(data).decode())
