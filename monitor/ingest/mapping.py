"""From a feed's own fields, words and units to those of events."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from monitor.ingest.spellings import Fields, as_number, as_time, in_lower_case
from monitor.settings.feeds import FIELD_NAMES, UNITS, Feed


class RowColumns:
    """Rows, from which the values at a path can be taken all at once."""

    def __init__(self, rows: Sequence[Fields]) -> None:
        self._rows = rows
        self._spellings = defaultdict(list)
        for key in set[str]().union(*rows):
            self._spellings[key.lower()].append(key)

    def __len__(self) -> int:
        return len(self._rows)

    def has(self, key: str) -> bool:
        return key in self._spellings

    def at(self, path: str) -> list[Any]:
        """The value at a path in each row, or None. The list is empty if no row has the path."""
        if keys := self._spellings.get(path.lower()):
            if len(keys) > 1 or "." in path:
                return [_at(row, path) for row in self._rows]
            return [row.get(keys[0]) for row in self._rows]
        first, dot, rest = path.partition(".")
        if not dot:
            return []
        return RowColumns([inner if isinstance(inner, dict) else {} for inner in self.at(first)]).at(rest)


class FeedMap:
    """A feed's table in the settings, ready to be applied to its records."""

    def __init__(self, feed: Feed) -> None:
        self.ignores_deletes = feed.ignore_deletes
        self._constants = feed.constants
        self._paths = {field: path for field, path in feed.fields.items() if field not in feed.constants}
        taken = {name.lower() for name in (*feed.ignore, *feed.fields, *feed.fields.values())}
        self._unmapped = FIELD_NAMES - taken
        self._codes = {field: {_code(word): to for word, to in words.items()} for field, words in feed.codes.items()}
        self._units = {
            field: _in_unit(field, unit) for field, unit in feed.units.items() if field not in feed.constants
        }
        self.time_unit = UNITS["time"][feed.units["time"]] if "time" in self._units else None
        """In microseconds, if the table gives one."""
        self._where = {
            path: set(map(_code, wanted if isinstance(wanted, tuple) else [wanted]))
            for path, wanted in feed.where.items()
        }

    def wants(self, row: Mapping[str, Any], *, is_whole: bool) -> bool:
        """Whether the row passes `where`. Raises ValueError if it `is_whole` and lacks a field that is asked about."""
        found = {path: _at(row, path) for path in self._where}
        if any(value is not None and _code(value) not in self._where[path] for path, value in found.items()):
            return False
        for path, value in found.items():
            if value is None and is_whole:
                raise ValueError(f"{path} is missing, and the feed's `where` asks about it")
        return True

    def fields(self, row: Mapping[str, Any]) -> Fields:
        """The row's values under the events' names and in their units. Raises ValueError for a bad one."""
        fields = {name: value for name, value in in_lower_case(row).items() if name in self._unmapped}
        for field, path in self._paths.items():
            fields[field] = _at(row, path)
        for field, meanings in self._codes.items():
            fields[field] = meanings.get(_code(value := fields.get(field)), value)
        for field, convert in self._units.items():
            if (value := fields.get(field)) is not None:
                try:
                    fields[field] = convert(value)
                except ValueError as error:
                    raise ValueError(f"{field}: {error}") from None
        return fields | self._constants

    def column(self, rows: RowColumns, field: str) -> list[Any]:
        """An event's field in each row, in the feed's own words and units. It is empty if no row has the field."""
        if field in self._constants:
            return [self._constants[field]] * len(rows)
        path = field if field in self._unmapped else self._paths.get(field)
        found = [] if path is None else rows.at(path)
        return [None] * len(rows) if not found and field in self._codes else found

    def where_columns(self, rows: RowColumns) -> list[list[Any]]:
        return [rows.at(path) for path in self._where]

    def converter(self, field: str, *, in_units: bool = True) -> Callable[[Any], Any] | None:
        """What `fields` does to a value of the field's `column`, if it does anything."""
        meanings = None if field in self._constants else self._codes.get(field)
        convert = self._units.get(field) if in_units else None
        if meanings is None:
            return convert
        return lambda value: (convert or (lambda same: same))(meanings.get(_code(value), value))


def _code(value: Any) -> str:
    return str(value).strip().lower()


def _at(row: Mapping[str, Any], path: str) -> Any:
    """The value at a path in any letter case, or None."""
    if path in row:
        return row[path]
    if (value := in_lower_case(row).get(path.lower())) is not None or "." not in path:
        return value
    first, _, rest = path.partition(".")
    inner = _at(row, first)
    return _at(inner, rest) if isinstance(inner, dict) else None


def _in_unit(field: str, unit: str) -> Callable[[Any], Any]:
    size = UNITS[field][unit]
    if field in ("time", "maturity"):
        return partial(as_time, microseconds=size)

    def scaled(value: Any) -> Any:
        if type(number := value if type(value) is float else as_number(value)) not in (int, float):
            return number
        digits = f"{number * size:.15g}"  # So that 0.0123 becomes 123 bp, and not 123.00000000000001.
        return f"{digits}m" if field == "tenor" else float(digits)

    return scaled
