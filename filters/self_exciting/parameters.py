"""The settings of the self-exciting model, and what follows from them in closed form."""

import math
from functools import lru_cache
from typing import NamedTuple

import msgspec

from filters.base import Parameters, require, require_positive
from filters.self_exciting.covariate import Covariate
from filters.self_exciting.scaling import Scaling

LARGEST_BATCH = 100_000
LARGEST_RATE = 1e4
"""A bound on each rate a year. Events are days, so nothing near it can be meant."""
LARGEST_GROWTH = 20.0
"""An explosive intensity is followed until its mean has grown by e to this power. No name outlives that."""


class SelfExcitingParameters(Parameters, frozen=True, kw_only=True):
    """Equation (1): d lambda = kappa (c - lambda) dt + sigma sqrt(lambda) dW + delta (n + w n^2) dN."""

    kappa: float = 1.0
    c: float = 6.2
    sigma: float = 3.5
    delta: float = 0.2
    w: float = 0.5
    lambda0: float | None = None
    """The intensity at the start; `c` if unset."""
    batch_sizes: dict[str, float] = msgspec.field(default_factory=lambda: {"1": 0.8, "2": 0.2})
    """The probability of each number of defaults on a day that has any."""
    covariate: Covariate | None = None
    """The series that reveals W. Without one, W is hidden and filtered."""
    scaled: Scaling | None = None
    """Given, it stands in for all the keys above, which then follow the size of the universe from day to day."""

    def __post_init__(self) -> None:
        if self.scaled is not None:
            usual = SelfExcitingParameters()
            for key in self.__struct_fields__:
                value = getattr(self, key)
                require(key == "scaled" or value == getattr(usual, key), key, value, "left out beside scaled")
        for key in ("kappa", "c", "sigma", "delta", "w", "lambda0"):
            if (value := getattr(self, key)) is not None:
                require_positive(key, value, or_zero=key not in ("c", "lambda0"))
                require(value <= LARGEST_RATE, key, value, f"at most {LARGEST_RATE:g}")
        for size, share in self.batch_sizes.items():
            whole = size.isdecimal() and len(size) < 10 and 1 <= int(size) <= LARGEST_BATCH
            require(whole, "a size in batch_sizes", size, f"a whole number from 1 to {LARGEST_BATCH}")
            require_positive(f"batch_sizes.{size}", share, or_zero=True)
        total = sum(self.batch_sizes.values())
        require(abs(total - 1) < 0.011, "the sum of batch_sizes", total, "1")

    @property
    def initial_intensity(self) -> float:
        return float(self.c if self.lambda0 is None else self.lambda0)

    def intensity_after(self, years: float) -> float:
        """Give the mean intensity so many years after the date of `lambda0`, without evidence.

        Before that date `lambda0` would be hindsight, and `c` stands in for it.
        """
        if years < 0:
            return float(self.c)
        reverted = -math.expm1(-max(self.dynamics.net_decay, 0.0) * years)
        return self.initial_intensity + reverted * (self.stationary_mean - self.initial_intensity)

    def jump(self, count: float) -> float:
        """The contagion of a day with so many defaults."""
        return self.delta * (count + self.w * count**2)

    @property
    def dynamics(self) -> "Dynamics":
        total = sum(self.batch_sizes.values())
        batches = sorted((int(size), share / total) for size, share in self.batch_sizes.items() if share)
        sizes, shares = zip(*batches, strict=True)
        jumps = tuple(self.jump(size) for size in sizes)
        mean_jump = sum(share * jump for share, jump in zip(shares, jumps, strict=True))
        mean_batch = sum(share * size for size, share in batches)
        return Dynamics(
            float(self.kappa), float(self.c), float(self.sigma), sizes, shares, jumps, mean_jump, mean_batch
        )

    @property
    def stationary_mean(self) -> float:
        """The long-run mean of the intensity. Where there is none, the intensity at the start stands in for it."""
        decay = self.dynamics.net_decay
        return self.kappa * self.c / decay if decay > 0 else self.initial_intensity


@lru_cache(maxsize=1024)
def sized_parameters(scaling: Scaling, defaults_per_year: float) -> SelfExcitingParameters:
    """Give the parameters of a scaled model in a universe of this size."""
    return SelfExcitingParameters(**scaling.table(defaults_per_year))


class Dynamics(NamedTuple):
    """All that a forecast depends on, in a form that can key a cache."""

    kappa: float
    c: float
    sigma: float
    sizes: tuple[int, ...]
    shares: tuple[float, ...]
    jumps: tuple[float, ...]
    mean_jump: float
    mean_batch: float

    @property
    def net_decay(self) -> float:
        """The rate at which the mean intensity reverts, once the events that it breeds are counted."""
        return self.kappa - self.mean_jump

    @property
    def branching_ratio(self) -> float:
        """How many event days each event day breeds directly."""
        if self.kappa == 0:
            return math.inf if self.mean_jump else 0.0
        return self.mean_jump / self.kappa

    @property
    def explosive(self) -> bool:
        return self.branching_ratio >= 1

    def reach(self, horizon: float) -> float:
        """The part of the horizon over which defaults are counted: all of it, unless the count would overflow."""
        return horizon if -self.net_decay * horizon <= LARGEST_GROWTH else LARGEST_GROWTH / -self.net_decay

    def mean_intensity(self, horizon: float) -> tuple[float, float]:
        """The expected average intensity over the horizon, as an intercept and a slope on the intensity now."""
        if horizon == 0:
            return 0.0, 1.0
        years = self.reach(horizon)
        decay = self.net_decay * years
        if abs(decay) < 1e-5:
            kept = 1 - decay / 2
            gained = 0.5 - decay / 6
        else:
            kept = -math.expm1(-decay) / decay
            gained = (1 - kept) / decay
        return self.kappa * self.c * gained * years**2 / horizon, kept * years / horizon
