"""The names whose default would hurt most: their own loss, plus the change in the ES of what is left.

A full what-if for every name would take minutes, so all are first screened. A default takes the name's own risk out of
ES, and raises the others' contributions in step with their hazards. That rise comes from links, and from what the
models make of a default in the name's segment, which takes one step of the filters and no assessment. The screen's
leader is then evaluated exactly, which corrects the screen, and so on until no other name comes near the list.

A ranking by loss of value needs no such care: the book's spread risk has every held name's, and the leaders are then
evaluated exactly.
"""

from dataclasses import dataclass, field, replace
from typing import Literal, TypedDict

import msgspec
import numpy as np

from filters import evidence
from filters.numerics.arrays import Floats, Ints
from monitor.desk.paging import Rows, RowT
from monitor.desk.scenario_gains import scenario_gains
from monitor.desk.view import BookView, FigureHeading
from monitor.desk.what_if import fork
from monitor.domain.errors import InputError
from monitor.domain.times import DAY, parse_term
from monitor.risk.assess import Assessor

MOST_RANKED = 50
LARGEST_TAIL_SHARE = 0.9
LEAST_MARGIN = 0.2
SPARE_EVALUATIONS = 5
"""At most twice the names that were asked for are evaluated, plus this many."""

ImpactOrder = Literal["hurt", "value_loss", "contagion_loss"]


class DefaultImpact(TypedDict):
    """`hurt` is the name's own `loss` plus `es_change`.

    `value_loss` is the loss of value on the name, `jump_to_default`, plus that on everyone else's spreads,
    `contagion_loss`. These three are null for a book with nothing to value.
    """

    name: str
    sector: str
    rating: str
    hazard: float
    hurt: float
    loss: float
    es_change: float
    var_change: float
    expected_loss_change: float
    value_loss: float | None
    jump_to_default: float | None
    contagion_loss: float | None


class WorstDefaults(FigureHeading, Rows[RowT]):
    """`es` is the book's before any of the defaults."""

    es: float


def worst_defaults(view: BookView, count: int = 10, sort: ImpactOrder = "hurt") -> WorstDefaults[DefaultImpact]:
    """The `count` names whose default would cost the book most, worst first.

    By `hurt`, all the market's living names are candidates, since one that the book does not hold can raise its risk
    too. By a loss of value, the book's own are.
    """
    if not 1 <= count <= MOST_RANKED:
        raise InputError(f"count must be from 1 to {MOST_RANKED}, not {count}")
    rows = _by_hurt(view, count) if sort == "hurt" else _by_value(view, count, sort)
    return {**view.heading(), "es": view.es, "rows": rows[:count]}


def _by_value(view: BookView, count: int, sort: Literal["value_loss", "contagion_loss"]) -> list[DefaultImpact]:
    """At least the `count` worst defaults by a loss of value, in order."""
    if (spreads := view.results.spreads) is None:
        raise InputError(f"sort: book {view.book.name!r} has nothing to value, so it cannot be sorted by {sort}")
    estimates = spreads.names.contagion + (spreads.names.jump_to_default if sort == "value_loss" else 0.0)
    leaders = view.book.obligors[np.argsort(-estimates, kind="stable")[: count + SPARE_EVALUATIONS]]
    assessor = Assessor()
    rows = [_exact_impact(view, obligor, assessor) for obligor in leaders.tolist()]
    return sorted(rows, key=lambda row: -(row[sort] or 0.0))


def _by_hurt(view: BookView, count: int) -> list[DefaultImpact]:
    """At least the `count` worst defaults by `hurt`, in order."""
    state = view.state
    book = view.book
    own_loss = np.zeros(len(state.holdings.names))
    contribution = np.zeros(len(state.holdings.names))
    own_loss[book.obligors] = book.losses_on_default(state.today)
    contribution[book.obligors] = view.es_contribution
    relief = _relief(own_loss, contribution, view.es - view.risk.measures.var[view.level])
    screen = _Screen(
        own_loss - relief + _link_effect(view, contribution), _learning_effect(view), state.holdings.segment
    )
    waiting = state.holdings.alive.copy()
    assessor = Assessor()
    rows: list[DefaultImpact] = []
    while waiting.any() and len(rows) < 2 * count + SPARE_EVALUATIONS:
        estimates = np.where(waiting, screen.estimates(), -np.inf)
        obligor = int(np.argmax(estimates))
        if len(rows) > count:
            last_listed = rows[count - 1]["hurt"]
            if estimates[obligor] + screen.margin(last_listed) < last_listed:
                break
        row = _exact_impact(view, obligor, assessor)
        waiting[obligor] = False
        screen.exact[obligor] = row["hurt"]
        rows = sorted([*rows, row], key=lambda row: -row["hurt"])
    return rows


