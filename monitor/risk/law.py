"""What every way of computing a model's losses hands over, and how the results are mixed.

VaR is the lower quantile, and ES = VaR + E[(L - VaR)+] / (1 - level).
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, Self

import numpy as np

from filters.numerics.arrays import Floats
from filters.numerics.compiled import kernel

TIE = 1e-8
"""A tail probability within this share of 1 - level equals it, so that rounding never moves VaR to the next atom."""


@dataclass(frozen=True, eq=False)
class Distribution:
    """A law of loss, as its survival function."""

    losses: Floats
    """Ascending from the largest gain, which is negative, or from 0. One of them is 0."""
    survival: Floats
    """The probability of losing more than each of `losses`; the last is 0. Smoothing may leave ripples."""
    continuous: bool = False
    """Whether probability lies evenly between neighbouring losses, and not on them. No loss is an atom either way."""
    excess: float = 0.0
    """Expected loss that lies beyond VaR and was cut from the law."""
    _tails: dict[float, "LossTail"] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of_atoms(cls, losses: Floats, probabilities: Floats) -> Self:
        """The law that puts these probabilities on these losses, which may be unsorted and may repeat."""
        distinct, position = np.unique(np.append(losses, 0.0), return_inverse=True)
        masses = np.bincount(position[:-1], probabilities, len(distinct))
        return cls(distinct, np.append(np.cumsum(masses[:0:-1])[::-1], 0.0))

    def above(self, losses: Floats) -> Floats:
        """The probability of losing more than each of these losses."""
        if losses is self.losses:
            return self.survival
        if self.continuous:
            return np.interp(losses, self.losses, self.survival, left=1.0, right=0.0)
        return np.append(1.0, self.survival)[np.searchsorted(self.losses, losses, side="right")]

    def atom(self, loss: float) -> float:
        """The probability of losing exactly this much."""
        if loss == self.losses[0]:
            return 1 - float(self.survival[0])
        if self.continuous and loss:
            return 0.0
        at = int(self.losses.searchsorted(loss))
        if at == len(self.losses) or self.losses[at] != loss:
            return 0.0
        return float(self.survival[at - 1] - self.survival[at])

    def probabilities(self) -> Floats:
        """The probability of each of `losses`, with whatever lies between it and the one before."""
        falling = np.concatenate(
            [[1.0, self.survival[0]], np.sort(self.survival[1:])[::-1].clip(0.0, self.survival[0])]
        )
        return np.abs(falling[1:] - falling[:-1])

    def stop_loss(self, loss: float) -> float:
        """E[(L - loss)+]."""
        return self.excess + _area_beyond(self.losses, self.survival, self.continuous, float(loss))

    def tail(self, level: float) -> "LossTail":
        """VaR and ES at a confidence level."""
        if level not in self._tails:
            self._tails[level] = Mixture([(1.0, self)]).tail(level)
        return self._tails[level]


@kernel(fastmath={"reassoc", "contract"})
def _area_beyond(losses: Floats, survival: Floats, continuous: bool, loss: float) -> float:
    """The integral of a `Distribution`'s survival function from a loss on."""
    at = 0
    for k in range(len(losses)):
        at += losses[k] <= loss
    if at == len(losses):
        return 0.0
    edges = losses[max(at - 1, 0) :]
    heights = survival[max(at - 1, 0) :]
    slope = 0.5 * continuous
    area = 0.0
    for k in range(len(edges) - 1):
        area += (edges[k + 1] - edges[k]) * ((1 - slope) * heights[k] + slope * heights[k + 1])
    part = loss - edges[0]
    if not at:
        return float(area - part)
    return float(area - part * (heights[0] + slope * (heights[1] - heights[0]) * part / (edges[1] - edges[0])))


@kernel
def _first_within(survival: Floats, beyond: float) -> int:
    """The index of the first loss that is passed with a probability of at most `beyond`.

    Ripples may cross that probability more than once. The crossing chosen is the nearest to where it would be if the
    survival function were sorted.
    """
    if not survival[0] > beyond:
        return 0
    outside = 0
    for k in range(len(survival)):
        outside += survival[k] > beyond
    for distance in range(len(survival)):
        for at in (outside - distance, outside + distance):
            if 0 < at < len(survival) and survival[at - 1] > beyond >= survival[at]:
                return at
    return len(survival) - 1


