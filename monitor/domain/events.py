"""Events as users send them, each checked as it is built."""

import math
from collections.abc import Callable
from typing import Any, Literal, Self

import msgspec

from filters.evidence import MAIN_INDEX
from monitor.domain.discount import DiscountCurve
from monitor.domain.instruments import signed
from monitor.domain.names import check_text
from monitor.domain.portfolio import LARGEST_EXPOSURE, MAIN
from monitor.domain.ratings import is_default_rating
from monitor.domain.times import DAY, LONGEST_TERM, parse_instant, parse_term

SMALLEST_SPREAD = 1e-6
LARGEST_SPREAD = 1e6
DEFAULT_RECOVERY = 0.4
DEFAULT_TENOR = "5y"
LARGEST_REVISION = 2**62
MOST_PARTS = 10_000
MOST_RATES = 400
SHORTEST_DATE = len("20240620")
LOWEST_RATE = -0.1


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
    revision: int = 0
    """An event replaces those that have its id and a lower revision."""
    market: str | None = None

    @property
    def instant(self) -> int:
        return parse_instant(self.time)

    def check(self) -> None:
        """Raise ValueError, naming the field, for a value that the types allow but the monitor cannot use."""
        for field in self.__struct_fields__:
            if isinstance(text := getattr(self, field), str):
                check_text(field, text, required=field in ("name", "book", "series", "kind"))
        _check_range("revision", self.revision, 0, LARGEST_REVISION)

    def replace(self, **fields: Any) -> Self:
        return msgspec.structs.replace(self, **fields)


class Spread(Event, frozen=True, kw_only=True, gc=False, tag="spread"):
    """A CDS quote: a par spread, or an upfront or a price at a fixed coupon."""

    name: str
    bp: float | None = None
    upfront: float | None = None
    """Clean, as a share of notional, and paid by the buyer of protection."""
    price: float | None = None
    """100 less the upfront in points."""
    coupon_bp: float | None = None
    tenor: str | None = DEFAULT_TENOR
    maturity: str | None = None
    """A date or a term. It outranks `tenor`."""
    tier: str | None = None
    recovery: float | None = DEFAULT_RECOVERY

    @property
    def quoted_upfront(self) -> float | None:
        """The upfront, however it is given. None for a quote by spread."""
        if self.coupon_bp is None:
            return None
        return self.upfront if self.upfront is not None or self.price is None else 1 - self.price / 100

    @property
    def maturity_day(self) -> int | None:
        """The maturity in days since 1970-01-01, if it is a date."""
        return parse_instant(self.maturity) // DAY if self.maturity and len(self.maturity) >= SHORTEST_DATE else None

    @property
    def term(self) -> str:
        """The tenor, wherever it is given."""
        return self.maturity if self.maturity and len(self.maturity) < SHORTEST_DATE else self.tenor or DEFAULT_TENOR

    def check(self) -> None:
        Event.check(self)
        if self.quoted_upfront is not None:
            _check_range("coupon_bp", self.coupon_bp, 1, LARGEST_SPREAD)
            if self.upfront is not None and not -1 < self.upfront < 1:
                raise ValueError(f"upfront must be a share of notional, as 0.35 for 35 points, not {self.upfront:g}")
            _check_range("price", self.price, 0, 200)
        elif self.upfront or (self.bp is None and (self.upfront, self.price) != (None, None)):
            raise ValueError("coupon_bp is missing: an upfront or a price needs its running coupon")
        elif self.bp is None:
            raise ValueError("bp is missing, and there is no upfront or price")
        elif self.bp == 0:
            raise ValueError("bp is 0, which feeds send for a missing quote")
        else:
            _check_range("bp", self.bp, SMALLEST_SPREAD, LARGEST_SPREAD)
        if self.tenor is not None:
            _check_spelling("tenor", self.tenor, parse_term)
        if self.maturity:
            _check_spelling("maturity", self.maturity, parse_term if self.term == self.maturity else parse_instant)
        if (day := self.maturity_day) is not None and not 0 < day - self.instant // DAY <= 366 * LONGEST_TERM:
            raise ValueError(f"maturity must be after the quote's date and within 100 years, not {self.maturity}")
        _check_range("recovery", self.recovery, 0, 1, reaches_high=False)


class Withdrawal(Event, frozen=True, kw_only=True, tag="withdrawal"):
    """The name's quotes so far that are dated `time` or later were wrong: those of one tenor, or of all."""

    name: str
    tenor: str | None = None

    def check(self) -> None:
        Event.check(self)
        if self.tenor is not None:
            _check_spelling("tenor", self.tenor, parse_term)


class Rates(Event, frozen=True, kw_only=True, tag="rates"):
    """The whole discount curve from `time` on, by term: continuous zero rates, or half-yearly par yields."""

    rates: dict[str, float]
    kind: Literal["zero", "par"] = "zero"

    def curve(self) -> DiscountCurve:
        rates = {parse_term(term): rate for term, rate in self.rates.items()}
        return DiscountCurve.from_par_yields(rates) if self.kind == "par" else DiscountCurve.from_zero_rates(rates)

    def check(self) -> None:
        Event.check(self)
        _check_range("the number of rates", len(self.rates), 1, MOST_RATES)
        for term, rate in self.rates.items():
            _check_spelling("rates", term, parse_term)
            if not LOWEST_RATE <= rate < 1:
                raise ValueError(
                    f"rates.{term} must be a fraction from {LOWEST_RATE} to 1, as 0.04 for 4%, not {rate:g}"
                )
        _check_spelling("rates", "", lambda _: self.curve())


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


