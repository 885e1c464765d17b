"""The names on a path, laid out for the kernels: a book's own, and those outside it whose defaults can reach it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Floats, Ints
from filters.numerics.streams import Key
from filters.paths import EventPaths
from monitor.domain.books import Book
from monitor.risk.inputs import Links
from monitor.risk.simulation.futures import Futures, in_chunks
from monitor.risk.simulation.kernels import Classes, Drivers, Edges, Names, Stakes, grow_trees, run_paths
from monitor.risk.transform.steps import LossSteps, cycle_odds
from monitor.settings.core import RiskSettings

KNOT_SPACING = 0.05
"""In the log of base hazard. Interpolating a bent hazard between knots errs by about 3e-4 of it."""
KNOTS_PER_CLASS = 30
SMALLEST_BASE = 1e-12
LARGEST_BASE = 1e12
LARGEST_RATIO = 1e20


def links_into(book: Book, links: Links | None) -> Links | None:
    """The links that lead to the book, directly or through other names."""
    if links is None:
        return None
    reaches = np.isin(links.obligors, book.obligors)
    kept = np.zeros(len(links.source), bool)
    while (new := reaches[links.target] & (links.multiplier != 1) & ~kept).any():
        kept |= new
        reaches[links.source[new]] = True
    if not kept.any():
        return None
    used, ends = np.unique(np.concatenate([links.source[kept], links.target[kept]]), return_inverse=True)
    source, target = np.split(ends, 2)
    return Links(
        source, target, links.multiplier[kept], links.obligors[used], links.base_hazard[used], links.segment[used]
    )


def with_outsiders(book: Book, links: Links | None) -> Book:
    """The book with the linked names that it lacks, which hold no rows."""
    if links is None:
        return book
    obligors, taken = np.unique(np.concatenate([book.obligors, links.obligors]), return_index=True)
    rows = np.append(np.diff(book.first_row), np.zeros(len(links.obligors), np.int64))[taken]
    return replace(
        book,
        obligors=obligors,
        base_hazard=np.append(book.base_hazard, links.base_hazard)[taken],
        segment=np.append(book.segment, links.segment)[taken],
        first_row=np.append(0, np.cumsum(rows)),
    )


class Outcome(NamedTuple):
    losses: Floats
    """By path. The rest are weighted sums by name."""
    name_losses: Floats
    added_probability: Floats
    added_loss: Floats


@dataclass(frozen=True, eq=False)
class Roles:
    """Bases are base hazards times years at risk, as the forecast takes them."""

    obligors: Ints
    group: Ints
    base: Floats
    steps: LossSteps
    step_base: Floats
    links: Links | None


class Cast:
    def __init__(self, roles: Roles, futures: Futures, settings: RiskSettings) -> None:
        self._futures = futures
        steps = roles.steps
        every_base = np.append(roles.base, roles.step_base)
        knots, places = _knots(every_base) if futures.bent else (np.ones(1), np.zeros(len(every_base)))
        names = Names(roles.obligors, roles.group, roles.base, places[: len(roles.base)])
        classes = _classes(names)
        stakes = Stakes(
            np.searchsorted(steps.name, np.arange(len(roles.base) + 1)),
            roles.step_base,
            places[len(roles.base) :],
            steps.first,
            steps.end,
            steps.exposure,
            steps.lgd,
            float(settings.lgd_concentration),
            settings.default_law == "poisson",
        )
        drivers = _drivers(futures, knots, classes, settings.lgd_cycle)
        self._arrays = (names, classes, drivers, _edges(roles), stakes)

    def play(self, numbers: Ints, weights: Floats) -> Outcome:
        """Run these paths, at least one. A path comes out the same whenever it is run."""
        futures = self._futures
        seed = Key(futures.seed % 2**64)
        rows = futures.rows[numbers]
        parts = in_chunks(
            lambda chunk: run_paths(seed, numbers[chunk], rows[chunk], weights[chunk], *self._arrays),
            len(numbers),
            futures.threads,
        )
        losses = []
        totals = np.zeros((3, len(self._arrays[0].base)))
        for chunk_losses, sums in parts:
            losses.append(chunk_losses)
            totals += sums
        return Outcome(np.concatenate(losses), *totals)


def _knots(bases: Floats) -> tuple[Floats, Floats]:
    """Knots that cover the bases, and the place of each among them. Classes start at fixed hazards."""
    places = np.log(np.clip(bases, SMALLEST_BASE, LARGEST_BASE)) / KNOT_SPACING
    first = math.floor(places.min() / KNOTS_PER_CLASS) * KNOTS_PER_CLASS
    return np.exp(np.arange(first, math.floor(places.max()) + 2) * KNOT_SPACING), places - first


def _classes(names: Names) -> Classes:
    band = names.knot.astype(np.int64) // KNOTS_PER_CLASS
    label = names.group * 1000 + band
    members = np.flatnonzero(names.base > 0)
    members = members[np.argsort(label[members], kind="stable")]
    labels, first = np.unique(label[members], return_index=True)
    first = np.append(first, len(members))
    total = np.bincount(np.searchsorted(labels, label[members]), names.base[members], len(labels)).astype(np.float64)
    return Classes(
        labels, labels // 1000, total, first, members, *grow_trees(names.obligor, names.base, first, members)
    )


def _drivers(futures: Futures, knots: Floats, classes: Classes, lgd_cycle: float) -> Drivers:
    forecast = futures.forecast
    events = futures.events
    groups = forecast.factors.shape[1]
    if events is None:
        ratio = np.stack([forecast.integrated_hazard(knots, group) / knots for group in range(groups)], axis=1)
        events = EventPaths(np.zeros(forecast.factors.shape), forecast.factors, forecast.cycle, np.zeros(groups))
    else:
        ratio = events.factors[:, :, None]
    ratio = np.ascontiguousarray(np.minimum(ratio, LARGEST_RATIO))
    ceiling = np.empty((len(ratio), len(classes.label)))
    for each, (group, band) in enumerate(zip(classes.group, classes.label % 1000, strict=True)):
        ceiling[:, each] = ratio[:, group, band * KNOTS_PER_CLASS : (band + 1) * KNOTS_PER_CLASS + 1].max(axis=1)
    return Drivers(ratio, ceiling, events.counts, events.sizes, cycle_odds(events.cycle, lgd_cycle))


def _edges(roles: Roles) -> Edges:
    links = roles.links
    names = np.arange(len(roles.obligors) + 1)
    if links is None:
        return Edges(np.zeros_like(names), names[:0], np.zeros(0))
    place = np.searchsorted(roles.obligors, links.obligors)
    order = np.argsort(links.source, kind="stable")
    return Edges(
        np.searchsorted(place[links.source[order]], names), place[links.target[order]], links.multiplier[order]
    )