class LossLaw(Hashable, Protocol):
    """One book at one horizon, under a model or a mixture. Arrays by name follow the book; any thread may ask."""

    @property
    def expected_loss(self) -> float: ...

    @property
    def can_gain(self) -> bool:
        """Whether any name's default can be a gain."""

    @property
    def error(self) -> dict[str, float]:
        """The relative error of VaR and ES, at the worst level, by source."""

    def distribution(self, level: float) -> Distribution:
        """The law, at its most accurate around the VaR of this level."""

    def tail(self, level: float) -> "LossTail":
        """VaR and ES at one of the settings' levels."""

    def default_probability(self) -> Floats:
        """Each name's chance of default over the whole horizon, whatever its maturities."""

    def expected_losses(self) -> Floats:
        """Each name's expected loss."""

    def tail_losses(self, tails: Mapping[float, "LossTail"]) -> dict[float, Floats]:
        """By level and name: E[its loss; L > var] + share * E[its loss; L = var], under `distribution(level)`."""


class LossTail(NamedTuple):
    """VaR and ES at one level."""

    var: float
    es: float
    share: float
    """How much of an atom at VaR belongs to the tail."""

    @property
    def size(self) -> float:
        """What errors are measured against: ES, or where that is small because of gains, its distance from VaR."""
        return max(abs(self.es), self.es - self.var)


class Mixture:
    """Distributions mixed by weights that sum to one.

    >>> one_name = Distribution.of_atoms(np.array([0.0, 100.0]), np.array([0.995, 0.005]))
    >>> tail = Mixture([(1.0, one_name)]).tail(0.99)
    >>> tail.var, round(tail.es, 9)
    (0.0, 50.0)
    """

    def __init__(self, parts: Sequence[tuple[float, Distribution]]) -> None:
        self._parts = parts
        first = parts[0][1].losses
        shared = all(part.losses is first for _, part in parts)
        self.losses = first if shared else np.unique(np.concatenate([part.losses for _, part in parts]))
        self.survival = parts[0][1].above(self.losses)
        if len(parts) > 1 or parts[0][0] != 1:
            self.survival = parts[0][0] * self.survival
        for weight, part in parts[1:]:
            self.survival += weight * part.above(self.losses)

    def tail(self, level: float) -> LossTail:
        """VaR and ES at a confidence level."""
        beyond = 1 - level
        at = _first_within(self.survival, beyond * (1 + TIE))
        var = float(self.losses[at])
        above = float(self.survival[at])
        atom = sum(weight * part.atom(var) for weight, part in self._parts)
        share = min(max((beyond - above) / atom, 0.0), 1.0) if atom > 0 else 0.0
        if at and above + atom < beyond:
            before = float(self.survival[at - 1])
            var -= (var - float(self.losses[at - 1])) * (beyond - above - atom) / (before - above - atom)
            share = 0.0
        beyond_var = sum(weight * part.stop_loss(var) for weight, part in self._parts)
        return LossTail(var, var + max(beyond_var, 0.0) / beyond, share)

    def distribution(self) -> Distribution:
        """The mixture as one law, which is exact at `losses`."""
        excess = sum(weight * part.excess for weight, part in self._parts)
        return Distribution(self.losses, self.survival, all(part.continuous for _, part in self._parts), excess)


class MixedLaw:
    """The `LossLaw` of several others, mixed by weights that sum to one."""

    def __init__(self, laws: Sequence[tuple[float, LossLaw]]) -> None:
        self._laws = laws
        self.expected_loss = sum(weight * law.expected_loss for weight, law in laws)
        self.can_gain = laws[0][1].can_gain

    @property
    def error(self) -> dict[str, float]:
        worst: dict[str, float] = {}
        for _, law in self._laws:
            worst |= {source: max(value, worst.get(source, 0.0)) for source, value in law.error.items()}
        return worst

    def _mixture(self, level: float) -> Mixture:
        return Mixture([(weight, law.distribution(level)) for weight, law in self._laws])

    def distribution(self, level: float) -> Distribution:
        return self._mixture(level).distribution()

    def tail(self, level: float) -> LossTail:
        return self._mixture(level).tail(level)

    def default_probability(self) -> Floats:
        return np.sum([weight * law.default_probability() for weight, law in self._laws], axis=0)

    def expected_losses(self) -> Floats:
        return np.sum([weight * law.expected_losses() for weight, law in self._laws], axis=0)

    def tail_losses(self, tails: Mapping[float, LossTail]) -> dict[float, Floats]:
        each = [(weight, law.tail_losses(tails)) for weight, law in self._laws]
        return {level: np.sum([weight * parts[level] for weight, parts in each], axis=0) for level in tails}
