"""Events as users send them, each checked as it is built."""

import math
from collections.abc import Callable
from typing import Any, Self

import msgspec

from filters.evidence import MAIN_INDEX
from monitor.domain.names import check_text
from monitor.domain.portfolio import LARGEST_EXPOSURE, MAIN
from monitor.domain.times import parse_instant, parse_term

SMALLEST_SPREAD = 1e-6
LARGEST_SPREAD = 1e6
DEFAULT_RECOVERY = 0.4
DEFAULT_TENOR = "5y"


def _check_range(field: str, value: float | None, low: float, high: float, *, reaches_high: bool = True) -> None:
    if value is not None and not (low <= value <= high and (reaches_high or value < high)):
        raise ValueError(
            f"{field} must be at least {low:g} and {'at most' if reaches_high else 'below'} {high:g}, not {value:g}"
        )


def _check_spelling(field: str, text: str, parse: Callable[[str], object]) -> None:
    try:
        parse(text)
    except ValueError as error:
        raise ValueError(f"{field}: {error}") from None


class Event(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, gc=False, tag_field="type"):
    """Fields that are not named here are ignored."""

    time: str
    id: str | int | None = None
    market: str | None = None

    @property
    def instant(self) -> int:
        return parse_instant(self.time)

    def check(self) -> None:
        """Raise ValueError, naming the field, for a value that the types allow but the monitor cannot use."""
        for field in self.__struct_fields__:
            if isinstance(text := getattr(self, field), str):
                check_text(field, text, required=field in ("name", "book", "series", "kind"))

    def replace(self, **fields: Any) -> Self:
        return msgspec.structs.replace(self, **fields)


class Spread(Event, frozen=True, kw_only=True, gc=False, tag="spread"):
    """A par CDS spread."""

    name: str
    bp: float
    tenor: str | None = DEFAULT_TENOR
    recovery: float | None = DEFAULT_RECOVERY

    def check(self) -> None:
        Event.check(self)
        if self.bp == 0:
            raise ValueError("bp is 0, which feeds send for a missing quote")
        _check_range("bp", self.bp, SMALLEST_SPREAD, LARGEST_SPREAD)
        if self.tenor is not None:
            _check_spelling("tenor", self.tenor, parse_term)
        _check_range("recovery", self.recovery, 0, 1, reaches_high=False)


class Default(Event, frozen=True, kw_only=True, tag="default"):
    name: str
    recovery: float | None = None
    sector: str | None = None
    """For a name that is in no portfolio."""

    def check(self) -> None:
        Event.check(self)
        _check_range("recovery", self.recovery, 0, 1)


class Retraction(Event, frozen=True, kw_only=True, tag="retraction"):
    """The name's last default dated `time` or earlier never happened."""

    name: str


class Emergence(Event, frozen=True, kw_only=True, tag="emergence"):
    """A defaulted name trades again. Its old positions stay lost; position events open new ones."""

    name: str


class Index(Event, frozen=True, kw_only=True, tag="index"):
    """A level of the market index, or of another series that a model takes as its covariate."""

    level: float
    series: str = MAIN_INDEX

    def check(self) -> None:
        Event.check(self)
        if not math.isfinite(self.level) or abs(self.level) > LARGEST_EXPOSURE:
            raise ValueError(f"level must be finite and at most {LARGEST_EXPOSURE:g}, not {self.level:g}")
        if self.series == MAIN_INDEX and self.level <= 0:
            raise ValueError(f"level must be above 0, not {self.level:g}")


class Shock(Event, frozen=True, kw_only=True, tag="shock"):
    """A macro shock, of a kind that the settings give a rate in each state."""

    kind: str = "macro"


class Clock(Event, frozen=True, kw_only=True, tag="clock"):
    """Time has passed with nothing else to report."""


class PositionChange(Event, frozen=True, kw_only=True):
    """A change to what a book holds. What is left out is kept from the name's other rows; a new name needs a pd."""

    name: str
    exposure: float
    book: str = MAIN
    pd: float | None = None
    lgd: float | None = None
    sector: str | None = None
    rating: str | None = None
    maturity: str | None = None

    def check(self) -> None:
        Event.check(self)
        if self.exposure < 0:
            raise ValueError(f"exposure is {self.exposure:g}: short positions are not supported")
        _check_range("exposure", self.exposure, 0, LARGEST_EXPOSURE)
        _check_range("pd", self.pd, 0, 1, reaches_high=False)
        _check_range("lgd", self.lgd, 0, 1)
        if self.maturity is not None:
            _check_spelling("maturity", self.maturity, parse_instant)


class Position(PositionChange, frozen=True, kw_only=True, tag="position"):
    """Sets the book's whole exposure to the name; 0 closes it."""


class Trade(PositionChange, frozen=True, kw_only=True, tag="trade"):
    """Adds a row to the book's exposure to the name."""


class Unreadable(msgspec.Struct, frozen=True, tag_field="type", tag="unreadable"):
    """A row of a file that could not become an event. It travels like one, so that it is kept as a reject."""

    cause: str
    record: Any = ""


NamedEvent = Default | Retraction | Emergence | Position | Trade
RareEvent = NamedEvent | Index | Shock | Clock
"""Everything but quotes, which travel in columns."""
AnyEvent = Spread | RareEvent