@dataclass
class _Screen:
    """Quick estimates of each default's impact, corrected by those in `exact`, which have been evaluated.

    `direct` is the own loss and the effect through links, by obligor. `learned` is the effect through the models, by
    segment. `segment` is each obligor's.
    """

    direct: Floats
    learned: Floats
    segment: Ints
    exact: dict[int, float] = field(default_factory=dict)

    def estimates(self) -> Floats:
        """The estimated impact by obligor.

        To `direct`, a segment with evaluated names adds their mean excess over it. Any other segment adds what a line
        through the evaluated names gives for its `learned`.
        """
        if not self.exact:
            return self.direct + self.learned[self.segment]
        known = list(self.exact)
        segments = self.segment[known]
        beyond = np.array(list(self.exact.values())) - self.direct[known]
        learned = self.learned[segments]
        differ = np.ptp(learned) > 1e-3 * np.abs(learned).max() > 0
        slope = np.clip(np.polyfit(learned, beyond, 1)[0], 0, 2) if differ else 0.0
        added = beyond.mean() + slope * (self.learned - learned.mean())
        if not slope:  # Nothing is known yet of segments that teach more, so they get the benefit of the doubt.
            added += np.maximum(self.learned - learned.max(), 0.0)
        counts = np.bincount(segments, minlength=len(added))
        np.divide(np.bincount(segments, beyond, len(added)), counts, out=added, where=counts > 0)
        return self.direct + added[self.segment]

    def margin(self, impact: float) -> float:
        """How far an estimate of this size may be out: twice the largest miss so far, and some more."""
        misses = np.abs(self.estimates()[list(self.exact)] - list(self.exact.values()))
        return 2 * float(misses.max()) + LEAST_MARGIN * abs(impact)


def _relief(loss: Floats, contribution: Floats, mean_excess: float) -> Floats:
    """How far ES falls without each name. For a large one that is less than its contribution, as the tail moves.

    In an exponential tail with mean excess s, a name that loses l and is in a share q of the tail has shifted it by
    -s log(1 - q (1 - exp(-l / s))). A hedge's contribution is negative, and is taken as it is.
    """
    if mean_excess <= 0:
        return contribution
    adds = contribution > 0
    loss = np.where(adds, np.maximum(loss, contribution / LARGEST_TAIL_SHARE), 0.0)
    share = np.divide(contribution, loss, out=np.zeros_like(loss), where=adds)
    return np.where(adds, -mean_excess * np.log1p(share * np.expm1(-loss / mean_excess)), contribution)


def _learning_effect(view: BookView) -> Floats:
    """By segment: the book's ES contributions, weighted by the rise in their hazards after a default there."""
    state = view.state
    years = parse_term(view.horizon)
    holdings = state.holdings
    morning = state.fold.saved[-1]
    today = state.timeline.day(morning.day, state.as_of / DAY, morning.universe)
    contributions = np.bincount(view.book.segment, view.es_contribution, len(holdings.segments))
    now = state.ensemble.mean_factor(years)
    rises = np.zeros(len(holdings.segments))
    for segment in np.unique(holdings.segment).tolist():
        default = evidence.ObservedDefault(today.until, segment, 0.0, holdings.segments[segment].sector)
        ensemble = morning.ensemble.clone()
        ensemble.step(replace(today, defaults=(*today.defaults, default)))
        rises[segment] = contributions @ (
            np.divide(ensemble.mean_factor(years), now, out=np.ones_like(now), where=now > 0) - 1
        )
    return rises


def _link_effect(view: BookView, contribution: Floats) -> Floats:
    """By obligor: the ES contributions of the names linked to it, weighted by the rise in their hazards."""
    rises = np.zeros(len(contribution))
    if (links := view.state.outlook.links) is not None:
        contributions = contribution[links.obligors[links.target]]
        np.add.at(rises, links.obligors[links.source], contributions * (links.multiplier - 1))
    return rises


def _exact_impact(view: BookView, obligor: int, assessor: Assessor) -> DefaultImpact:
    """Makes the obligor default in a fork of the engine, and assesses the book again."""
    before = view.state
    book = view.book.name
    name = before.holdings.names[obligor]
    after = fork(before, [{"type": "default", "name": name, "market": before.market}]).replay.state(before.market)
    one_horizon = msgspec.structs.replace(after.outlook.settings, horizons=(view.horizon,))
    new = assessor.assess(after.books[book], replace(after.outlook, settings=one_horizon))[view.horizon].measures
    old = view.risk.measures
    segment = before.holdings.segments[before.holdings.segment[obligor]]
    loss = after.holdings.realized_losses[book] - before.holdings.realized_losses[book]
    es_change = float(new.es[view.level] - view.es)
    gain = scenario_gains(before, after, [book]).get(book)
    return {
        "name": name,
        "sector": segment.sector,
        "rating": segment.rating,
        "hazard": float(before.hazard[obligor]),
        "hurt": loss + es_change,
        "loss": loss,
        "es_change": es_change,
        "var_change": float(new.var[view.level] - old.var[view.level]),
        "expected_loss_change": float(new.expected_loss - old.expected_loss),
        "value_loss": 0.0 - gain["total"] if gain else None,
        "jump_to_default": 0.0 - gain["defaulted_names"] if gain else None,
        "contagion_loss": 0.0 - gain["other_names"] if gain else None,
    }
