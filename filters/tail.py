"""A tail that widens with credit quality, and leaves every name's chance of default as it was.

A factor that multiplies all hazards alike gives good credits far too little tail: they default when a year turns out
much worse than was expected at its start. So over a horizon the model's factor is multiplied by a lognormal shock that
nothing foretells. Their product over its mean is the *surprise* `R`, and a name with base hazard `a` has the factor

    mean factor * (s R^sudden_power / E[R^sudden_power] + (1 - s) R^gradual_power / E[R^gradual_power])

Its *sudden share* is `s = 1 / (1 + a / sudden_hazard)`: nearly all of a AAA name's hazard, and nearly none of a CCC's.
Only the surprise is raised to a power, so a crisis that is already known does not count twice. A wider hazard gives a
slightly lower chance of default, and `a` is adjusted to undo that.

>>> from filters.evidence import Context
>>> from filters.gamma_frailty import GammaFrailtyFilter, GammaFrailtyParameters
>>> model = GammaFrailtyFilter(GammaFrailtyParameters(shape=2.0), Context(start=0))
>>> wide = WidenedModel(model, Tail(), level=0.999).forecast(1.0)
>>> [round(float(one.default_probability(np.array([0.01]))[0]), 7) for one in (model.forecast(1.0), wide)]
[0.0099255, 0.0099255]
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from filters.base import Filter, Parameters, PlainData, require
from filters.evidence import Day
from filters.forecast import Forecast
from filters.numerics.arrays import Floats, Ints
from filters.numerics.quadrature import MOST_NODES, gauss_rule, without_far_tails

WIDEST_GAP = 1.8
"""Between scenarios, in deviations of the book's count."""
WIDEST_LOG_GAP = 1.15
CALM = 0.5
"""However small the book, the log of the surprise has no wider gap, except well below a surprise of `CALM`."""
SPARE_NODES = 3
FAR_TAIL = 0.01
LUMPED = 1e-4
"""Shares of the chance that the highest level leaves: beyond them scenarios thin out, and end."""
GRID_POINTS = 512
NEGLECTED = 1e-14
LEAST_SURPRISE = 1e-3
FINEST_MODEL = 100.0
"""In expected defaults. The shock blurs whatever finer scenarios of the model could show."""
SHOCK_NODES = 9
"""For a forecast whose scenarios cannot be merged, each is repeated with so many values of the shock."""
LISTED_AS_DEFAULTS = 10.0
"""The portfolio says as much as so many defaults do of which names usually default."""
_LOG_BASES = np.arange(-22.0, 2.1, 0.25)
"""The chance of default is kept at these logs of base hazard times years, and by a spline between them."""


class Tail(Parameters, frozen=True, kw_only=True):
    """The `[tail]` table."""

    sudden_hazard: float = 0.005
    """The base hazard of a name whose sudden share is a half. At 0 the models' tails stay as they are."""
    sudden_power: float = 2.0
    gradual_power: float = 0.75
    variance: float = 0.15
    """Of the shock within a year. Over a longer horizon, the years' shocks average."""

    def __post_init__(self) -> None:
        require(0 <= self.sudden_hazard <= 1, "sudden_hazard", self.sudden_hazard, "from 0 to 1")
        for key in ("sudden_power", "gradual_power"):
            require(0.25 <= getattr(self, key) <= 3, key, getattr(self, key), "from 0.25 to 3")
        require(0.01 <= self.variance <= 2, "variance", self.variance, "from 0.01 to 2")

    def sudden_part(self, base: Floats, years: float = 1.0) -> Floats:
        """Give the sudden part of base hazards that have been multiplied by `years`."""
        return base / (1 + base / (self.sudden_hazard * years))

    def power(self, base: Floats) -> Floats:
        """Give the power of the cycle that names with these base hazards follow, for small surprises."""
        return self.gradual_power + (self.sudden_power - self.gradual_power) / (1 + base / self.sudden_hazard)

    def default_weights(self, defaulted: Floats, listed: Floats) -> Floats:
        """Give each default's weight as news: its name's power, over the mean power of listed names that default.

        `defaulted` has their base hazards in time order, with 0 for an unlisted name, whose default is a usual one. The
        mean starts from the base hazards `listed`, and follows their defaults. So weights average 1, and add no bias.
        """
        is_listed = defaulted > 0
        powers = self.power(defaulted[is_listed])
        total = float(listed.sum())
        known = LISTED_AS_DEFAULTS if total else 0.0
        first = float(listed @ self.power(listed)) / total if total else 0.0
        usual = (known * first + np.cumsum(powers)) / (known + np.arange(1, len(powers) + 1))
        weights = np.ones(len(defaulted))
        weights[is_listed] = powers / usual
        return weights