class RatingChange(Event, frozen=True, kw_only=True, tag="rating"):
    """Sets the name's rating in every book, and its pd: as given, or from the table. D, SD and RD are defaults."""

    name: str
    rating: str
    pd: float | None = None
    sector: str | None = None

    def check(self) -> None:
        Event.check(self)
        _check_pd(self.pd, self.rating)


class Cancel(Event, frozen=True, kw_only=True, tag="cancel"):
    """A revision that leaves nothing of the event with this id. For a default, the name serves as the id."""

    id: str | int


class PositionChange(Event, frozen=True, kw_only=True):
    """A change to what a book holds. What is left out is kept from the name's other rows."""

    name: str
    exposure: float
    book: str = MAIN
    pd: float | None = None
    lgd: float | None = None
    sector: str | None = None
    rating: str | None = None
    maturity: str | None = None
    side: str | None = None
    instrument: str | None = None
    coupon_bp: float | None = None
    spread_duration: float | None = None
    price: float | None = None
    par_ratio: float | None = None

    def check(self) -> None:
        Event.check(self)
        _check_terms(self)


class Position(PositionChange, frozen=True, kw_only=True, tag="position"):
    """Sets the book's whole exposure to the name; 0 closes it. With `instrument`, it sets the swaps or the rest."""


class Trade(PositionChange, frozen=True, kw_only=True, tag="trade"):
    """Adds to the book's exposure to the name, or takes from it."""

    def check(self) -> None:
        PositionChange.check(self)
        if self.revision and self.id is None:
            raise ValueError("revision needs the id of the trade that it replaces")


class HoldingsRow(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, gc=False):
    """A row of a portfolio, as JSON gives it."""

    name: str
    exposure: float
    pd: float | None = None
    lgd: float | None = None
    book: str | None = None
    sector: str | None = None
    rating: str | None = None
    maturity: str | None = None
    side: str | None = None
    instrument: str | None = None
    coupon_bp: float | None = None
    spread_duration: float | None = None
    price: float | None = None
    par_ratio: float | None = None
    identifiers: tuple[str, ...] = ()
    isin: str | None = None
    cusip: str | None = None
    ticker: str | None = None
    lei: str | None = None
    red: str | None = None

    def all_identifiers(self) -> tuple[str, ...]:
        return tuple(filter(None, (*self.identifiers, self.isin, self.cusip, self.ticker, self.lei, self.red)))

    def check(self) -> None:
        check_text("name", self.name)
        for field, text in (("sector", self.sector), ("rating", self.rating), ("instrument", self.instrument)):
            if text:
                check_text(field, text, required=False)
        for identifier in self.all_identifiers():
            check_text("identifiers", identifier, required=False)
        if self.pd is None and not self.rating:
            raise ValueError("pd is missing, and there is no rating to give it")
        _check_terms(self)


class BookHoldings(Event, frozen=True, kw_only=True, tag="holdings"):
    """All that a book holds from `time` on.

    A book that is too large for one record comes in `parts` events, numbered from 1, which share a `load`. It takes
    effect once all have come.
    """

    rows: tuple[HoldingsRow, ...]
    book: str = MAIN
    load: str | None = None
    part: int = 1
    parts: int = 1

    def check(self) -> None:
        Event.check(self)
        _check_range("parts", self.parts, 1, MOST_PARTS)
        _check_range("part", self.part, 1, self.parts)
        if self.parts > 1 and not self.load:
            raise ValueError("load is missing: the parts of one book must share one")
        for place, row in enumerate(self.rows):
            try:
                row.check()
                if row.book not in (None, self.book):
                    raise ValueError(f"book is {row.book!r:.60}, but these are the holdings of {self.book!r}")
            except ValueError as error:
                raise ValueError(f"rows[{place}] ({row.name[:40]}): {error}") from None


def _check_pd(pd: float | None, rating: str | None) -> None:
    if not (pd == 1 and rating and is_default_rating(rating)):
        _check_range("pd", pd, 0, 1, reaches_high=False)


def _check_terms(row: PositionChange | HoldingsRow) -> None:
    _check_range("exposure", row.exposure, -LARGEST_EXPOSURE, LARGEST_EXPOSURE)
    signed(row.exposure, row.side, row.instrument)
    _check_pd(row.pd, row.rating)
    _check_range("lgd", row.lgd, 0, 1)
    _check_range("coupon_bp", row.coupon_bp, -LARGEST_SPREAD, LARGEST_SPREAD)
    _check_range("spread_duration", row.spread_duration, -LONGEST_TERM, LONGEST_TERM)
    _check_range("price", row.price, -LARGEST_EXPOSURE, LARGEST_EXPOSURE)
    _check_range("par_ratio", row.par_ratio, 0, LARGEST_EXPOSURE)
    if row.maturity is not None:
        _check_spelling("maturity", row.maturity, parse_instant)


class Unreadable(msgspec.Struct, frozen=True, tag_field="type", tag="unreadable"):
    """A row of a file that could not become an event. It travels like one, so that it is kept as a reject."""

    cause: str
    record: Any = ""


CreditEvent = Default | Retraction | Emergence
BookEvent = BookHoldings | Position | Trade | RatingChange
RareEvent = CreditEvent | BookEvent | Cancel | Index | Shock | Clock | Rates | Withdrawal
"""Everything but quotes, which travel in columns."""
AnyEvent = Spread | RareEvent
