"""What each name loses if it defaults, which moves in steps as its rows mature.

A name whose rows all outlast the horizon has one step. Otherwise its first step holds its longest rows, and each later
step adds the rows of the next shorter maturity: a step is what is lost by a default before the step's maturity and
after that of the next one.

A step loses `size * B`, with B a Beta variable of mean `mean`. Rows of one obligor move together, so their means add
and so do their standard deviations; the two sums fix `size` and `mean`. With one LGD for all rows that is exact.

Short rows have negative exposure, and a step that gains has a negative size. A step whose rows cancel is *void*. One
that is left with both long and short rows, of different LGDs, is *crossed*: see `crossed`.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import kernel
from monitor.domain.books import Book
from monitor.risk.transform import crossed

CANCELLED = 1e-12
"""Rows whose sum is within this share of their sizes cancel."""


def cycle_odds(cycle: Floats, lgd_cycle: float) -> Floats:
    """What each scenario multiplies the odds of mean LGD by."""
    return np.clip(np.clip(cycle, 1e-20, 1e20) ** lgd_cycle, 1e-30, 1e30)


@kernel
def severities(
    exposure: Floats, lgd: Floats, first: Ints, end: Ints, one_sided: Flags, odds: Floats
) -> tuple[Floats, Floats]:
    """The size and mean of each run of rows in each scenario; shapes (runs, scenarios).

    A run that is not `one_sided` is given as a fixed loss of its mean.
    """
    size = np.empty((len(first), len(odds)))
    mean = np.empty((len(first), len(odds)))
    total = np.zeros(len(odds))
    deviation = np.zeros(len(odds))
    for run in range(len(first)):
        row = first[run]
        if run and row == first[run - 1] and end[run] > end[run - 1]:
            row = end[run - 1]
        else:
            for s in range(len(odds)):
                total[s] = deviation[s] = 0.0
        while row < end[run]:
            lost = lgd[row]
            recovered = 1 - lost
            spread = math.sqrt(lost * recovered)
            for s in range(len(odds)):
                scale = exposure[row] / (recovered + lost * odds[s])
                total[s] += scale * lost * odds[s]
                deviation[s] += scale * spread * math.sqrt(odds[s])
            row += 1
        for s in range(len(odds)):
            ratio = 1 + (deviation[s] / total[s]) ** 2 if one_sided[run] and total[s] else 1.0
            size[run, s] = total[s] * ratio
            mean[run, s] = 1 / ratio
    return size, mean


@kernel
def _sides(exposure: Floats, lgd: Floats, first: Ints, end: Ints) -> tuple[Flags, Flags]:
    """For each run of rows, netted by LGD: whether any is long, and whether any is short."""
    long = np.zeros(len(first), np.bool_)
    short = np.zeros(len(first), np.bool_)
    for run in range(len(first)):
        for row in range(first[run], end[run]):
            net = 0.0
            gross = 0.0
            for other in range(first[run], end[run]):
                if lgd[other] == lgd[row]:
                    net += exposure[other]
                    gross += abs(exposure[other])
            long[run] |= net > CANCELLED * gross
            short[run] |= net < -CANCELLED * gross
    return long, short


def _netted(name: Ints, maturity: Floats, exposure: Floats, lgd: Floats) -> tuple[Ints, Floats, Floats, Floats]:
    """These rows with those of one name, maturity and LGD added up, and without any that cancel."""
    order = np.lexsort((lgd, -maturity, name))
    changes = [column[order][1:] != column[order][:-1] for column in (name, maturity, lgd)]
    starts = np.flatnonzero(np.append(True, np.any(changes, axis=0)))
    net = np.add.reduceat(exposure[order], starts)
    left = np.abs(net) > CANCELLED * np.add.reduceat(np.abs(exposure[order]), starts)
    kept = order[starts[left]]
    return name[kept], maturity[kept], net[left], lgd[kept]


@dataclass(frozen=True, eq=False)
class LossSteps:
    """A book's steps for one horizon, name by name. They last until a row matures or comes within the horizon."""

    name: Ints
    base_hazard: Floats
    maturity: Floats
    """Infinity where the step outlasts the horizon."""
    joined: Flags
    """Whether the next step belongs to the same name."""
    first: Ints
    end: Ints
    """A step holds `first` to `end` of the rows below."""
    exposure: Floats
    lgd: Floats
    long: Flags
    short: Flags
    """By step: whether any of its rows is long, or short, once those of one LGD are netted."""

    @classmethod
    def of(cls, book: Book, today: float, last_day: float) -> Self:
        """The steps of the rows that are alive after `today`, for a horizon that ends on `last_day`."""
        rows = np.flatnonzero((book.maturity > today) & (np.abs(book.exposure) * book.lgd > 1e-100))
        name = np.repeat(np.arange(len(book.obligors)), np.diff(book.first_row))[rows]
        maturity = np.where(book.maturity < last_day, book.maturity, np.inf)[rows]
        exposure = book.exposure[rows]
        lgd = book.lgd[rows]
        if signed := bool((exposure < 0).any()):
            name, maturity, exposure, lgd = _netted(name, maturity, exposure, lgd)
        same_name = name[1:] == name[:-1]
        if (same_name & (maturity[1:] > maturity[:-1])).any():
            order = np.lexsort((-maturity, name))
            exposure = exposure[order]
            lgd = lgd[order]
            maturity = maturity[order]
        last = np.flatnonzero(np.append(~same_name | (maturity[1:] != maturity[:-1]), True)[: len(name)])
        first = np.maximum.accumulate(np.arange(len(name)) * np.append(True, ~same_name)[: len(name)])[last]
        joined = np.append(same_name, False)[last]
        name = name[last]
        sides = _sides(exposure, lgd, first, last + 1) if signed else (last >= 0, last < 0)
        return cls(name, book.base_hazard[name], maturity[last], joined, first, last + 1, exposure, lgd, *sides)

    def __len__(self) -> int:
        return len(self.name)

    def severities(self, chosen: Ints, odds: Floats) -> tuple[Floats, Floats]:
        """The size and mean of the chosen steps, for each multiplier of the odds of LGD; shapes (steps, odds).

        A crossed step is given as a fixed loss of its mean.
        """
        rows = (self.exposure, self.lgd, self.first[chosen], self.end[chosen])
        size, mean = severities(*rows, self.long[chosen] != self.short[chosen], odds)
        size[self.void[chosen]] = 0.0
        return size, mean

    def slices(self, chosen: Ints, odds: Floats, concentration: float) -> Floats:
        """What `crossed.loss_slices` gives for the chosen steps."""
        if not len(chosen):
            return np.zeros((0, len(odds), 2, crossed.SLICES))
        rows = (self.exposure, self.lgd, self.first[chosen], self.end[chosen])
        return crossed.loss_slices(*rows, odds, crossed.lgd_slices(concentration))

    @cached_property
    def void(self) -> Flags:
        return ~(self.long | self.short)

    @cached_property
    def crossed(self) -> Flags:
        return self.long & self.short

    @cached_property
    def can_gain(self) -> bool:
        return bool(self.short.any())

    @cached_property
    def neutral(self) -> tuple[Floats, Floats]:
        """Sizes and means where the cycle leaves LGD alone."""
        size = self.exposure[self.first]
        mean = self.lgd[self.first]
        if len(several := np.flatnonzero(self.end - self.first > 1)):
            size[several], mean[several] = (each[:, 0] for each in self.severities(several, np.ones(1)))
        return size, mean

    @cached_property
    def maturing(self) -> Ints:
        """The steps that mature within the horizon."""
        return np.flatnonzero(np.isfinite(self.maturity))

    @cached_property
    def all_or_nothing(self) -> bool:
        """Whether every LGD is 1."""
        return bool((self.lgd == 1).all())

    def plain(self, cyclical: bool) -> Flags:
        """Whether a step is its name's only one, and moves with the cycle as a single row would."""
        alone = ~self.joined
        alone[1:] &= ~self.joined[:-1]
        if not cyclical or len(self) == len(self.lgd):
            return alone & ~self.crossed
        changes = np.cumsum(np.append(False, self.lgd[1:] != self.lgd[:-1]))
        return alone & (changes[self.end - 1] == changes[self.first])

    @cached_property
    def lattice(self) -> tuple[float, float] | None:
        """The largest unit that divides every step's neutral mean loss, as a numerator and a denominator.

        What is left of rows that partly cancel is only as precise as the rows were.
        """
        losses = np.abs(self.neutral[0] * self.neutral[1])
        gross = np.add.reduceat(np.abs(self.exposure * self.lgd), np.unique(self.first))
        gross = gross[np.cumsum(np.append(0, ~self.joined[:-1]))] if (self.exposure < 0).any() else losses
        real = losses > CANCELLED * gross
        if not real.any():
            return 1.0, 1.0
        losses = losses[real]
        gross = gross[real]
        for scale in (10.0 ** (12 - math.ceil(math.log10(gross.max()))), 720720 / losses.min()):
            scaled = losses * scale
            whole = np.rint(scaled)
            if whole.max() < 1e13 and (np.abs(scaled - whole) <= 4e-15 * (gross * scale)).all():
                return float(np.gcd.reduce(whole.astype(np.int64))), scale
        return None