class BookSize(NamedTuple):
    """What decides how close together a book needs its scenarios."""

    sudden_defaults: float
    gradual_defaults: float
    """What it expects over the horizon at factor 1, from each part of its hazards."""
    blur: float = 0.0
    """The relative variance that its defaults have in any one scenario, beside Poisson's."""


@dataclass(frozen=True, kw_only=True)
class WidenedForecast(Forecast):
    """Scenarios in which the sudden and the gradual part of a base hazard each have a multiplier of their own."""

    tail: Tail
    inner: Forecast
    rows: Ints
    """Each scenario's row in `inner`, on whose hazards the multipliers act."""
    sudden: Floats
    gradual: Floats
    kept: Forecast | None = None
    """The forecast whose chances of default are kept. Without one, mean hazards are."""
    _adjustments: dict[int, Callable[[Floats], Floats]] = field(default_factory=dict, init=False)

    def integrated_hazard(self, base: Floats, group: int = 0) -> Floats:
        if self.kept is not None:
            if group not in self._adjustments:
                self._adjustments[group] = self._adjustment(self.kept, group)
            logs = np.log(np.clip(base, math.exp(_LOG_BASES[0]), math.exp(_LOG_BASES[-1])))
            base = base * np.exp(self._adjustments[group](logs))
        return self._unadjusted(base, group)

    def _unadjusted(self, base: Floats, group: int) -> Floats:
        sudden = self.tail.sudden_part(base, self.horizon)
        hazard = self.inner.integrated_hazard(sudden, group)[self.rows] * self.sudden[:, None]
        return hazard + self.inner.integrated_hazard(base - sudden, group)[self.rows] * self.gradual[:, None]

    def _adjustment(self, kept: Forecast, group: int) -> Callable[[Floats], Floats]:
        """By the log of a base hazard: the log of the multiplier on it that gives the chance of default in `kept`."""
        from scipy.interpolate import CubicSpline

        def log_hazard(weights: Floats, hazards: Floats) -> Floats:
            return np.log(-np.log1p(-np.clip(weights @ -np.expm1(-hazards), 1e-300, 1 - 1e-12)))

        def miss(shift: Floats) -> Floats:
            return log_hazard(self.weights, self._unadjusted(np.exp(_LOG_BASES + shift), group)) - wanted

        wanted = log_hazard(kept.weights, kept.integrated_hazard(np.exp(_LOG_BASES), group))
        shift = np.zeros(len(_LOG_BASES))
        missed = miss(shift)
        slope = np.ones(len(_LOG_BASES))
        for _ in range(5):  # The secant method.
            step = -missed / slope
            shift = shift + step
            before = missed
            missed = miss(shift)
            slope = np.clip(np.divide(missed - before, step, out=slope, where=np.abs(step) > 1e-10), 0.1, 2.0)
        spline: Callable[[Floats], Floats] = CubicSpline(_LOG_BASES, shift)
        return spline


class WidenedModel(Filter):
    """A model as the loss kernel sees it: the same beliefs, and forecasts with the tail.

    `level` is the highest confidence level that is asked for. With `poisson`, a hazard is an expected number of
    defaults, and so its mean is what is kept.
    """

    def __init__(self, model: Filter, tail: Tail, level: float, *, poisson: bool = False) -> None:
        super().__init__(model.parameters, model.context)
        self._model = model
        self.tail = tail
        self._level = level
        self._poisson = poisson
        self._forecasts: dict[tuple[float, BookSize | None], Forecast] = {}
        """By horizon and size, with the model's own under no size. All books of a market share them."""

    def advance(self, day: Day) -> None:
        self._model = self._model.clone()
        self._forecasts = {}
        self._model.advance(day)

    def read(self, day: Day) -> None:
        self._model = self._model.clone()
        self._forecasts = {}
        self._model.read(day)

    def mean_factor(self, horizon: float) -> Floats:
        return self._model.mean_factor(horizon)

    def forecast(self, horizon: float, expected_defaults: float = 100.0) -> Forecast:
        return self._widened(horizon, BookSize(expected_defaults, expected_defaults))

    def sized_forecast(self, horizon: float, size: BookSize) -> Forecast:
        """As `forecast`, with fewer scenarios where more is known of the book. It is kept, so round the size."""
        if (horizon, size) not in self._forecasts:
            self._forecasts[horizon, size] = self._widened(horizon, size)
        return self._forecasts[horizon, size]

    def _widened(self, horizon: float, size: BookSize) -> Forecast:
        if (horizon, None) not in self._forecasts:
            self._forecasts[horizon, None] = self._model.forecast(horizon, FINEST_MODEL)
        plain = self._forecasts[horizon, None]
        if horizon == 0:
            return plain
        widened = widen(plain, self.tail, size, self._level)
        return widened if self._poisson else replace(widened, kept=plain)

    def summary(self) -> PlainData:
        return self._model.summary()

    def save(self) -> PlainData:
        return self._model.save()

    def restore(self, saved: PlainData) -> None:
        self._model = self._model.clone()
        self._forecasts = {}
        self._model.restore(saved)


