"""A book's use of its limits, and the alerts that follow from it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypedDict

import numpy as np

from filters.numerics.arrays import Floats
from monitor.alerts.grading import AlertGroup, ThresholdCheck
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
class LimitUse:
    """One limit on one book. A limit on contributions has a value for each member; any other has one, named ''."""

    limit: Limit
    view: BookView
    members: Sequence[str]
    values: Floats

    def subject(self, member: str) -> str:
        """The subject of a member's alert. It omits the thresholds, so that an alert outlives a change to them."""
        limit = self.limit
        level = level_key(self.level) if self.level else ""
        words = [limit.measure, self.horizon, level, "share" if limit.share else ""]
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

    def check(self, place: int) -> ThresholdCheck:
        """The value of the member at `place`, against the limit's thresholds."""
        subject = self.subject(self.members[place])
        return ThresholdCheck(subject, float(self.values[place]), self.limit.warning_level, self.limit.breach)

    def findings(self, settings: AlertSettings, open_alerts: Open) -> Iterable[Finding]:
        kept = 1 - settings.hysteresis
        if self.by is None or self.limit.of is not None:
            check = self.check(0)
            severity = check.severity(open_alerts.get((KIND, check.subject)), kept)
            return [self._finding(check, severity)] if severity else []
        near = np.flatnonzero(self.values >= kept * self.limit.warning_level)
        checks = map(self.check, near[np.argsort(-self.values[near], kind="stable")].tolist())
        rest = f"contributions by {self.by} to book {self.view.book.name} are over their warning level"
        group = AlertGroup(KIND, self.subject("").removesuffix(": ") + ", others", rest, kept, settings.most_at_once)
        return group.findings(checks, open_alerts, self._finding)

    def _finding(self, check: ThresholdCheck, severity: Severity) -> Finding:
        limit = self.limit
        view = self.view
        title = "ES contribution" if self.by else MEASURES[limit.measure].title
        figure = " ".join(filter(None, [self.horizon, f"{self.level * 100:g}%" if self.level else "", title]))
        member = f" of {check.subject.removeprefix(self.subject(''))}" if self.by else ""
        value = _amount(check.value, limit.share)
        breach = _amount(limit.breach, limit.share)
        message = (
            f"{figure}{member} in book {view.book.name} is {value}: "
            f"{check.value / limit.breach:.0%} of its limit of {breach}"
        )
        return Finding(KIND, check.subject, severity, message, check.value, check.threshold(severity))


def measure_limits(state: MarketState, results: BookResults) -> list[LimitUse]:
    """The use of each limit that applies to the book. One that names its book or member overrides a general one."""
    found: dict[tuple[str, str], LimitUse] = {}
    for limit in sorted(state.setup.settings.limits, key=lambda limit: limit.book is not None):
        if limit.book in (None, results.book.name) and _is_published(state, limit):
            use = _measure_limit(limit, BookView(state, results, limit.horizon, limit.level))
            found[use.subject(""), "" if limit.of is None else use.members[0]] = use
    for figure, member in found:
        if member and (general := found.get((figure, ""))) and member in general.members:
            general.values[general.members.index(member)] = 0.0
    return list(found.values())


def limit_use(state: MarketState, results: BookResults) -> list[LimitRow]:
    """A row for each of the book's limits, without hysteresis. One on contributions shows its largest member."""
    rows: list[LimitRow] = []
    for use in measure_limits(state, results):
        limit = use.limit
        place = int(np.argmax(use.values))
        check = use.check(place)
        rows.append(
            {
                "limit": use.subject("" if limit.of is None else use.members[0]).removesuffix(": "),
                "book": results.book.name,
                "measure": limit.measure,
                "horizon": use.horizon,
                "level": level_key(use.level) if use.level else None,
                "by": use.by,
                "of": use.members[place] or None,
                "share": limit.share,
                "value": check.value,
                "warning": check.warning,
                "breach": check.breach,
                "use": check.value / check.breach,
                "status": check.severity(None, 1.0) or "ok",
                "over_warning": int(np.count_nonzero(use.values >= check.warning)),
            }
        )
    return rows


def idle_limits(setup: Setup) -> Iterator[str]:
    """A warning for each limit on something that the portfolio file lacks. Events may yet bring it."""
    portfolio = setup.portfolio
    for place, limit in enumerate(setup.settings.limits):
        if limit.book is not None and limit.book not in portfolio.book:
            yield f"limits[{place}]: the portfolio has no book {limit.book!r}"
        by = limit.by or "name"
        key = setup.name_key if limit.by in (None, "name") else str.casefold
        if limit.of is not None and key(limit.of) not in map(key, getattr(portfolio, by)):
            yield f"limits[{place}]: the portfolio has no {by} {limit.of!r}"


def _is_published(state: MarketState, limit: Limit) -> bool:
    """Whether the state has the limit's horizon and level. It may not, if another worker's settings made it."""
    try:
        chosen_figure(state.setup.settings.risk, limit.horizon, limit.level)
    except ValueError:
        return False
    return True


def _measure_limit(limit: Limit, view: BookView) -> LimitUse:
    if limit.measure != "contribution":
        value = next(
            figure.value
            for figure in MEASURES[limit.measure].figures(view.results)
            if figure.model == AVERAGE
            and figure.horizon in (view.horizon, NO_HORIZON)
            and figure.level in (view.level, NO_LEVEL)
        )
        return LimitUse(limit, view, [""], np.array([value / (view.exposure.sum() or 1.0) if limit.share else value]))
    values = view.es_contribution / ((view.es or 1.0) if limit.share else 1.0)
    if limit.by in ("sector", "rating"):
        members, group = view.groups(limit.by)
        values = np.bincount(group, values, len(members)).astype(np.float64)
        if limit.of is None:  # Names without a label are no concentration.
            return LimitUse(limit, view, members, np.where(list(map(bool, members)), values, 0.0))
        places = [place for place, label in enumerate(members) if label.casefold() == limit.of.casefold()]
    else:
        members = view.names
        if limit.of is None:
            return LimitUse(limit, view, members or [""], values if members else np.zeros(1))
        places = np.flatnonzero(view.book.obligors == view.state.obligor(limit.of)).tolist()
    return LimitUse(limit, view, [members[places[0]] if places else limit.of], np.array([values[places].sum()]))


def _amount(value: float, share: bool) -> str:
    return f"{value:.1%}" if share else format_money(value)
