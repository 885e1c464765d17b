"""Positions' values on their names' curves, and how those change with spreads.

A CDS has the standard model's value. A bond with a price keeps it while its name's spreads stand where they stood when
it was priced: the rest is a constant basis. If it has a spread duration too, which knows of calls and resets that its
terms do not tell, that sets its sensitivity, and its terms give the convexity. Any other row with a spread duration is
linear in the name's five-year spread.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar, cast

import numpy as np

from filters.numerics.arrays import Flags, Floats, Ints, Records
from monitor.domain.discount import DiscountCurve
from monitor.domain.instruments import BOND as FIXED_BOND
from monitor.domain.instruments import CDS, FLOATER
from monitor.risk.spreads.bonds import BOND, bond_values, daily_discounts, fit_bases
from monitor.risk.spreads.cds import BP, CreditCurves, cds_legs, fit_hazards, schedule_of
from monitor.risk.spreads.dates import LONGEST_DAYS

Column = TypeVar("Column", bound=Records)

LARGEST_BEND = 0.99
LARGEST_DURATION_RATIO = 5.0
"""A bond whose duration is more than this many times the model's, as near default, is left to the model."""


class NameSpreads(NamedTuple):
    """Some names' curves, with the quoted spread of each pillar and its share in the five-year spread."""

    curves: CreditCurves
    bp: Floats
    five_year_share: Floats

    @property
    def five_year_bp(self) -> Floats:
        return np.add.reduceat(self.bp * self.five_year_share, self.curves.first[:-1])

    def by_pillar(self, by_name: Column) -> Column:
        return cast(Column, np.repeat(by_name, np.diff(self.curves.first)))

    def of(self, names: Ints) -> "NameSpreads":
        """The curves of these names, in this order."""
        first, pillars = self.curves
        counts = first[names + 1] - first[names]
        starts = np.append(0, np.cumsum(counts))
        places = np.arange(starts[-1]) + np.repeat(first[names] - starts[:-1], counts)
        return NameSpreads(CreditCurves(starts, pillars[places]), self.bp[places], self.five_year_share[places])


