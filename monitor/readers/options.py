"""What a user can say about files that do not explain themselves."""

import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from monitor.domain.errors import InputError
from monitor.domain.ratings import RatingTable
from monitor.readers.account import printable
from monitor.readers.fields import SPELLINGS

SHARE_UNITS = {"fraction": 1.0, "percent": 1e-2, "bp": 1e-4}
AMOUNT_UNITS = {"ones": 1.0, "thousands": 1e3, "millions": 1e6, "billions": 1e9}
FROZEN_DAYS = 20

_SHARES = ("pd", "lgd", "recovery", "spread", "upfront", "coupon", "rate")
_UNITS_OF = {"exposure": AMOUNT_UNITS} | dict.fromkeys(_SHARES, SHARE_UNITS)
_FIELD_ALIASES = {"date": "time", "bp": "spread", "coupon_bp": "coupon"}
_SETTABLE = "type time name pd lgd rating book sector tenor recovery series instrument coupon"
_CHOICES = {"dates": ("dmy", "mdy", "ymd", "1900", "1960", "1970"), "decimal": ("point", "comma")}
_SCOPED = re.compile(r"(?:([^:=<>]+):)?(.*)", re.DOTALL)
_RULE = re.compile(r"([^=<>]+?)\s*(!=|>=|<=|=|>|<)(.*)", re.DOTALL)
PER_FILE = ("column", "set", "unit", "where", "dates", "decimal", "encoding", "sheet", "fx")


class Rule(NamedTuple):
    """A flag's `NAME=VALUE`, or its comparison such as `exposure>=0`, taken apart."""

    subject: str
    operator: str
    value: str
    scoped: bool
    """Whether the flag named this file, so that a column it lacks is a mistake."""


@dataclass(frozen=True)
class FileOptions:
    """The flags that apply to one file, taken apart."""

    shared: "ReadOptions"
    column: dict[str, Rule]
    set: dict[str, str]
    unit: dict[str, str]
    where: tuple[Rule, ...]
    fx: dict[str, float]
    dates: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None


def to_standard_error(notice: str) -> None:
    print(printable(notice), file=sys.stderr)


@dataclass(frozen=True)
class ReadOptions:
    """The reading flags as they are typed. A text that starts with `FILE:` applies to that file alone.

    >>> options = ReadOptions(set=["lgd=0.6", "loans.csv:lgd=0.3"])
    >>> options.for_file("data/loans.csv").set, options.for_file("bonds.csv").set
    ({'lgd': '0.3'}, {'lgd': '0.6'})
    """

    column: Sequence[str] = ()
    set: Sequence[str] = ()
    unit: Sequence[str] = ()
    where: Sequence[str] = ()
    dates: Sequence[str] = ()
    decimal: Sequence[str] = ()
    encoding: Sequence[str] = ()
    sheet: Sequence[str] = ()
    fx: Sequence[str] = ()
    ratings: Path | str | RatingTable | None = None
    lookup: Path | str | None = None
    frozen: int = FROZEN_DAYS
    merge_bonds: bool = False
    notify: Callable[[str], None] = to_standard_error
    held: Sequence[str] = ()
    """The books' names and identifiers. Of the ways in which a row of events names an obligor, one of these wins."""

    def for_file(self, path: Path | str) -> FileOptions:
        """The flags that apply to the file at `path`. Raises InputError for a malformed one."""
        return FileOptions(
            self,
            column={_field("column", rule): rule for rule in self._rules("column", path)},
            set={_field("set", rule, _SETTABLE.split()): rule.value for rule in self._rules("set", path)},
            unit=dict(map(_unit, self._rules("unit", path))),
            where=tuple(self._rules("where", path)),
            fx={rule.subject.upper(): _rate(rule) for rule in self._rules("fx", path)},
            **{flag: self._choice(flag, path) for flag in ("dates", "decimal", "encoding", "sheet")},
        )

    def check(self, paths: Sequence[Path | str]) -> None:
        """Refuse a malformed flag, or one that is meant for none of these files."""
        for flag in PER_FILE:
            for scope, _ in self._texts(flag):
                if scope and not any(_is_scope_of(scope, path) for path in paths):
                    raise InputError(f"--{flag} {scope}:...: this command reads no file called {scope!r}")
        for path in paths:
            self.for_file(path)

    def _texts(self, flag: str) -> list[tuple[str, str]]:
        """Each use of a flag, as the file that it names (or an empty text) and the rest."""
        texts = getattr(self, flag)
        matches = map(_SCOPED.fullmatch, [texts] if isinstance(texts, str) else texts)
        return [(match[1] or "", match[2]) for match in matches if match]

    def _applying(self, flag: str, path: Path | str) -> list[tuple[bool, str]]:
        """Each use of a flag that applies to `path`, and whether it names the file. Those come last, and so win."""
        texts = [(bool(scope), text) for scope, text in self._texts(flag) if not scope or _is_scope_of(scope, path)]
        return sorted(texts, key=lambda item: item[0])

    def _rules(self, flag: str, path: Path | str) -> list[Rule]:
        rules = []
        for scoped, text in self._applying(flag, path):
            match = _RULE.fullmatch(text)
            if not match or (flag != "where" and match[2] != "="):
                raise InputError(f"--{flag} {text!r}: write it as [FILE:]NAME=VALUE")
            rules.append(Rule(match[1].strip(), match[2], match[3].strip(), scoped))
        return rules

    def _choice(self, flag: str, path: Path | str) -> str | None:
        texts = [text for _, text in self._applying(flag, path)]
        if texts and flag in _CHOICES and texts[-1] not in _CHOICES[flag]:
            raise InputError(f"--{flag} {texts[-1]!r}: choose from {', '.join(_CHOICES[flag])}")
        return texts[-1] if texts else None


def _is_scope_of(scope: str, path: Path | str) -> bool:
    """Whether a flag's `FILE:` is the end of `path`."""
    return Path(path).parts[-len(Path(scope).parts) :] == Path(scope).parts


def _field(flag: str, rule: Rule, allowed: Sequence[str] = tuple(SPELLINGS)) -> str:
    """The field that a flag is about. Raises InputError for one that is not `allowed`."""
    if (name := _FIELD_ALIASES.get(rule.subject.lower(), rule.subject.lower())) not in allowed:
        raise InputError(f"--{flag} {rule.subject}={rule.value}: {rule.subject!r} is not one of {', '.join(allowed)}")
    return name


def _unit(rule: Rule) -> tuple[str, str]:
    name = _field("unit", rule, tuple(_UNITS_OF))
    if rule.value not in _UNITS_OF[name]:
        raise InputError(f"--unit {rule.subject}={rule.value}: choose from {', '.join(_UNITS_OF[name])}")
    return name, rule.value


def _rate(rule: Rule) -> float:
    if not re.fullmatch(r"\d*\.?\d+", rule.value) or float(rule.value) == 0:
        raise InputError(f"--fx {rule.subject}={rule.value}: the rate must be a number above 0, such as 1.08")
    return float(rule.value)
