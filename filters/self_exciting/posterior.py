"""The law of the hidden intensity given the event days: Azizpour and Giesecke (2008), equations (9) and (10).

The paper carries this law on a fixed grid of a thousand points. Here it is a Gaussian quadrature rule: the 16
nodes and weights that share its first 32 moments. They follow the law wherever it goes, at any scale, and a
density that is infinite at 0 (the Feller condition failing) is no harder for them than any other.

- An event multiplies each weight by its node, which is the learning, and shifts the nodes, which is the contagion.
- In a quiet spell each node spreads into a scaled non-central chi-squared law, and its weight falls by the chance
  that no event came. Both are in closed form, for a spell of any length. The mixture's moments then give the next
  rule, by Chebyshev's algorithm and the eigenvalue method of Golub and Welsch.

What the rule lacks is the law's farthest tail. That matters only when the data are all but impossible for the model:
at the paper's estimates, defaults on 60 days in a row after a silent year leave the intensity right to 2e-6, and 120
leave it 0.5% out. With sigma = 0 one node stays one node, and this is the closed form (14).
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaincinv

from filters.numerics.arrays import Floats
from filters.numerics.compiled import kernel

NODES = 16
"""Moments lose up to a digit with each node. With 20, rounding shows in the likelihood."""
LOWEST_INTENSITY = 1e-12


class Posterior(NamedTuple):
    """A law of the intensity, as nodes and their probabilities."""

    nodes: Floats
    weights: Floats

    @classmethod
    def certain(cls, intensity: float) -> Self:
        return cls(np.array([intensity], dtype=float), np.ones(1))

    @classmethod
    def gamma(cls, mean: float, scale: float) -> Self:
        """Give the gamma law with this mean, and a variance of `mean * scale`."""
        if scale < 1e-9 * mean:
            return cls.certain(mean)
        shape = mean / scale
        ranks = np.arange(NODES)
        jacobi = np.diag(2 * ranks + shape) + np.diag(np.sqrt(ranks[1:] * (ranks[:-1] + shape)), -1)
        nodes, vectors = np.linalg.eigh(jacobi)
        return cls(np.maximum(nodes * scale, LOWEST_INTENSITY), vectors[0] ** 2)

    @property
    def mean(self) -> float:
        return float(self.nodes.dot(self.weights))

    def after_quiet(self, years: float, kappa: float, c: float, sigma: float) -> tuple["Posterior", float]:
        """The law after a spell with no event, and the log of that spell's probability."""
        nodes, weights, log_chance = survive(self.nodes, self.weights, years, kappa, c, sigma)
        return Posterior(nodes, weights), log_chance

    def after_event(self, jump: float) -> "Posterior":
        """Give the law just after an event whose contagion is `jump`."""
        return Posterior(self.nodes + jump, self.weights * self.nodes / self.mean)

    def reweighted(self, log_likelihood: Floats) -> "Posterior":
        """Give the law after evidence that has this log-likelihood at each node."""
        weights = self.weights * np.exp(np.maximum(log_likelihood - log_likelihood.max(), -100.0))
        return Posterior(self.nodes, weights / weights.sum())

    def band(self) -> tuple[float, float]:
        """The 5% and 95% points of the shifted gamma law that has the same first three moments."""
        mean, deviation, skew = _shape(self.nodes, self.weights)
        if deviation == 0:
            return mean, mean
        skew = max(skew, 1e-3)
        shape = 4 / skew**2
        low, high = (mean + deviation * skew / 2 * (float(gammaincinv(shape, p)) - shape) for p in (0.05, 0.95))
        return max(low, 0.0), max(high, 0.0)


@kernel
def _shape(nodes: Floats, weights: Floats) -> tuple[float, float, float]:
    """Mean, standard deviation and skewness."""
    mean = second = third = 0.0
    for i in range(len(nodes)):
        mean += weights[i] * nodes[i]
    for i in range(len(nodes)):
        gap = nodes[i] - mean
        second += weights[i] * gap * gap
        third += weights[i] * gap * gap * gap
    if second <= 1e-24 * mean * mean:
        return mean, 0.0, 0.0
    return mean, math.sqrt(second), third / (second * math.sqrt(second))