@dataclass(frozen=True, eq=False)
class Positions:
    """The rows of a book that can be valued on a day. Arrays are by position."""

    rows: Ints
    """Each one's place among the rows that were given."""
    obligors: Ints
    """By name, ascending."""
    name: Ints
    """A place in `obligors`."""
    exposure: Floats
    notional: Floats
    lgd: Floats
    maturity: Ints
    """0 for a linear row."""
    coupon_bp: Floats
    price: Floats
    """For a unit of notional, or NaN."""
    priced_on: Floats
    """NaN for the portfolio file."""
    duration: Floats
    is_swap: Flags
    floats: Flags
    swaps: Ints
    bonds: Ints
    linear: Ints
    """The positions that are valued in each way."""

    @classmethod
    def of(cls, obligor: Ints, exposure: Floats, lgd: Floats, maturity: Floats, terms: Records, today: float) -> Self:
        """Those of these rows that have not matured and have the terms to be valued."""
        instrument = terms["instrument"]
        is_swap = instrument == CDS
        complete = np.isfinite(terms["coupon_bp"]) & (maturity < today + LONGEST_DAYS - 2)
        is_bond = complete & ((instrument == FIXED_BOND) | (instrument == FLOATER))
        is_linear = np.isfinite(terms["spread_duration"]) & ~(is_bond & (terms["price"] > 0))
        notional = exposure * np.nan_to_num(terms["par_ratio"], nan=1.0)
        rows = np.flatnonzero((maturity > today) & (notional != 0) & (is_linear | is_bond | (is_swap & complete)))
        obligors, name = np.unique(obligor[rows], return_inverse=True)
        terms = terms[rows]
        is_swap = is_swap[rows]
        is_linear = is_linear[rows]
        return cls(
            rows,
            obligors,
            name,
            exposure[rows],
            notional[rows],
            lgd[rows],
            np.where(is_linear, 0, np.maximum(np.floor(maturity[rows]), today // 1 + 1)).astype(np.int64),
            terms["coupon_bp"].astype(np.float64),
            np.where(is_swap | ~(terms["price"] > 0), np.nan, terms["price"] / 100),
            terms["priced_on"].copy(),
            terms["spread_duration"].astype(np.float64),
            is_swap,
            instrument[rows] == FLOATER,
            np.flatnonzero(is_swap & ~is_linear),
            np.flatnonzero(~is_swap & ~is_linear),
            np.flatnonzero(is_linear),
        )

    def __len__(self) -> int:
        return len(self.name)

    @property
    def anchored(self) -> Ints:
        """The positions whose value starts from the spreads of the time when they were priced."""
        return np.concatenate([self.linear, self.bonds[np.isfinite(self.price[self.bonds])]])

    def by_name(self, amounts: Floats) -> Floats:
        return np.bincount(self.name, amounts, len(self.obligors)).astype(np.float64)

    def default_values(self, recovery: Floats, value: Floats) -> Floats:
        """What each position is worth after a default with this recovery, given its value before."""
        left = recovery - self.is_swap
        # A straight line runs on below the recovery, and a default must not be a gain for that.
        left[self.linear] = np.minimum(left, value / self.notional)[self.linear]
        return self.notional * left


class Anchors(NamedTuple):
    """The curves that `Positions.anchored` were priced on, and the curve of each of them."""

    spreads: NameSpreads
    curve: Ints


class Valuation(NamedTuple):
    """By position."""

    value: Floats
    opening_value: Floats
    """At the spreads with which the day began."""
    cs01: Floats
    slope: Floats
    bend: Floats
    """See `tail.Sensitivities`."""

    def loss(self, growth: Floats | float) -> Floats:
        """About what each position loses if its name's spreads grow by this share."""
        return self.slope * growth / (1 + self.bend * growth)


def value_positions(
    positions: Positions, day: int, discount: DiscountCurve, now: NameSpreads, opening_bp: Floats, anchors: Anchors
) -> Valuation:
    """Value positions on the curves `now`, which are by name. `opening_bp` has a spread for each of their pillars."""
    # For a unit of notional: now, at the opening, after a rise of 1 bp, with hazards doubled, and with them halved.
    values = np.empty((5, len(positions)))
    if len(positions.linear):
        values[:, positions.linear] = _linear_values(positions, now, opening_bp, anchors)
    if len(positions.linear) < len(positions):
        hazards, bumped = _hazards_and_bumped(day, discount, now)
        opening, _ = fit_hazards(schedule_of(day, discount), now.curves, opening_bp)
        cases = np.array([hazards, opening, bumped, 2 * hazards, hazards / 2])
        recovery = np.add.reduceat(now.curves.pillars["recovery"] * now.five_year_share, now.curves.first[:-1])
        if len(positions.swaps):
            values[:, positions.swaps] = _swap_values(positions, day, discount, now.curves, cases, recovery)
        if len(positions.bonds):
            values[:, positions.bonds] = _bond_values(positions, day, discount, now.curves, cases, recovery, anchors)
    value, opening_value, risen, doubled, halved = values * positions.notional
    loss = value - doubled
    gain = halved - value
    with np.errstate(divide="ignore", invalid="ignore"):
        bend = np.where(loss * gain > 0, np.clip((2 * gain - loss) / (gain + loss), 0.0, LARGEST_BEND), 0.0)
    return Valuation(value, opening_value, value - risen, loss * (1 + bend), bend)


def _hazards_and_bumped(day: int, discount: DiscountCurve, spreads: NameSpreads) -> tuple[Floats, Floats]:
    """The pillars' hazards, and those after a rise of 1 bp in every par spread."""
    schedule = schedule_of(day, discount)
    hazards, par = fit_hazards(schedule, spreads.curves, spreads.bp)
    pillars = spreads.curves.pillars
    if pillars["coupon_bp"].any():
        pillars = pillars.copy()
        pillars["coupon_bp"] = 0
    return hazards, fit_hazards(schedule, CreditCurves(spreads.curves.first, pillars), par + 1)[0]


def _linear_values(positions: Positions, now: NameSpreads, opening_bp: Floats, anchors: Anchors) -> Floats:
    rows = positions.linear
    bp = now.five_year_bp[positions.name[rows]]
    opening = now._replace(bp=opening_bp).five_year_bp[positions.name[rows]]
    rises = np.array([bp, opening, bp + 1, 2 * bp, bp / 2]) - anchors.spreads.five_year_bp[anchors.curve[: len(rows)]]
    price = np.where(np.isnan(positions.price[rows]), 1.0, positions.price[rows])
    return price * (~positions.is_swap[rows] - positions.duration[rows] * BP * rises)


def _swap_values(
    positions: Positions, day: int, discount: DiscountCurve, curves: CreditCurves, cases: Floats, recovery: Floats
) -> Floats:
    rows = positions.swaps
    name = positions.name[rows]
    maturity = positions.maturity[rows]
    legs = np.array([cds_legs(schedule_of(day, discount), curves, hazards, name, maturity) for hazards in cases])
    return positions.coupon_bp[rows] * BP * legs[:, 1] - (1 - recovery[name]) * legs[:, 0]


def _bond_values(
    positions: Positions,
    day: int,
    discount: DiscountCurve,
    curves: CreditCurves,
    cases: Floats,
    recovery: Floats,
    anchors: Anchors,
) -> Floats:
    rows = positions.bonds
    discounts = daily_discounts(discount)
    bonds = np.zeros(len(rows), BOND)
    bonds["maturity"] = positions.maturity[rows]
    bonds["coupon_bp"] = positions.coupon_bp[rows]
    bonds["recovery"] = recovery[positions.name[rows]]
    bonds["floats"] = positions.floats[rows]
    price = positions.price[rows]
    fitted = np.zeros(len(rows))
    scale = np.ones(len(rows))
    if (priced := np.isfinite(price)).any():
        bonds["curve"][priced] = anchors.curve[len(positions.linear) :]
        then = _hazards_and_bumped(day, discount, anchors.spreads)
        bases, fitted[priced], falls = fit_bases(
            bonds[priced], price[priced], day, discounts, anchors.spreads.curves, *then
        )
        bonds["basis"][priced] = bases
        given = positions.duration[rows[priced]] * BP
        np.divide(given, falls, out=falls, where=(scaled := np.abs(given) < LARGEST_DURATION_RATIO * falls))
        scale[priced] = np.where(scaled, falls, 1.0)
    bonds["curve"] = positions.name[rows]
    values = bond_values(bonds, day, discounts, curves, cases)
    return np.where(priced, price + scale * (values - fitted), values)
