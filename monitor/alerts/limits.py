"""A book's use of its limits, and the alerts that follow from it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypedDict

import numpy as np

from filters.numerics.arrays import Floats
from monitor.alerts.grading import AlertGroup, ThresholdCheck
from monitor.desk.selection import LABEL_KEYS
from monitor.desk.view import BookView, shares_of
from monitor.domain.figures import AVERAGE, level_key
from monitor.domain.money import format_money
from monitor.domain.results import BookResults
from monitor.engine.state import MarketState
from monitor.settings.alerts import AlertSettings, Limit
from monitor.settings.setup import Setup
from storage.alerts import Finding, Open, Severity

KIND = "limit"


class LimitRow(TypedDict):
    """`horizon` and `level` are null for a measure that has none. `title` is the limited figure in words."""

    limit: str
    title: str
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
    """One limit on one book. A limit on parts has a value for each member; any other has one, named ''."""

    limit: Limit
    view: BookView
    horizon: str | None
    level: float | None
    members: Sequence[str]
    values: Floats

    def subject(self, member: str) -> str:
        """The subject of a member's alert. It omits the thresholds, so that an alert outlives a change to them."""
        limit = self.limit
        level = level_key(self.level) if self.level else ""
        words = [limit.measure, self.horizon, level, "share" if limit.share else ""]
        return " ".join(filter(None, words)) + (f" {self.by}: {member}" if self.by else "")

    @property
    def by(self) -> str | None:
        return self.limit.split

    @property
    def title(self) -> str:
        """The limited figure in words, such as `1y 99% ES contribution`."""
        measure = self.limit.declared
        level = f"{self.level * 100:g}%" if self.level else ""
        part = "contribution" if self.by and level else ""
        sign = "loss in" if measure.limited == "loss" else ""
        return " ".join(filter(None, [sign, self.horizon, level, measure.title, part]))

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
        rest = f"{self.by}s in book {self.view.book.name} are over the warning threshold for {self.title}"
        group = AlertGroup(KIND, self.subject("").removesuffix(": ") + ", others", rest, kept, settings.most_at_once)
        return group.findings(checks, open_alerts, self._finding)

    def _finding(self, check: ThresholdCheck, severity: Severity) -> Finding:
        limit = self.limit
        view = self.view
        member = f" of {check.subject.removeprefix(self.subject(''))}" if self.by else ""
        value = _amount(check.value, limit.share)
        breach = _amount(limit.breach, limit.share)
        message = (
            f"{self.title}{member} in book {view.book.name} is {value}: "
            f"{check.value / limit.breach:.0%} of its limit of {breach}"
        )
        return Finding(KIND, check.subject, severity, message, check.value, check.threshold(severity))


def measure_limits(state: MarketState, results: BookResults) -> list[LimitUse]:
    """The use of each limit that applies to the book. One that names its book or member overrides a general one."""
    found: dict[tuple[str, str], LimitUse] = {}
    view = BookView(state, results)
    for limit in sorted(state.setup.settings.limits, key=lambda limit: limit.book is not None):
        if limit.book in (None, results.book.name) and _is_published(state, limit):
            use = _measure_limit(limit, view)
            found[use.subject(""), "" if limit.of is None else use.members[0]] = use
    for figure, member in found:
        if member and (general := found.get((figure, ""))) and member in general.members:
            general.values[general.members.index(member)] = 0.0
    return list(found.values())


def limit_use(state: MarketState, results: BookResults) -> list[LimitRow]:
    """A row for each of the book's limits, without hysteresis. One on parts shows its largest member."""
    rows: list[LimitRow] = []
    for use in measure_limits(state, results):
        limit = use.limit
        place = int(np.argmax(use.values))
        check = use.check(place)
        rows.append(
            {
                "limit": use.subject("" if limit.of is None else use.members[0]).removesuffix(": "),
                "title": use.title,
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
        if limit.book is not None and limit.book not in portfolio.book and limit.book not in setup.totals:
            yield f"limits[{place}]: the portfolio has no book {limit.book!r}"
        by = limit.by or "name"
        key = LABEL_KEYS.get(by, setup.name_key)
        if limit.of is not None and key(limit.of) not in map(key, getattr(portfolio, by)):
            yield f"limits[{place}]: the portfolio has no {by} {limit.of!r}"


def _is_published(state: MarketState, limit: Limit) -> bool:
    """Whether the state has the limit's horizon and level. It may not, if another worker's settings made it."""
    try:
        limit.horizon_and_level(state.setup.settings)
    except ValueError:
        return False
    return True


def _measure_limit(limit: Limit, view: BookView) -> LimitUse:
    horizon, level = limit.horizon_and_level(view.state.setup.settings)
    members, values = (_parts if limit.split else _whole)(limit, view, horizon, level)
    held_down = {"value": values.copy(), "size": np.abs(values), "loss": 0.0 - values}[limit.declared.limited]
    return LimitUse(limit, view, horizon or None, level or None, members, held_down)


def _whole(limit: Limit, view: BookView, horizon: str, level: float) -> tuple[list[str], Floats]:
    """The book's figure as the one member, named ''. It is 0 for a book that does not have the measure."""
    values = (
        figure.value
        for figure in limit.declared.figures(view.results)
        if (figure.model, figure.horizon, figure.level) == (AVERAGE, horizon, level)
    )
    return [""], np.array([next(values, 0.0) / ((np.abs(view.exposure).sum() or 1.0) if limit.share else 1.0)])


def _parts(limit: Limit, view: BookView, horizon: str, level: float) -> tuple[list[str], Floats]:
    """The names, sectors or ratings that a limit covers, and the part of each in the book's figure."""
    measure = limit.declared
    assert measure.by_name is not None
    values = measure.by_name(view.results, horizon, level)
    if limit.share:
        values = shares_of(values) if measure.limited == "value" else values / (np.abs(values).sum() or 1.0)
    if limit.by in ("sector", "rating"):
        members, group = view.groups(limit.by)
        values = np.bincount(group, values, len(members)).astype(np.float64)
        if limit.of is None and members:  # Names without a label are no concentration.
            return members, np.where(list(map(bool, members)), values, 0.0)
        key = LABEL_KEYS[limit.by]
        places = [place for place, label in enumerate(members) if key(label) == key(limit.of or "")]
    else:
        members = view.names
        if limit.of is None and members:
            return members, values
        places = np.flatnonzero(view.book.obligors == view.state.obligor(limit.of or "")).tolist()
    return [members[places[0]] if places else limit.of or ""], np.array([values[places].sum()])


def _amount(value: float, share: bool) -> str:
    return f"{value:.1%}" if share else format_money(value)
