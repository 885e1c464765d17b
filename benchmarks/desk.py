"""What the desk's answers cost, against assessing the book once. The books and their quotes are simulated."""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.harness import Row, duration, fresh_outlook, median_seconds
from monitor.alerts.reviews import market_review
from monitor.desk.attribution import explained_results
from monitor.desk.explanation import Waterfall, explanation
from monitor.desk.names import NameQuery, name_table
from monitor.desk.ranking import worst_defaults
from monitor.desk.view import BookView
from monitor.desk.watchlist import WatchQuery, watchlist
from monitor.domain.results import BookResults
from monitor.engine.replay import Replay
from monitor.engine.state import MarketState
from monitor.risk.assess import Assessor
from tests.support.desk import varied_rows, view_of
from tests.support.monitors import assessed, event, fed, feed

Assessed = tuple[MarketState, dict[str, BookResults]]


def quotes(names: int, day: int, clock: str = "") -> list[dict[str, object]]:
    usual = np.random.default_rng(0).lognormal(5, 0.7, names)
    noise = np.random.default_rng(list(f"{day}{clock}".encode())).lognormal(0, 0.03, names)
    spreads = usual * noise
    return [event("spread", day, f"N{at}", clock=clock, bp=bp) for at, bp in enumerate(spreads.tolist())]


def quoted_monitor(names: int) -> Replay:
    return fed([*quotes(names, 0), *quotes(names, 1)], varied_rows(names), models=None, risk={})


def explainer(before: Assessed, after: Assessed) -> Callable[[], object]:
    assessor = Assessor()
    figures = [explained_results(risks["main"]) for _, risks in (before, after)]
    ends = before[0], after[0]
    return lambda: explanation("main", *ends, Waterfall(*ends).attribute("main", figures[0], figures[1], assessor))


def works(names: int) -> tuple[float, dict[str, Callable[[], object]]]:
    pipeline = quoted_monitor(names)
    states = [assessed(pipeline)]
    feed(pipeline, quotes(names, 1, "00:00:01"))
    states.append(assessed(pipeline))
    feed(pipeline, [*quotes(names, 1, "00:00:02"), event("default", 1, "N1", clock="00:00:02")])
    states.append(assessed(pipeline))
    state = states[-1][0]
    assessor = Assessor()

    def view() -> BookView:
        return view_of(pipeline)

    return median_seconds(lambda: assessor.assess(state.books["main"], fresh_outlook(state))), {
        "Explaining new quotes": explainer(*states[:2]),
        "Explaining a default among new quotes": explainer(*states[1:]),
        "The market's alert rules": lambda: list(market_review(state).judge({})),
        "A sorted page of names": lambda: name_table(view(), NameQuery(sort="spread_bp")),
        "The watchlist": lambda: watchlist(view(), WatchQuery(by="level")),
        "The ten defaults that would hurt most": lambda: worst_defaults(view()),
    }


def rows() -> Iterator[Row]:
    for names in (10_000, 100_000):
        once, measured = works(names)
        for label, work in measured.items():
            seconds = median_seconds(work, budget=0.5)
            against = f"one assessment: {duration(once)}"
            ratio = f"{seconds / once:.2g} times as long"
            yield Row(f"{label}, {names:,} names", duration(seconds), against, ratio)
