"""A book's use of its limits, and the alerts that follow from it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypedDict

import numpy as np

from filters.numerics.arrays import Floats
from monitor.alerts.grading import AlertGroup, Reading
from monitor.desk.view import BookView
from monitor.domain.figures import AVERAGE, MEASURES, NO_HORIZON, NO_LEVEL, BookMeasure, TailMeasure, level_key
from monitor.domain.money import format_money
from monitor.domain.results import BookResults
from monitor.engine.state import MarketState
from monitor.settings.alerts import AlertSettings, Limit, chosen_figure
from monitor.settings.setup import Setup
from storage.alerts import Finding, Open, Severity

KIND = "limit"


class LimitRow(TypedDict):
    """`horizon` and `level` are null for a measure that has none."""

    limit: str
    book: str
    measure: str
    horizon: str | None
    level: str | None
    by: str | None
    of: str | None
    share: bool
    value: float
    warning: float
    breach: float
    use: float
    status: Literal["ok", "warning", "breach"]
    over_warning: int


@dataclass(frozen=True)
class Gauge:
    """One limit on one book. A limit on contributions has a value for each member; any other has one, named ''."""

    limit: Limit
    view: BookView
    members: Sequence[str]
    values: Floats

    def subject(self, member: str) -> str:
        """It names the figure and not the levels, so that an alert lives on when they are changed."""
        limit = self.limit
        words = [
            limit.measure,
            self.horizon,
            level_key(self.level) if self.level else "",
            "share" if limit.share else "",
        ]
        return " ".join(filter(None, words)) + (f" {self.by}: {member}" if self.by else "")

    @property
    def horizon(self) -> str | None:
        return None if isinstance(MEASURES.get(self.limit.measure), BookMeasure) else self.view.horizon

    @property
    def level(self) -> float | None:
        return self.view.level if self.by or isinstance(MEASURES[self.limit.measure], TailMeasure) else None

    @property
    def by(self) -> str | None:
        return (self.limit.by or "name") if self.limit.measure == "contribution" else None

    def reading(self, place: int) -> Reading:
        subject = self.subject(self.members[place])
        return Reading(subject, float(self.values[place]), self.limit.warning_level, self.limit.breach)

    def findings(self, settings: AlertSettings, open_: Open) -> Iterable[Finding]:
        kept = 1 - settings.hysteresis
        if self.by is None or self.limit.of is not None:
            reading = self.reading(0)
            severity = reading.severity(open_.get((KIND, reading.subject)), kept)
            return [self._finding(reading, severity)] if severity else []
        near = np.flatnonzero(self.values >= kept * self.limit.warning_level)
        readings = map(self.reading, near[np.argsort(-self.values[near], kind="stable")].tolist())
        rest = f"contributions by {self.by} to book {self.view.book.name} are over their warning level"
        group = AlertGroup(KIND, self.subject("").removesuffix(": ") + ", others", rest, kept, settings.most_at_once)
        return group.findings(readings, open_, self._finding)

    def _finding(self, reading: Reading, severity: Severity) -> Finding:
        limit = self.limit
        view = self.view
        title = "ES contribution" if self.by else MEASURES[limit.measure].title
        figure = " ".join(filter(None, [self.horizon, f"{self.level * 100:g}%" if self.level else "", title]))
        member = f" of {reading.subject.removeprefix(self.subject(''))}" if self.by else ""
        value, breach = (_amount(one, limit.share) for one in (reading.value, limit.breach))
        message = (
            f"{figure}{member} in book {view.book.name} is {value}: "
            f"{reading.value / limit.breach:.0%} of its limit of {breach}"
        )
        return Finding(KIND, reading.subject, severity, message, reading.value, reading.level(severity))


def gauges(state: MarketState, results: BookResults) -> list[Gauge]:
    found: dict[tuple[str, str], Gauge] = {}
    for limit in sorted(state.setup.settings.limits, key=lambda limit: limit.book is not None):
        if limit.book in (None, results.book.name) and _is_published(state, limit):
            gauge = _gauge(limit, BookView(state, results, limit.horizon, limit.level))
            found[gauge.subject(""), "" if limit.of is None else gauge.members[0]] = gauge
    for figure, member in found:
        if member and (general := found.get((figure, ""))) and member in general.members:
            general.values[general.members.index(member)] = 0.0
    return list(found.values())


def limit_use(state: MarketState, results: BookResults) -> list[LimitRow]:
    """A row for each limit, and for one on each name, sector or rating, that of the largest. It has no hysteresis."""
    rows: list[LimitRow] = []
    for gauge in gauges(state, results):
        limit = gauge.limit
        place = int(np.argmax(gauge.values))
        reading = gauge.reading(place)
        rows.append(
            {
                "limit": gauge.subject("" if limit.of is None else gauge.members[0]).removesuffix(": "),
                "book": results.book.name,
                "measure": limit.measure,
                "horizon": gauge.horizon,
                "level": level_key(gauge.level) if gauge.level else None,
                "by": gauge.by,
                "of": gauge.members[place] or None,
                "share": limit.share,
                "value": reading.value,
                "warning": reading.warning,
                "breach": reading.breach,
                "use": reading.value / reading.breach,
                "status": reading.severity(None, 1.0) or "ok",
                "over_warning": int(np.count_nonzero(gauge.values >= reading.warning)),
            }
        )
    return rows


def idle_limits(setup: Setup) -> Iterator[str]:
    """Limits on something that the portfolio file lacks. Events may yet bring it, so this is no error."""
    portfolio = setup.portfolio
    for place, limit in enumerate(setup.settings.limits):
        if limit.book is not None and limit.book not in portfolio.book:
            yield f"limits[{place}]: the portfolio has no book {limit.book!r}"
        by = limit.by or "name"
        key = setup.name_key if limit.by in (None, "name") else str.casefold
        if limit.of is not None and key(limit.of) not in map(key, getattr(portfolio, by)):
            yield f"limits[{place}]: the portfolio has no {by} {limit.of!r}"


def _is_published(state: MarketState, limit: Limit) -> bool:
    """A worker keeps its own limits when it follows another's horizons and levels."""
    try:
        chosen_figure(state.setup.settings.risk, limit.horizon, limit.level)
    except ValueError:
        return False
    return True


def _gauge(limit: Limit, view: BookView) -> Gauge:
    if limit.measure != "contribution":
        value = next(
            figure.value
            for figure in MEASURES[limit.measure].figures(view.results)
            if figure.model == AVERAGE
            and figure.horizon in (view.horizon, NO_HORIZON)
            and figure.level in (view.level, NO_LEVEL)
        )
        return Gauge(limit, view, [""], np.array([value / (view.exposure.sum() or 1.0) if limit.share else value]))
    values = view.es_contribution / ((view.es or 1.0) if limit.share else 1.0)
    if limit.by in ("sector", "rating"):
        members, group = view.groups(limit.by)
        values = np.bincount(group, values, len(members)).astype(np.float64)
        if limit.of is None:  # Names without a label are no concentration.
            return Gauge(limit, view, members, np.where(list(map(bool, members)), values, 0.0))
        places = [place for place, label in enumerate(members) if label.casefold() == limit.of.casefold()]
    else:
        members = view.names
        if limit.of is None:
            return Gauge(limit, view, members or [""], values if members else np.zeros(1))
        places = np.flatnonzero(view.book.obligors == view.state.obligor(limit.of)).tolist()
    return Gauge(limit, view, [members[places[0]] if places else limit.of], np.array([values[places].sum()]))


def _amount(value: float, share: bool) -> str:
    return f"{value:.1%}" if share else format_money(value)
