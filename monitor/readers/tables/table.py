"""A table whose columns are found by the field that they hold."""

import operator
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import compress, filterfalse, islice
from pathlib import Path

import numpy as np

from filters.numerics.arrays import Flags, Floats
from monitor.domain.errors import InputError
from monitor.readers.account import Account, shorten, some
from monitor.readers.fields import SPELLINGS
from monitor.readers.formats.cells import Cell, cell_text, filled, is_missing
from monitor.readers.options import FileOptions, Rule
from monitor.readers.tables.dates import EVENT_PIVOT, parse_dates
from monitor.readers.tables.headers import header_key
from monitor.readers.tables.layout import Body
from monitor.readers.tables.numbers import AmbiguousColumnError, Numbers, parse_numbers, shown_mark

_COMPARISONS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
_IN_MANY_KINDS_OF_FILE = ("name", "cert", "sector", "time", "recovery", "lgd", "currency", "type")
"""A `--column` for one of these that names no file may be meant for another file of the command."""


class Table:
    """Rows under a header. Rows and columns are numbered from 0.

    A `fault` marks one row as bad and lets the reading go on; a `refusal` is an error for the whole file.
    """

    def __init__(self, body: Body, options: FileOptions, account: Account, *, usual_mark: str | None) -> None:
        self.headers = body.headers
        self.above = body.above
        self.rows = body.rows
        self.lines = body.lines
        self.options = options
        self.account = account
        self.note = account.note
        self.keys = [header_key(header) for header in self.headers]
        self.faults = {line: f"{account.position_word} {line}: {cause}" for line, cause in body.broken.items()}
        """The first thing wrong with each bad row, by line."""
        self._usual_mark = usual_mark
        if "name" in options.column and options.column["name"].value == "#row":
            self.add_column("#row", (f"{account.position_word} {line}" for line in self.lines))

    def __len__(self) -> int:
        return len(self.rows)

    def label(self, column: int) -> str:
        return self.headers[column] or f"#{column + 1}"

    def column_called(self, text: str) -> int | None:
        """The column that a user means by a header or by `#NUMBER`, or None."""
        if re.fullmatch(r"#\d+", text):
            return int(text[1:]) - 1 if 0 < int(text[1:]) <= len(self.headers) else None
        if text in self.headers:
            return self.headers.index(text)
        folded = [header.casefold() for header in self.headers]
        if text.casefold() in folded:
            return folded.index(text.casefold())
        return self.keys.index(key) if (key := header_key(text)) and self.keys.count(key) == 1 else None

    def add_column(self, header: str, cells: Iterable[Cell]) -> int:
        """Add a column on the right, and give its number."""
        for row, cell in zip(self.rows, cells, strict=True):
            row.insert(len(self.headers), cell)
        self.headers.append(header)
        self.keys.append(header_key(header))
        return len(self.headers) - 1

    def has(self, *fields: str) -> bool:
        return bool(self.candidates(*fields))

    def columns_like(self, pattern: str) -> list[int]:
        """The columns in whose header's key the pattern is found."""
        return [column for column, key in enumerate(self.keys) if re.search(pattern, key)]

    def title(self) -> str:
        """What the file's name, its sheet's name and the rows over the header say."""
        return " ".join([Path(self.account.file).name, self.account.form.get("sheet", ""), *map(" ".join, self.above)])

    def candidates(self, *fields: str) -> list[int]:
        """The columns that could hold any of the fields, best first."""
        return list(dict.fromkeys(column for field in fields for column in self._candidates(field)))

    def _candidates(self, field: str) -> list[int]:
        if rule := self.options.column.get(field):
            column = self.column_called(rule.value)
            if column is not None or not rule.value:
                return [] if column is None else [column]
        taken = {self.column_called(rule.value) for rule in self.options.column.values() if rule.value}
        ranks = {key: rank for rank, key in enumerate(SPELLINGS[field])}
        found = [column for column, key in enumerate(self.keys) if key in ranks and column not in taken]
        return sorted(found, key=lambda column: ranks[self.keys[column]])

    def find(self, *fields: str) -> int | None:
        return next(iter(self.candidates(*fields)), None)

    def require(self, field: str, prefer: int | None = None) -> int:
        """Like `use`, but refuses a table without such a column."""
        if (column := self.use(field, prefer)) is None:
            raise self.missing(field)
        return column

    def use(self, field: str, prefer: int | None = None) -> int | None:
        """Like `find`, but checks the choice and notes it in the account. `prefer` wins if it is a candidate."""
        rule = self.options.column.get(field)
        if rule and rule.value and self.column_called(rule.value) is None:
            is_mistake = rule.scoped or field not in _IN_MANY_KINDS_OF_FILE
            self._report_absent(f"--column {field}={rule.value}", rule.value, is_mistake)
        found = self.candidates(field)
        if not found:
            return None
        column = prefer if prefer is not None and prefer in found else found[0]
        twins = [other for other in found if other != column and self.keys[other] == self.keys[column]]
        if twins and column != prefer:
            both = " and ".join(f"#{each + 1} {self.headers[each]!r}" for each in (column, twins[0]))
            raise self.account.refusal(f"columns {both} could each be {field}; pass --column '{field}=#NUMBER'")
        if len(found) > 1 and self.keys[column] != field and field != "currency":
            others = some(repr(self.headers[other]) for other in found if other != column)
            self.account.note(f"{field} is column {self.headers[column]!r}, not {others}; --column {field}=... chooses")
        self.account.columns[field] = self.label(column)
        return column

    def missing(self, field: str, other_way: str = "") -> InputError:
        """The error for a field that has no column. `other_way` is a remedy to offer besides `--column`."""
        headers = some(map(repr, map(shorten, self.headers)), 30)
        seen = f"among {headers}" if any(self.headers) else "as it has no header"
        way = f"name it with --column {field}=HEADER or --column '{field}=#NUMBER'"
        return self.account.refusal(f"found no {field} column {seen}; {way}{other_way and ', or '}{other_way}")

    def _report_absent(self, flag: str, header: str, is_mistake: bool) -> None:
        """Answer a flag that names an absent column: with an error if that `is_mistake`, or else with a note."""
        if is_mistake:
            raise self.account.refusal(f"{flag}: there is no column {header!r} in {some(map(repr, self.headers), 30)}")
        self.note(f"{flag} does not apply: there is no column {header!r}")

    def cells(self, column: int) -> list[Cell]:
        return [row[column] for row in self.rows]

    def texts(self, column: int) -> list[str]:
        return [cell.strip() if isinstance(cell, str) else cell_text(cell) for cell in self.cells(column)]

    def sample(self, column: int, most: int = 50) -> list[str]:
        """The column's first `most` values that are not missing, as text."""
        texts = (cell_text(row[column]) for row in self.rows if row[column] != "")
        return list(islice(filterfalse(is_missing, texts), most))

    def distinct(self, column: int) -> set[str]:
        return set(filterfalse(is_missing, set(self.texts(column))))

    def labels(self, field: str, default: str = "") -> list[str]:
        """Each row's text for a field. A row that has none takes the value of `--set`, or else `default`."""
        column = self.use(field)
        default = self.options.set.get(field, default)
        if column is None:
            return [default] * len(self)
        texts = self.texts(column)
        kept = {"NA", *filterfalse(is_missing, set(texts))}  # NA: North America
        return [text if text in kept else default for text in texts]

    def numbers(self, column: int) -> Numbers:
        """The column parsed as numbers. It is for the caller to mark the bad rows."""
        try:
            return parse_numbers(self.cells(column), self.options.decimal, lambda: self._shown_mark, self._usual_mark)
        except AmbiguousColumnError as error:
            raise self.refusal(error.row, column, str(error)) from None

    @cached_property
    def _shown_mark(self) -> str | None:
        return shown_mark(cell for row in self.rows[:10_000] for cell in row)

    def instants(self, column: int, texts: list[str] | None = None, pivot: int = EVENT_PIVOT) -> list[int | None]:
        """Each row's instant or None, from the column or from `texts` in its place. Marks the bad rows."""
        try:
            dates = parse_dates(texts or self.texts(column), self.options.dates, self.headers[column], pivot)
        except AmbiguousColumnError as error:
            raise self.refusal(error.row, column, str(error)) from None
        if dates.order:
            self.account.form["dates"] = dates.order
        if dates.epoch:
            self.account.note(f"numbers in column {self.label(column)!r} were read as days since {dates.epoch}")
        self.fault_all(column, dates.bad)
        return dates.instants

    def place(self, row: int, column: int | None) -> str:
        line = f"{self.account.position_word} {self.lines[row]}"
        return line if column is None else f"{line}, column {self.label(column)!r}"

    def refusal(self, row: int, column: int | None, cause: str) -> InputError:
        return self.account.refusal(f"{self.place(row, column)}: {cause}")

    def fault(self, row: int, column: int | None, cause: str) -> None:
        self.faults.setdefault(self.lines[row], f"{self.place(row, column)}: {cause}")

    def fault_all(self, column: int | None, causes: dict[int, str]) -> None:
        for row, cause in causes.items():
            self.fault(row, column, cause)

    def fault_where(self, is_bad: Flags, column: int | None, cause: str) -> None:
        self.fault_all(column, dict.fromkeys(np.flatnonzero(is_bad).tolist(), cause))

    def optional(self, read: Callable[[], Floats], absent: float = np.nan) -> Floats:
        """The values that `read` gives for a field that a row can do without. A bad cell is `absent`, with a note."""
        faults = self.faults
        self.faults = {}
        values = read()
        if self.faults:
            values[np.isin(self.lines, list(self.faults))] = absent
            first, *others = sorted(self.faults)
            more = f"; so too on {self.account.position_word} {some(others)}" * bool(others)
            self.account.note(f"{self.faults[first]}; the row was kept without that cell{more}")
        self.faults = faults
        return values

    def refuse_faults(self) -> None:
        """Raise an error that names the bad rows, if there are any."""
        if self.faults:
            first, *others = sorted(self.faults)
            more = f" (also bad: {self.account.position_word}{'s' * (len(others) > 1)} {some(others)})"
            raise self.account.refusal(self.faults[first] + more * bool(others))

    def record(self, row: int) -> str:
        return ",".join(map(cell_text, self.rows[row]))

    def drop(self, rows: Iterable[int], cause: str) -> None:
        """Remove rows and their faults, and enter them in the account as left out for this cause."""
        if not (dropped := sorted(rows)):
            return
        lines = [self.lines[row] for row in dropped]
        self.account.leave_out(cause, lines, ",".join(filled(self.rows[dropped[0]])))
        kept = (~np.isin(np.arange(len(self)), dropped)).tolist()
        self.faults = {line: self.faults[line] for line in self.faults.keys() - set(lines)}
        self.rows = list(compress(self.rows, kept))
        self.lines = list(compress(self.lines, kept))

    def apply_filters(self) -> None:
        """Drop the rows that fail a `--where`; several `=` on one column are alternatives. Bad rows stay."""
        groups: dict[tuple[str, str], list[Rule]] = {}
        for rule in self.options.where:
            groups.setdefault((rule.subject, rule.operator), []).append(rule)
        for (subject, sign), rules in groups.items():
            flag = "--where " + ", ".join(f"{subject}{sign}{rule.value}" for rule in rules)
            column = self.column_called(subject)
            if column is None and subject in SPELLINGS:
                column = self.find(subject)
            if column is None:
                self._report_absent(flag, subject, any(rule.scoped for rule in rules))
                continue
            passes = self._passes(column, sign, [rule.value for rule in rules])
            self.drop((row for row, ok in enumerate(passes) if not ok and self.lines[row] not in self.faults), flag)

    def _passes(self, column: int, sign: str, values: list[str]) -> Sequence[bool]:
        if sign not in _COMPARISONS:
            wanted = {value.casefold() for value in values}
            return [(text.casefold() in wanted) == (sign == "=") for text in self.texts(column)]
        try:
            bounds = [float(value) for value in values]
        except ValueError:
            raise self.account.refusal(f"--where with {sign} needs a number, not {some(map(repr, values))}") from None
        numbers = self.numbers(column)
        for row, cause in numbers.bad.items():  # Words under the table fail the test. A mistyped number is a fault.
            if not re.search(r"[^\W\d]{3}", str(self.rows[row][column])):
                self.fault(row, column, cause)
        return np.all([_COMPARISONS[sign](numbers.values, bound) for bound in bounds], axis=0).tolist()