@kernel
def _quiet_spell(years: float, kappa: float, c: float, sigma: float) -> tuple[float, float, float]:
    """From intensity x, no event comes with chance exp(-constant - exposure x), and `kept` x is left on average."""
    gamma = math.sqrt(kappa * kappa + 2 * sigma * sigma)
    if gamma < 1e-100:
        return 0.0, years, 1.0
    faded = -math.expm1(-gamma * years) / gamma
    excess = sigma * sigma / (gamma + kappa)
    divisor = 1 - excess * faded
    spent = -math.log1p(-excess * faded) / excess if excess > 1e-100 else faded
    return 2 * kappa * c / (gamma + kappa) * (years - spent), faded / divisor, math.exp(-gamma * years) / divisor**2


@kernel
def _central_moments(carried: Floats, weights: Floats, inflow: float, scale: float, mean: float) -> Floats:
    """The central moments of a mixture whose r-th cumulants are (r - 1)! scale^(r-1) (inflow + r carried).

    The cumulants are geometric, so the usual sum from cumulants to moments needs only two running totals.
    """
    moments = np.zeros(2 * NODES)
    for i in range(len(carried)):
        centre = inflow + carried[i] - mean
        previous = 0.0
        current = weights[i]
        plain = 0.0
        ramped = 0.0
        for order in range(2 * NODES):
            moments[order] += current
            ramped = scale * order * (ramped + plain + 2 * previous)
            plain = scale * order * (plain + previous)
            previous = current
            current = centre * current + inflow * plain + carried[i] * ramped
    return moments


@kernel
def _jacobi_matrix(moments: Floats) -> tuple[Floats, Floats]:
    """Chebyshev's algorithm: the diagonal and the off-diagonal, as far as rounding lets the moments tell them."""
    diagonal = np.zeros(NODES)
    beside = np.zeros(NODES)
    older = np.zeros(2 * NODES)
    row = moments.copy()
    diagonal[0] = row[1] / row[0]
    ratio = 0.0
    size = 1
    for k in range(1, NODES):
        for j in range(k, 2 * NODES - k):
            older[j] = row[j + 1] - diagonal[k - 1] * row[j] - ratio * older[j]
        older, row = row, older
        if not (row[k] > 1e-13 * moments[2 * k] and math.isfinite(row[k + 1])):
            break
        ratio = row[k] / older[k - 1]
        diagonal[k] = row[k + 1] / row[k] - older[k] / older[k - 1]
        beside[k - 1] = math.sqrt(ratio)
        size = k + 1
    return diagonal[:size].copy(), beside


@kernel
def _diagonalise(diagonal: Floats, beside: Floats) -> Floats:
    """Turn the diagonal into the eigenvalues by shifted QR sweeps, and return each eigenvector's first component."""
    first = np.zeros(len(diagonal))
    first[0] = 1.0
    for last in range(len(diagonal) - 1, 0, -1):
        for _ in range(30):
            if abs(beside[last - 1]) <= 1e-15 * (abs(diagonal[last - 1]) + abs(diagonal[last])):
                break
            half = (diagonal[last - 1] - diagonal[last]) / 2
            square = beside[last - 1] ** 2
            shift = diagonal[last] - square / (half + math.copysign(math.sqrt(half * half + square), half))
            along = diagonal[0] - shift
            bulge = beside[0]
            for k in range(last):
                norm = math.sqrt(along * along + bulge * bulge)
                cos = along / norm if norm > 0 else 1.0
                sin = bulge / norm if norm > 0 else 0.0
                if k:
                    beside[k - 1] = norm
                mixed = sin * (diagonal[k + 1] - diagonal[k]) + 2 * cos * beside[k]
                diagonal[k] += sin * mixed
                diagonal[k + 1] -= sin * mixed
                along = beside[k] = cos * mixed - beside[k]
                rotated = cos * first[k] + sin * first[k + 1]
                first[k + 1] = cos * first[k + 1] - sin * first[k]
                first[k] = rotated
                if k + 1 < last:
                    bulge = sin * beside[k + 1]
                    beside[k + 1] *= cos
    return first


