"""From a transform at the multiples of one frequency back to a distribution.

Such samples describe the loss modulo a period, so the period must cover all but negligible tails; gains are read from
its end. Losses on a lattice are recovered exactly by an inverse FFT. Any other law is first smoothed: its transform is
damped by a window that is flat to sixth order at 0, which leaves the first five moments, and so any smooth tail, as
they were.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from filters.numerics.arrays import Floats
from monitor.risk.law import Distribution

Complexes = NDArray[np.complex128]

FEWEST_CELLS = 4096
_ODD_LENGTHS = np.unique([3**a * 5**b * 7**c for a in range(11) for b in range(8) for c in range(3)])


@dataclass(frozen=True, eq=False)
class Lattice:
    """Multiples of numerator / denominator. Their number is odd, so that no name's factor is exactly 0."""

    numerator: float
    denominator: float
    cells: int
    gains: int
    """How many of them are below 0."""

    @classmethod
    def covering(cls, unit: tuple[float, float], floor: float, ceiling: float) -> "Lattice | None":
        """The smallest lattice of a unit, as numerator and denominator, that passes both ends; None if too large."""
        needed = (ceiling - floor) * unit[1] / unit[0] + (2.5 if floor else 1.5)
        place = int(np.searchsorted(_ODD_LENGTHS, max(needed, 3)))
        if place == len(_ODD_LENGTHS):
            return None
        cells = int(_ODD_LENGTHS[place])
        return cls(*unit, cells, cells - 1 - round(ceiling * unit[1] / unit[0]) if floor else 0)

    @property
    def period(self) -> float:
        return self.cells * self.numerator / self.denominator

    @property
    def frequencies(self) -> int:
        return self.cells // 2 + 1

    @cached_property
    def losses(self) -> Floats:
        return (np.arange(self.cells) - self.gains) * self.numerator / self.denominator

    def distribution(self, transform: Complexes, any_loss: float, excess: float) -> Distribution:
        """The law with this transform.

        `any_loss` is the chance of any default that costs or gains, and `excess` the expected loss that a cap cut off.
        """
        masses = np.roll(np.fft.irfft(transform, self.cells), self.gains)
        survival = np.append(np.cumsum(masses[:0:-1])[::-1], 0.0)
        if not self.gains:
            survival[0] = any_loss
        return Distribution(self.losses, survival, False, excess)

    def tail_coefficients(self, var: float, share: float) -> Complexes:
        """Coefficients whose sum with the transform has the real part P(L > var) + share * P(L = var)."""
        in_tail = np.roll((self.losses > var) + share * (self.losses == var), -self.gains)
        coefficients = np.fft.rfft(in_tail).conj() * (2 / self.cells)
        coefficients[0] /= 2
        return coefficients


@dataclass(frozen=True, eq=False)
class SmoothedGrid:
    """A grid for losses on no lattice. An eighth of its period is spare at each end, for what smoothing spills."""

    period: float
    frequencies: int
    gains: float
    """The share of the period that lies below 0: a whole number of cells."""
    only_gains: bool

    @classmethod
    def covering(cls, floor: float, ceiling: float, frequencies: int) -> "SmoothedGrid":
        """The grid for losses from `floor`, which is at most 0, to `ceiling`, which is at least 0."""
        period = (ceiling - floor) * 1.0001 * 4 / 3  # Not a round multiple, at which a name's factor could be 0.
        return cls(period, frequencies, 0.0, not ceiling).with_floor(floor)

    def with_floor(self, floor: float) -> "SmoothedGrid":
        return replace(self, gains=math.ceil(-floor / self.period * FEWEST_CELLS) / FEWEST_CELLS)

    @property
    def cells(self) -> int:
        return max(FEWEST_CELLS, 4 * self.frequencies)

    @property
    def resolution(self) -> float:
        """About how far smoothing moves a loss."""
        return self.period / self.frequencies

    @cached_property
    def losses(self) -> Floats:
        """With gains, one more lies just below 0, so that the atom at 0 is a step between two neighbours."""
        zero = round(self.gains * self.cells)
        places = np.arange(-zero, 1 if self.only_gains else self.cells * 7 // 8 + 1 - zero, dtype=np.float64)
        return (np.insert(places, zero, -1e-9) if zero else places) * (self.period / self.cells)

    def distribution(self, transform: Complexes, any_loss: float, excess: float) -> Distribution:
        """As `Lattice.distribution`. Given fewer frequencies, it gives a coarser result on the same losses."""
        cells = self.cells
        top = cells * 7 // 8
        zero = round(self.gains * cells)
        no_loss = transform[0].real - any_loss  # An atom that is known, and that smoothing would spread.
        cumulative = np.fft.irfft((transform - no_loss) * _integrator(len(transform)), cells, norm="forward")
        cumulative = np.roll(cumulative, zero) if zero else cumulative
        survival = cumulative[top] - cumulative[: top + 1] + any_loss / cells * np.arange(top, -1, -1)
        if not zero:
            survival[0] = any_loss
        elif self.only_gains:
            survival = np.append(survival[:zero] + no_loss, [no_loss, 0.0])
        else:
            survival = np.append(survival[: zero + 1] + no_loss, survival[zero:])
        return Distribution(self.losses, survival, True, excess)

    def tail_coefficients(self, var: float, share: float) -> Complexes:
        """Coefficients whose sum with the transform has the real part P(L > var), as `distribution` reads it."""
        cell, part = divmod(var / self.period * self.cells, 1.0)
        turns = 2j * math.pi * np.arange(self.frequencies)
        top = 7 / 8 - self.gains
        at_var = (1 - part) * np.exp(turns * cell / self.cells) + part * np.exp(turns * (cell + 1) / self.cells)
        coefficients = 2 * _integrator(self.frequencies) * (np.exp(turns * top) - at_var)
        coefficients[0] = top - var / self.period
        return coefficients


@lru_cache(maxsize=64)
def smoothing(frequencies: int) -> Floats:
    """The window, by frequency."""
    return np.exp(-18 * (np.arange(frequencies) / frequencies) ** 6)


@lru_cache(maxsize=16)
def _integrator(frequencies: int) -> Complexes:
    """The window over i k 2 pi, which turns a density's coefficients into those of its integral."""
    return np.append(0, smoothing(frequencies)[1:] / (2j * math.pi * np.arange(1, frequencies)))