def widen(plain: Forecast, tail: Tail, size: BookSize, level: float) -> WidenedForecast:
    """Give a forecast with the tail, and with the same mean hazards, for a book of this size and up to this level."""
    deviation = math.sqrt(math.log1p(tail.variance / max(plain.horizon, 1.0)))
    mean = float(plain.weights @ plain.cycle)
    unshocked = np.maximum(plain.cycle / mean, LEAST_SURPRISE)
    if type(plain) is Forecast and plain.groups is None and np.array_equal(plain.factors[:, 0], plain.cycle):
        parts = ((mean * size.sudden_defaults, tail.sudden_power), (mean * size.gradual_defaults, tail.gradual_power))
        surprise, weights = _surprises(unshocked, plain.weights, deviation, parts, size.blur, level)
        inner = Forecast(plain.horizon, np.ones(1), np.array([[mean]]), np.array([mean]))
        rows = np.zeros(len(weights), np.int64)
        held = np.ones(len(weights))
    else:
        scores, chances = roots_hermitenorm(SHOCK_NODES)
        inner = plain
        rows = np.repeat(np.arange(len(plain.weights)), SHOCK_NODES)
        weights = np.outer(plain.weights, chances / chances.sum()).ravel()
        surprise = np.outer(unshocked, np.exp(deviation * scores)).ravel()
        held = unshocked[rows]

    def multiplier(power: float) -> Floats:
        """`held` is the part of the surprise that the hazards of `inner` have in them already."""
        return surprise**power / (weights @ surprise**power) / held

    return WidenedForecast(
        plain.horizon,
        weights,
        inner.factors[rows] * multiplier(1.0)[:, None],
        mean * surprise / (weights @ surprise),
        plain.groups,
        plain.residual,
        tail=tail,
        inner=inner,
        rows=rows,
        sudden=multiplier(tail.sudden_power),
        gradual=multiplier(tail.gradual_power),
    )


def _surprises(
    unshocked: Floats,
    weights: Floats,
    deviation: float,
    parts: tuple[tuple[float, float], ...],
    blur: float,
    level: float,
) -> tuple[Floats, Floats]:
    """Nodes and weights for the product of a discrete law and a lognormal shock whose log has this deviation.

    They are a Gauss rule on a scale that is stretched wherever the book's count can tell near values apart. `parts` has
    the defaults that the book expects with each power of the surprise, and `blur` is that of `BookSize`.
    """
    logs, masses = _log_surprise(unshocked, weights, deviation, LUMPED * (1 - level))
    by_part = np.array([defaults * np.exp(power * logs) / (masses @ np.exp(power * logs)) for defaults, power in parts])
    counts = by_part.sum(axis=0)
    deviations = np.array([power for _, power in parts]) @ by_part / np.sqrt(counts * (1 + blur * counts))
    deviations /= np.sqrt(1 + FAR_TAIL * (1 - level) / np.cumsum(masses[::-1])[::-1])
    density = np.hypot(np.sqrt(1 / (1 + CALM * np.exp(-logs))) / WIDEST_LOG_GAP, deviations / WIDEST_GAP)
    stretched = np.append(0.0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(logs)))
    needed = SPARE_NODES + int(math.pi / 2 * stretched[-1])
    nodes, weights = gauss_rule(stretched, masses, min(needed, MOST_NODES))
    return np.exp(np.interp(nodes, stretched, logs)), weights


def _log_surprise(unshocked: Floats, weights: Floats, deviation: float, lumped: float) -> tuple[Floats, Floats]:
    """The law of the log of that product on a fine grid, with a share `lumped` at each end put at its mean."""
    centres = np.log(unshocked[weights > NEGLECTED]) - deviation**2 / 2
    logs = np.linspace(centres.min() - 6 * deviation, centres.max() + 7 * deviation, GRID_POINTS)
    masses = np.exp(-0.5 * (np.subtract.outer(logs, centres) / deviation) ** 2) @ weights[weights > NEGLECTED]
    surprises, masses = without_far_tails(np.exp(logs[masses > 0]), masses[masses > 0] / masses.sum(), lumped, lumped)
    return np.log(surprises), masses
