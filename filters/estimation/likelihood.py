"""Maximum likelihood for any model: estimates, standard errors, and the reasons not to trust them.

Standard errors come from the observed information, which is minus the Hessian of the log-likelihood at its maximum.

>>> waits = np.full(100, 0.25)
>>> found = maximise(lambda p: np.sum(np.log(p["rate"]) - p["rate"] * waits), {"rate": Unknown(1.0, 1e-6)}, 100)
>>> round(found.values["rate"], 3), round(found.errors["rate"], 3), found.warnings
(4.0, 0.4, [])
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from filters.numerics.arrays import Floats

OBSERVATIONS_PER_UNKNOWN = 10
GRADIENT_STEP = 1e-6
DIFFERENCE_STEP = 1e-3
"""For the Hessian, as a share of each unknown's scale."""
NEGLIGIBLE_GAIN = 1e-3
"""A search has converged when Newton's next step would add less than this to the log-likelihood."""
IMPOSSIBLE = 1e12
"""The cost of a point whose likelihood is 0 or undefined. It is finite, so that a line search can back away."""

LogLikelihood = Callable[[dict[str, float]], float]


class Unknown(NamedTuple):
    """A parameter to estimate. One whose lower bound is above 0 is searched in logs."""

    start: float
    lower: float = -math.inf
    upper: float = math.inf
    scale: float = 1.0
    """The size of a large change, for one that is not searched in logs."""

    @property
    def in_logs(self) -> bool:
        return self.lower > 0

    def coordinate(self, value: float) -> float:
        """Give the coordinate at which the search sees a value."""
        return math.log(value) if self.in_logs else value / self.scale

    def value(self, coordinate: float) -> float:
        """Give the value at a coordinate of the search. Within 1e-9 of a bound, or beyond it, that is the bound."""
        if coordinate < self.coordinate(self.lower) + 1e-9:
            return self.lower
        if coordinate > self.coordinate(self.upper) - 1e-9:
            return self.upper
        return math.exp(min(coordinate, 700.0)) if self.in_logs else float(coordinate) * self.scale

    def at_bound(self, value: float) -> bool:
        here = self.coordinate(value)
        return min(here - self.coordinate(self.lower), self.coordinate(self.upper) - here) < 1e-6


@dataclass(frozen=True)
class Estimate:
    """The values that maximise a likelihood, by name, and how far they can be trusted."""

    values: dict[str, float]
    errors: dict[str, float | None]
    """Standard errors; None for an unknown that is at a bound, or that the data say nothing about."""
    log_likelihood: float
    observations: int
    converged: bool
    unknowns: Mapping[str, Unknown]

    @property
    def at_boundary(self) -> list[str]:
        return [name for name, unknown in self.unknowns.items() if unknown.at_bound(self.values[name])]

    @property
    def too_little_data(self) -> bool:
        return self.observations < OBSERVATIONS_PER_UNKNOWN * len(self.values)

    @property
    def aic(self) -> float:
        return 2 * (len(self.values) - self.log_likelihood)

    @property
    def warnings(self) -> list[str]:
        """What a user should know before relying on the estimate, a sentence each."""
        found = [] if self.converged else ["The search did not converge."]
        if self.too_little_data:
            found.append(f"Too little data: {self.observations} observations for {len(self.values)} parameters.")
        bound = self.at_boundary
        found += [f"{name} is at its bound, {self.values[name]:g}, and has no standard error." for name in bound]
        unclear = [name for name, error in self.errors.items() if error is None and name not in bound]
        return found + [f"The data do not determine {name}." for name in unclear]

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """Give Wald's interval for an unknown at a confidence level; without a standard error, its whole range.

        The interval is symmetric in the coordinates of the search.
        """
        unknown = self.unknowns[name]
        value = self.values[name]
        error = self.errors[name]
        if error is None:
            return unknown.lower, unknown.upper
        reach = NormalDist().inv_cdf((1 + level) / 2) * error / (value if unknown.in_logs else unknown.scale)
        return unknown.value(unknown.coordinate(value) - reach), unknown.value(unknown.coordinate(value) + reach)


class LikelihoodRatio(NamedTuple):
    statistic: float
    p_value: float


def likelihood_ratio(larger: float, nested: float, freedom: int = 1, *, on_boundary: bool = False) -> LikelihoodRatio:
    """Test a nested model, given both maximised log-likelihoods.

    Where the nested model puts one parameter `on_boundary`, the law is an even mixture of two chi-squared laws.
    """
    statistic = max(2 * (larger - nested), 0.0)
    if statistic < NEGLIGIBLE_GAIN:
        return LikelihoodRatio(statistic, 1.0)
    p_value = float(chdtrc(freedom, statistic))
    if on_boundary:
        p_value = (p_value + (float(chdtrc(freedom - 1, statistic)) if freedom > 1 else 0.0)) / 2
    return LikelihoodRatio(statistic, p_value)