@kernel
def _diffuse(carried: Floats, weights: Floats, inflow: float, scale: float) -> tuple[Floats, Floats]:
    """The quadrature rule of the mixture that `_central_moments` describes. Writes into `carried`."""
    left, deviation, _ = _shape(carried, weights)
    mean = inflow + left
    unit = math.sqrt(deviation**2 + scale * (inflow + 2 * left)) + scale
    for i in range(len(carried)):
        carried[i] /= unit
    nodes, beside = _jacobi_matrix(_central_moments(carried, weights, inflow / unit, scale / unit, mean / unit))
    weights = _diagonalise(nodes, beside)
    for i in range(len(nodes)):
        nodes[i] = max(mean + unit * nodes[i], LOWEST_INTENSITY)
        weights[i] = max(weights[i] ** 2, 1e-150)
    return nodes, weights


@kernel
def survive(
    nodes: Floats, weights: Floats, years: float, kappa: float, c: float, sigma: float
) -> tuple[Floats, Floats, float]:
    """Nodes and weights after a spell with no event, and the log of its probability."""
    if years <= 0:
        return nodes, weights, 0.0
    constant, exposure, kept = _quiet_spell(years, kappa, c, sigma)
    lowest = math.inf
    total = 0.0
    for node in nodes:
        lowest = min(lowest, node)
    carried = np.empty(len(nodes))
    tilted = np.empty(len(nodes))
    for i in range(len(nodes)):
        carried[i] = kept * nodes[i]
        tilted[i] = weights[i] * math.exp(-exposure * (nodes[i] - lowest))
        total += tilted[i]
    for i in range(len(nodes)):
        tilted[i] /= total
    inflow = kappa * c * exposure
    scale = sigma * sigma * exposure / 2
    if scale > 1e-20 * (inflow + kept * lowest):
        carried, tilted = _diffuse(carried, tilted, inflow, scale)
    else:
        for i in range(len(nodes)):
            carried[i] = max(carried[i] + inflow, LOWEST_INTENSITY)
    return carried, tilted, math.log(total) - exposure * lowest - constant


@kernel
def follow(nodes: Floats, weights: Floats, gaps: Floats, jumps: Floats, kappa: float, c: float, sigma: float) -> float:
    """The log of formula (9), for an event after each gap but the last."""
    total = 0.0
    for k in range(len(gaps)):
        nodes, weights, log_chance = survive(nodes, weights, gaps[k], kappa, c, sigma)
        total += log_chance
        if k < len(jumps):
            mean = _shape(nodes, weights)[0]
            total += math.log(mean)
            nodes = nodes.copy()
            weights = weights.copy()
            for i in range(len(nodes)):
                weights[i] *= nodes[i] / mean
                nodes[i] += jumps[k]
    return total


@kernel
def driven(intensity: float, shock: float, years: float, kappa: float, c: float, sigma: float) -> float:
    """An observed intensity after W has moved by `shock` standard deviations over so many years.

    The step is taken in the square root, where the noise is additive, and it keeps the mean.
    """
    remembered = -math.expm1(-2 * kappa * years) / (2 * kappa) if kappa > 0 else years
    noise = min(sigma * sigma * remembered / 4, intensity / 4)
    root = math.sqrt(intensity - noise) + math.sqrt(noise) * shock
    return max(max(root, 0.0) ** 2, 1e-3 * min(c, intensity), LOWEST_INTENSITY)


@kernel
def follow_observed(
    intensity: float, gaps: Floats, jumps: Floats, shocks: Floats, spans: Floats, kappa: float, c: float, sigma: float
) -> float:
    """The log-likelihood (15). After each gap comes a shock where `spans` is above 0, or an event where it is 0."""
    total = 0.0
    for k in range(len(gaps)):
        constant, exposure, kept = _quiet_spell(gaps[k], kappa, c, 0.0)
        total -= constant + exposure * intensity
        intensity = kept * intensity + kappa * c * exposure
        if k < len(spans) and spans[k] > 0:
            intensity = driven(intensity, shocks[k], spans[k], kappa, c, sigma)
        elif k < len(spans):
            total += math.log(intensity)
            intensity += jumps[k]
    return total
