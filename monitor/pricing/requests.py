"""What can be priced. Each request is a subcommand of `aftershock price`, and its fields are that command's flags.

Every size is bounded, and so is the work of a simulation.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

import msgspec
from msgspec import Meta

from filters.network.homogeneous import PoolParameters
from monitor.domain.errors import InputError

MOST_GIVEN_NAMES = 10_000
LONGEST_TERM = 30.0


def _number(description: str, least: float, most: float) -> Meta:
    return Meta(description=description, ge=least, le=most)


def _list(description: str, most: int, least: int = 1) -> Meta:
    return Meta(description=description, min_length=least, max_length=most)


Text = Annotated[str, Meta(min_length=1, max_length=1000)]
Term = Annotated[str, Meta(max_length=20)]
Share = Annotated[float, Meta(ge=0, le=1)]
Tenors = Annotated[tuple[Term, ...], _list("Such as 6m or 5y, up to 30y.", 12)]
Maturity = Annotated[Term, Meta(description="Such as 6m or 5y, up to 30y.")]
Name = Annotated[Text, Meta(description="A name in the portfolio; from given parameters, N1.")]
BookName = Annotated[Text, Meta(description="The book.")]
Recovery = Annotated[float, _number("The recovery that spreads are quoted with.", 0, 0.9999)]
OneModel = Annotated[str, Meta(description="One model alone, in place of the average.", max_length=100)]
TENORS = ("6m", "1y", "2y", "3y", "5y", "7y", "10y")


class Given(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """In place of the live state: names N1, N2, ... of exposure 1, and models that have seen no event."""

    pd: Annotated[float, Meta(ge=0, lt=1)]
    size: Annotated[int, Meta(ge=1, le=MOST_GIVEN_NAMES)] = 1
    lgd: Share = 0.6
    models: dict[str, dict[str, Any]] | None = None
    """Unset: those of the settings."""


class PriceRequest(
    msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="kind", tag=str.lower
):
    given: Given | None = None


class Curve(PriceRequest, frozen=True, kw_only=True):
    """A name's fair CDS spreads, and their jump if other names default now."""

    name: Name = "N1"
    if_default: Annotated[tuple[Text, ...], _list("A name that defaults now.", 20, 0)] = ()
    tenors: Tenors = TENORS
    recovery: Recovery = 0.4
    model: OneModel = ""


class Premium(PriceRequest, frozen=True, kw_only=True):
    """A name's spread split into expected loss and premia. It needs the regime model."""

    name: Name = "N1"
    tenors: Tenors = ("1y", "5y")
    recovery: Recovery = 0.4


class Basket(PriceRequest, frozen=True, kw_only=True):
    """First- and nth-to-default baskets."""

    names: Annotated[tuple[Text, ...], _list("A name in the basket. Unset: all, if at most 125.", 125, 0)] = ()
    maturity: Maturity = "5y"
    up_to: Annotated[int, _number("The last n to price.", 1, 125)] = 5
    recovery: Recovery = 0.4
    model: OneModel = ""


class Tranches(PriceRequest, frozen=True, kw_only=True):
    """Expected losses of tranches of a long book."""

    book: BookName = "main"
    points: Annotated[tuple[Share, ...], _list("Where tranches meet, as shares of exposure.", 21, 2)] = (
        0.0,
        0.03,
        0.07,
        0.1,
        0.15,
        0.3,
        1.0,
    )
    maturity: Maturity = "5y"
    model: OneModel = ""


class Surface(PriceRequest, frozen=True, kw_only=True):
    """A long book's physical loss distribution at each horizon from one to five years."""

    book: BookName = "main"
    horizons: Tenors = ("1y", "2y", "3y", "4y", "5y")
    points: Annotated[int, _number("How many losses to give the chance of exceeding.", 2, 200)] = 11
    model: OneModel = ""


class Network(PriceRequest, frozen=True, kw_only=True):
    """By sector: prices with default surprise, and the response to a default in another."""

    maturity: Maturity = "5y"