def maximise(
    log_likelihood: LogLikelihood,
    unknowns: Mapping[str, Unknown],
    observations: int,
    other_starts: Sequence[Mapping[str, float]] = (),
) -> Estimate:
    """Give the estimate of the unknowns that maximises `log_likelihood`, a function of their values by name.

    The search runs from the unknowns' starts, and from each of `other_starts`, which need name only what differs.
    `observations` is the size of the data, for the warning that there are too few.

    `log_likelihood` is never called outside the bounds, and may overflow, or return minus infinity or NaN.
    """

    def values_at(point: Floats) -> dict[str, float]:
        return {name: unknown.value(x) for (name, unknown), x in zip(unknowns.items(), point, strict=True)}

    def cost(point: Floats) -> float:
        try:
            value = float(log_likelihood(values_at(point)))
        except ArithmeticError:
            return IMPOSSIBLE
        return -value if math.isfinite(value) else IMPOSSIBLE

    bounds = np.array([(each.coordinate(each.lower), each.coordinate(each.upper)) for each in unknowns.values()])
    searches = []
    for start in ({}, *other_starts):
        inside = [(u, min(max(start.get(name, u.start), u.lower), u.upper)) for name, u in unknowns.items()]
        point = np.array([unknown.coordinate(value) for unknown, value in inside])
        searches.append(_descend(cost, point, bounds))
    best, least = min(searches, key=lambda search: search[1])
    values = values_at(best)
    if least >= IMPOSSIBLE:
        return Estimate(values, dict.fromkeys(values), -math.inf, observations, False, unknowns)
    free = [k for k, (name, unknown) in enumerate(unknowns.items()) if not unknown.at_bound(values[name])]
    slope, information = _differences(cost, best, bounds, free)
    return at_maximum(values, unknowns, -least, -slope, information, observations)


def _descend(cost: Callable[[Floats], float], point: Floats, bounds: Floats) -> tuple[Floats, float]:
    """A quasi-Newton search, begun afresh while that helps.

    Its first step is the gradient itself, so the cost is divided by the gradient's length to keep that step near 1.
    """
    from scipy.optimize import approx_fprime, minimize

    least = cost(point)
    for _ in range(4):
        inwards = np.where(point + GRADIENT_STEP > bounds[:, 1], -GRADIENT_STEP, GRADIENT_STEP)
        length = min(max(float(np.linalg.norm(approx_fprime(point, cost, inwards))), 1.0), 1e9)
        options = {"ftol": 1e-7 / length, "eps": GRADIENT_STEP, "maxiter": 200}
        found = minimize(lambda x, by: cost(x) / by, point, (length,), "SLSQP", bounds=bounds, options=options).x
        reached = cost(found)
        gain = least - reached
        if gain > 0:
            point = found
            least = reached
        if gain < NEGLIGIBLE_GAIN:
            break
    return point, least


def at_maximum(
    values: dict[str, float],
    unknowns: Mapping[str, Unknown],
    log_likelihood: float,
    score: Floats,
    information: Floats,
    observations: int,
) -> Estimate:
    """The estimate where a search ended, given the gradient and minus the Hessian there, in its coordinates."""
    names = list(unknowns)
    free = [k for k, name in enumerate(names) if not unknowns[name].at_bound(values[name])]
    curvatures, directions = np.linalg.eigh(information[free][:, free])
    # Along a flat direction the likelihood hardly changes over a hundred times the unknowns' scale.
    flat = curvatures < 1e-4
    curvatures = np.maximum(curvatures, 1e-4)
    variances = directions**2 @ (1 / curvatures)
    unclear = directions**2 @ flat > 0.01
    errors: dict[str, float | None] = dict.fromkeys(names)
    for k, variance, is_unclear in zip(free, variances.tolist(), unclear.tolist(), strict=True):
        name = names[k]
        unknown = unknowns[name]
        if not is_unclear:
            errors[name] = math.sqrt(variance) * (values[name] if unknown.in_logs else unknown.scale)
    gain = float((score[free] @ directions) ** 2 @ (0.5 / np.maximum(curvatures, 0.01)))
    return Estimate(values, errors, log_likelihood, observations, gain < NEGLIGIBLE_GAIN, unknowns)


def _differences(
    cost: Callable[[Floats], float], point: Floats, bounds: Floats, free: list[int]
) -> tuple[Floats, Floats]:
    """The gradient and the Hessian in the free coordinates, by central differences that stay within the bounds."""
    size = len(point)
    steps = np.minimum(DIFFERENCE_STEP, (bounds[:, 1] - bounds[:, 0]) / 2)
    centre = point.copy()
    moves = np.diag(steps)
    centre[free] = np.clip(point, bounds[:, 0] + steps, bounds[:, 1] - steps)[free]
    slope = np.zeros(size)
    hessian = np.zeros((size, size))
    here = cost(centre)
    bends = np.zeros(size)
    for i in free:
        up = cost(centre + moves[i])
        down = cost(centre - moves[i])
        slope[i] = (up - down) / (2 * steps[i])
        bends[i] = up + down - 2 * here
        hessian[i, i] = bends[i] / steps[i] ** 2
        for j in free[: free.index(i)]:
            both = cost(centre + moves[i] + moves[j]) + cost(centre - moves[i] - moves[j]) - 2 * here
            hessian[i, j] = hessian[j, i] = (both - bends[i] - bends[j]) / (2 * steps[i] * steps[j])
    return slope + hessian @ (point - centre), hessian
