"""Scores by grade and by sector: each year, the count of defaults among the names that a group had as the year began.

A group is a book that loses 1 at each default, and its law comes from the live monitor's loss kernel, with the sector
factors and the tail. Names take their pd from their rating or their book, and not from their quotes.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import msgspec
import numpy as np

from filters.base import PlainData
from filters.ensemble import Ensemble
from filters.evidence import Segment
from filters.numerics.arrays import Floats
from monitor.domain.books import Book
from monitor.domain.portfolio import MAIN
from monitor.domain.ratings import SCALE, is_unrated, rating_key
from monitor.domain.times import DAY, to_date
from monitor.engine.book_fold import fold_books
from monitor.engine.holdings import Holdings, hold
from monitor.engine.state import SEED, with_tail
from monitor.fit.calibration import coverage
from monitor.fit.history import History
from monitor.risk.assess import Assessor
from monitor.risk.inputs import Outlook
from monitor.settings.core import RiskSettings
from monitor.settings.document import Settings

LEVEL = 0.99
COUNTING = RiskSettings(horizons=("1y",), levels=(LEVEL, 0.9999), lgd_concentration=math.inf, lgd_cycle=0.0)
SMALLEST_PROBABILITY = 1e-7
"""The loss law does not reach further."""
MOST_GROUPS = 30
INVESTMENT_GRADE = "investment grade"
SPECULATIVE_GRADE = "speculative grade"
LOWEST_GRADE = "CCC to C"
GRADES = (INVESTMENT_GRADE, SPECULATIVE_GRADE, "AAA", "AA", "A", "BBB", "BB", "B", LOWEST_GRADE)


class Member(NamedTuple):
    """A name as a year began."""

    key: str
    rating: str
    segment: Segment
    base_hazard: float


class GroupYear(NamedTuple):
    """A group's count of defaults in a year, and what was forecast of it."""

    date: str
    names: int
    defaults: int
    expected: float
    var: int
    probability: float


