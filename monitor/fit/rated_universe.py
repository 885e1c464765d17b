"""A rating history as the universe: each rated name that no book lists, for as long as it is rated."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from filters.evidence import Day, ObservedDefault, Segment
from monitor.domain.events import RatingChange
from monitor.domain.ratings import is_default_rating, is_taken_over, is_unrated
from monitor.domain.times import DAY
from monitor.engine.book_state import FIRST_DAY
from monitor.engine.facts import Facts
from monitor.engine.holdings import Holdings
from monitor.engine.timeline import NEVER
from monitor.settings.setup import Setup


class RatedSpell(NamedTuple):
    """The days on which a name had one rating."""

    key: str
    rating: str
    sector: str
    base_hazard: float
    first: int
    end: int = NEVER
    """The day after the last. The day of a default is the last."""
    default_time: int | None = None


def ratings_by_name(facts: Facts, holdings: Holdings) -> dict[str, list[RatingChange]]:
    """Give the rating events that stand, by name key."""
    found = defaultdict(list)
    for day in facts.log.days(FIRST_DAY):
        for entry in facts.log.standing(day):
            if entry.subject != "positions" and isinstance(event := entry.event, RatingChange):
                found[holdings.fold.key_of(event.name)].append(event)
    return dict(found)


def rated_spells(setup: Setup, holdings: Holdings, ratings: dict[str, list[RatingChange]]) -> list[RatedSpell]:
    """Give the spells of the rated names that no book lists. The engine follows the others."""
    return [
        spell
        for key, events in ratings.items()
        if key not in holdings.numbers
        for spell in _spells(setup, holdings, key, events)
        if spell.end > spell.first
    ]


def _spells(setup: Setup, holdings: Holdings, key: str, events: list[RatingChange]) -> Iterator[RatedSpell]:
    """Play one name's ratings and defaults in the engine's order: at one instant, the worst comes last."""
    defaults = {one.time for one in holdings.by_name[key].defaults} if key in holdings.by_name else set()
    steps = [(time, math.inf, "", "") for time in defaults]
    for event in events:
        # Agencies seldom rate a name again once it is taken over. Kept, it would be expected to default for ever.
        if is_taken_over(event.rating) or (is_unrated(event.rating) and event.pd is None):
            steps.append((event.instant, -math.inf, "", event.sector or ""))
        elif not is_default_rating(event.rating):
            pd = setup.rating_pd(event.rating) if event.pd is None else event.pd
            steps.append((event.instant, -math.log1p(-(pd or 0.0)), event.rating, event.sector or ""))
        elif event.instant not in defaults:  # The engine took it for a repeat, or it was retracted.
            steps.append((event.instant, -math.inf, "", ""))
    spell = None
    sector = ""
    for time, hazard, rating, given_sector in sorted(steps):
        sector = given_sector or sector
        if spell and hazard == math.inf:
            yield spell._replace(end=time // DAY + 1, default_time=time)
        elif spell:
            yield spell._replace(end=time // DAY)
        spell = RatedSpell(key, rating, sector, hazard, time // DAY) if 0 < hazard < math.inf else None
    if spell:
        yield spell


def with_rated_names(
    days: list[Day], segments: tuple[Segment, ...], spells: Sequence[RatedSpell]
) -> tuple[list[Day], tuple[Segment, ...]]:
    """Give consecutive days with the rated names in their universe, and the segments with one for each new sector."""
    segments += tuple(sorted({Segment(spell.sector) for spell in spells} - set(segments)))
    number = {segment: place for place, segment in enumerate(segments)}
    changes = np.zeros((len(days) + 1, len(segments)))
    defaults = defaultdict(list)
    for spell in spells:
        segment = number[Segment(spell.sector)]
        for day, sign in ((spell.first, 1), (spell.end, -1)):
            changes[min(max(day - days[0].day, 0), len(days)), segment] += sign * spell.base_hazard
        if spell.default_time is not None:
            rated = ObservedDefault(spell.default_time / DAY, segment, spell.base_hazard, spell.sector)
            defaults[spell.default_time // DAY].append(rated)
    universes = np.cumsum(changes[:-1], axis=0).round(12).clip(min=0.0)
    universes[:, : len(days[0].universe)] += [day.universe for day in days]
    return [
        dataclasses.replace(day, universe=universe, defaults=_identified(day.defaults, defaults.get(day.day, [])))
        for day, universe in zip(days, universes, strict=True)
    ], segments


def _identified(defaults: tuple[ObservedDefault, ...], rated: list[ObservedDefault]) -> tuple[ObservedDefault, ...]:
    """Put each rated name's default in the place of the unlisted one that the engine counted for it."""
    found = list(defaults)
    for default in rated:
        places = [place for place, one in enumerate(found) if one.time == default.time and not one.hazard]
        found[max(places, key=lambda place: found[place].sector == default.sector)] = default
    return tuple(found)
