"""What each name loses if it defaults, which falls in steps as its rows mature.

A name whose rows all outlast the horizon has one step. Otherwise its first step holds its longest rows, and each later
step adds the rows of the next shorter maturity: a step is what is lost by a default before the step's maturity and
after that of the next one.

A step loses `size * B`, with B a Beta variable of mean `mean`. Rows of one obligor move together, so their means add
and so do their standard deviations; the two sums fix `size` and `mean`. With one LGD for all rows that is exact.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from filters.numerics.arrays import Flags, Floats, Ints
from filters.numerics.compiled import kernel
from monitor.domain.books import Book


def cycle_odds(cycle: Floats, lgd_cycle: float) -> Floats:
    """What each scenario multiplies the odds of mean LGD by."""
    return np.clip(np.clip(cycle, 1e-20, 1e20) ** lgd_cycle, 1e-30, 1e30)


@kernel
def severities(exposure: Floats, lgd: Floats, first: Ints, end: Ints, odds: Floats) -> tuple[Floats, Floats]:
    """The size and mean of each run of rows in each scenario; shapes (runs, scenarios)."""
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
            ratio = 1 + (deviation[s] / total[s]) ** 2
            size[run, s] = total[s] * ratio
            mean[run, s] = 1 / ratio
    return size, mean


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

    @classmethod
    def of(cls, book: Book, today: float, last_day: float) -> Self:
        """The steps of the rows that are alive after `today`, for a horizon that ends on `last_day`."""
        rows = np.flatnonzero((book.maturity > today) & (book.exposure * book.lgd > 1e-100))
        name = np.repeat(np.arange(len(book.obligors)), np.diff(book.first_row))[rows]
        maturity = np.where(book.maturity < last_day, book.maturity, np.inf)[rows]
        same_name = name[1:] == name[:-1]
        if (same_name & (maturity[1:] > maturity[:-1])).any():
            order = np.lexsort((-maturity, name))
            rows = rows[order]
            maturity = maturity[order]
        last = np.flatnonzero(np.append(~same_name | (maturity[1:] != maturity[:-1]), True)[: len(rows)])
        first = np.maximum.accumulate(np.arange(len(rows)) * np.append(True, ~same_name)[: len(rows)])[last]
        joined = np.append(same_name, False)[last]
        name = name[last]
        losses = (first, last + 1, book.exposure[rows], book.lgd[rows])
        return cls(name, book.base_hazard[name], maturity[last], joined, *losses)

    def __len__(self) -> int:
        return len(self.name)

    def severities(self, chosen: Ints, odds: Floats) -> tuple[Floats, Floats]:
        """The size and mean of the chosen steps, for each multiplier of the odds of LGD; shapes (steps, odds)."""
        return severities(self.exposure, self.lgd, self.first[chosen], self.end[chosen], odds)

    @cached_property
    def neutral(self) -> tuple[Floats, Floats]:
        """Sizes and means where the cycle leaves LGD alone."""
        size = self.exposure[self.first]
        mean = self.lgd[self.first]
        if len(several := np.flatnonzero(self.end - self.first > 1)):
            size[several], mean[several] = (each[:, 0] for each in self.severities(several, np.ones(1)))
        return size, mean

    @cached_property
    def short(self) -> Ints:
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
            return alone
        changes = np.cumsum(np.append(False, self.lgd[1:] != self.lgd[:-1]))
        return alone & (changes[self.end - 1] == changes[self.first])

    @cached_property
    def lattice(self) -> tuple[float, float] | None:
        """The largest unit that divides every step's neutral mean loss, as a numerator and a denominator."""
        losses = self.neutral[0] * self.neutral[1]
        for scale in (10.0 ** (12 - math.ceil(math.log10(losses.max()))), 720720 / losses.min()):
            scaled = losses * scale
            whole = np.rint(scaled)
            if whole.max() < 1e13 and (np.abs(scaled - whole) <= 4e-15 * scaled).all():
                return float(np.gcd.reduce(whole.astype(np.int64))), scale
        return None