def group_scores(
    history: History, settings_on: Callable[[int], Settings], month_starts: Mapping[int, tuple[Ensemble, Floats]]
) -> dict[str, PlainData]:
    """Score every twelfth of these months' ensembles on the year that followed, by `grade` and by `sector`.

    `settings_on` gives the settings behind a day's ensemble. Beyond `MOST_GROUPS` of a kind, the smallest are left out.
    """
    days = list(month_starts)
    years = [(first, end) for first, end in zip(days[::12], [*days, history.end][12::12], strict=False)]
    has_groups = history.rated or any(any(segment) for segment in history.segments)
    found: dict[str, dict[str, list[GroupYear]]] = {"grade": defaultdict(list), "sector": defaultdict(list)}
    for (first, end), members in zip(years, _cohorts(history, years) if has_groups else (), strict=False):
        outlook = _outlook(settings_on(first), first, *month_starts[first], members)
        defaulted = {
            key
            for key, name in history.holdings.by_name.items()
            if any(first <= default.time // DAY < end for default in name.defaults)
        }
        for kind, groups in _grouped(members).items():
            for group in sorted(groups, key=lambda group: -len(groups[group]))[:MOST_GROUPS]:
                found[kind][group].append(_year(history, outlook, groups[group], defaulted))
    return {
        kind: {group: _scores(groups[group]) for group in sorted(groups, key=_order)} for kind, groups in found.items()
    }


def grades_of(rating: str) -> tuple[str, ...]:
    """Give the groups of a rating. One that is not on the agencies' scale is its own.

    >>> grades_of("Baa3"), grades_of("CC"), grades_of("7"), grades_of("NR")
    (('investment grade', 'BBB'), ('speculative grade', 'CCC to C'), ('7',), ())
    """
    if (key := rating_key(rating)) not in SCALE:
        return () if is_unrated(rating) else (rating,)
    half = INVESTMENT_GRADE if SCALE.index(key) <= SCALE.index("BBB-") else SPECULATIVE_GRADE
    return half, LOWEST_GRADE if key.startswith("C") else key.rstrip("+-")


def _order(group: str) -> tuple[int, str]:
    return GRADES.index(group) if group in GRADES else len(GRADES), group


def _cohorts(history: History, years: list[tuple[int, int]]) -> Iterator[list[Member]]:
    """Give the names as each year began. One that defaults on that very day is still among them."""
    setup = history.setup
    holdings = None
    for first, _ in years:
        members = [
            Member(spell.key, spell.rating, Segment(spell.sector), spell.base_hazard)
            for spell in history.rated
            if spell.first <= first < spell.end
        ]
        if history.holdings.names:
            known = holdings.fold if holdings else None
            fold = fold_books(setup, MAIN, history.known_at(first), history.holdings.start, known)
            holdings = hold(setup, MAIN, fold, holdings)
            members += _listed(history, holdings)
        yield members


def _listed(history: History, holdings: Holdings) -> Iterator[Member]:
    """Give the listed names whose defaults the files would show.

    With a rating history those are the ones that it rates. Without, they are all those of each book that the files
    know a name of.
    """
    keys = list(holdings.numbers)
    obligors: set[int] = set()
    for book in holdings.books.values():
        own = book.obligors.tolist()
        if history.rated:
            obligors.update(obligor for obligor in own if keys[obligor] in history.rated_keys)
        elif any(keys[obligor] in history.followed_keys for obligor in own):
            obligors.update(own)
    for obligor in sorted(obligors):
        segment = holdings.segments[holdings.segment[obligor]]
        yield Member(keys[obligor], segment.rating, segment, float(holdings.base_hazard[obligor]))


def _grouped(members: list[Member]) -> dict[str, dict[str, list[Member]]]:
    grades = defaultdict(list)
    sectors = defaultdict(list)
    by_rating = {rating: grades_of(rating) for rating in {member.rating for member in members}}
    for member in members:
        for grade in by_rating[member.rating]:
            grades[grade].append(member)
        if member.segment.sector:
            sectors[member.segment.sector].append(member)
    return {"grade": grades, "sector": sectors}


def _outlook(settings: Settings, day: int, ensemble: Ensemble, universe: Floats, members: list[Member]) -> Outlook:
    weights = {name: weight for name, weight in ensemble.weights.items() if weight}
    models = {name: ensemble.filters[name] for name in weights}
    risk = msgspec.structs.replace(COUNTING, paths=settings.risk.paths)
    return Outlook(
        today=float(day),
        settings=risk,
        filters=with_tail(models, settings.tail, risk),
        weights=weights,
        universe=universe,
        quoted=np.zeros(len(members), np.bool_),
        quoted_hazard=lambda obligors, years: np.zeros(len(obligors)),
        links=None,
        seed=SEED,
        sectors=ensemble.sectors,
    )


def _year(history: History, outlook: Outlook, members: list[Member], defaulted: set[str]) -> GroupYear:
    number = {segment: place for place, segment in enumerate(history.segments)}
    hazards = np.array([member.base_hazard for member in members])
    segments = np.array([number.get(member.segment, 0) for member in members])
    risk = Assessor().assess(Book.of_counts(np.arange(len(members)), hazards, segments), outlook)["1y"]
    defaults = sum(member.key in defaulted for member in members)
    probability = max(float(risk.probabilities[np.abs(risk.losses - defaults) < 0.5].sum()), SMALLEST_PROBABILITY)
    date = str(to_date(int(outlook.today)))
    expected = float(risk.measures.expected_loss)
    return GroupYear(date, len(members), defaults, expected, round(risk.measures.var[LEVEL]), probability)


def _scores(years: list[GroupYear]) -> PlainData:
    return {
        "defaults": sum(year.defaults for year in years),
        "expected": math.fsum(year.expected for year in years),
        "log_score": float(np.log([year.probability for year in years]).mean()),
        "var": coverage(np.array([year.defaults > year.var for year in years]), LEVEL),
        "years": [year._asdict() for year in years],
    }