class Joint(PriceRequest, frozen=True, kw_only=True):
    """The price of the default of all of a few names, under the network model."""

    names: Annotated[tuple[Text, ...], _list("A name that must default.", 4)] = ("N1", "N2")
    maturity: Maturity = "5y"


class Market(PriceRequest, frozen=True, kw_only=True):
    """Spreads, bonds and default digitals when the market index drives hazard and loss."""

    tenors: Tenors = ("1y", "3y", "5y", "10y")
    hazard: Annotated[float, _number("Risk-neutral, with the index at its trend.", 0, 100)] = 0.05
    mean_lgd: Annotated[float, _number("With the index at its trend.", 0, 1)] = 0.5
    rate: Annotated[float, _number("The risk-free rate.", -1, 1)] = 0.05
    scenario: Annotated[int, _number("What follows the index: from 1, nothing, to 8, everything.", 1, 8)] = 8
    index_change: Annotated[float, _number("Multiply the index by this first.", 1e-3, 1e3)] = 1.0


class Economy(PriceRequest, frozen=True, kw_only=True):
    """The most of an excess return that can be a premium for the jump to default."""

    excess_return: Annotated[float, _number("A year.", 0, 1)] = 0.0125
    risk_aversion: Annotated[float, _number("Relative.", 0.01, 1000)] = 5.0
    default_loss: Annotated[float, _number("The share that a firm loses at its own event.", 0, 1)] = 0.6
    intensity: Annotated[float, _number("A firm's physical rate of events.", 1e-12, 1e4)] = 0.002
    firms: Annotated[int, _number("In the economy.", 2, 1_000_000_000)] = 1000


class Pair(PriceRequest, frozen=True, kw_only=True):
    """A name's spreads before and after a linked name defaults, from risk-neutral intensities."""

    shape: Annotated[Literal["proportional", "flat"], Meta(description="How intensities move in time.")] = (
        "proportional"
    )
    hazard: Annotated[float, _number("The name's, at time 0.", 0, 100)] = 0.01
    other: Annotated[float, _number("The other name's, at time 0.", 0, 100)] = 0.02
    after: Annotated[float, _number("Proportional: the name's once the other has defaulted.", 0, 100)] = 0.05
    fading: Annotated[float, _number("Proportional: all fall as (1 + t) to minus this power.", -5, 5)] = 0.0
    growth: Annotated[float, _number("Flat: the growth rate of the name's.", 0, 1)] = 0.0
    other_growth: Annotated[float, _number("Flat: the growth rate of the other's.", 0, 1)] = 0.0
    now: Annotated[float, _number("Years since time 0.", 0, 100)] = 0.0
    ago: Annotated[float, _number("Years since the other's default.", 0, 100)] = 0.0
    tenors: Tenors = TENORS


class Pool(PriceRequest, frozen=True, kw_only=True):
    """Long-run yields, spreads and joint default prices of a pool of like names, with default surprise."""

    parameters: Annotated[PoolParameters, Meta(description="As JSON. Unset: a calibration to BBB banks.")] = (
        PoolParameters()
    )
    tenors: Tenors = ("1y", "3y", "5y")
    joint: Annotated[int, _number("How many given names default together.", 1, 6)] = 2


AnyRequest = Curve | Premium | Basket | Tranches | Surface | Network | Joint | Market | Economy | Pair | Pool
KINDS: dict[str, type[PriceRequest]] = {kind.__name__.lower(): kind for kind in get_args(AnyRequest)}


def parse_request(document: Mapping[str, Any]) -> PriceRequest:
    """Check a document such as `{"kind": "curve", "name": "ACME"}`. Numbers may come as text."""
    if isinstance(document, Mapping) and document.get("kind") not in list(KINDS):
        raise InputError(f"kind must be one of {', '.join(KINDS)}")
    try:
        return msgspec.convert(document, AnyRequest, strict=False)
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `$.")
        raise InputError(f"{place.rstrip('`')}: {cause}" if place else cause) from None
