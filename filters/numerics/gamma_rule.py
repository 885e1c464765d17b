"""A quadrature of the gamma law whose nodes are as close as a book needs, and no closer.

Given the factor z, a book that expects n defaults at factor 1 has a Poisson-like count: as a function of u = sqrt(z),
each of its probabilities is a bump of deviation 0.5 / sqrt(n). So the nodes should be evenly spaced in u, where the
gamma density is u^(2 shape - 1) times a smooth even function. The counterpart of the trapezoid rule for that weight
has its nodes at the zeros of a Bessel function (Ogata, 2005). It is the limit of the
Gauss-Laguerre rule, but its spacing is free, and only the nodes that carry weight are ever computed.
"""

import math

import numpy as np
from scipy.special import gammainccinv, gammaincinv, jv

from filters.numerics.arrays import Floats, Ints

TAIL = 1e-12
MOST_NODES = 2048
SPACING = 1.6
"""In deviations of the count. Tail probabilities then err by about 1e-4 of themselves."""
LEAST_DEFAULTS = 16.0
"""Small books are resolved as if they expected so many, for the sake of risky names and of cyclical LGD."""


def gamma_rule(
    shape: float, rate: float, expected_defaults: float, mixture: Floats | None = None
) -> tuple[Floats, Floats]:
    """Nodes and weights for Gamma(shape, rate), or for shapes `shape + j` mixed with the weights `mixture[j]`.

    >>> nodes, weights = gamma_rule(2.0, 4.0, 100.0)
    >>> round(float(weights @ nodes), 7), round(float(weights @ nodes**2), 7)
    (0.5, 0.375)
    """
    mixture = np.ones(1) if mixture is None else mixture
    shapes = shape + np.arange(len(mixture), dtype=np.float64)
    low = math.sqrt(gammaincinv(shape, TAIL) / rate)
    high = math.sqrt(gammainccinv(shapes[-1] + 1, TAIL) / rate)
    step = 0.5 / math.sqrt(max(expected_defaults, LEAST_DEFAULTS) / SPACING**2 + rate)
    step = max(step, (high - low) / MOST_NODES)
    # Whole powers of z are smooth and even in u, so the order needs only the fraction of the shape.
    order = shape - 1 - math.floor(max(shape - 0.5, 0.0))
    zeros = _bessel_zeros(order, np.arange(max(int(low / step), 1), int(high / step) + 3))
    nodes = (zeros * step / math.pi) ** 2
    widths = 1 / (zeros * jv(order + 1, zeros)) ** 2
    masses = _masses(shapes, rate * nodes, widths)
    return nodes, mixture @ masses


def _masses(shapes: Floats, scaled: Floats, widths: Floats) -> Floats:
    logs = shapes[:, None] * np.log(scaled / shapes[:, None]) - (scaled - shapes[:, None])
    masses = widths * np.exp(logs - logs.max(axis=1, keepdims=True))
    return masses / masses.sum(axis=1, keepdims=True)


def _bessel_zeros(order: float, ranks: Ints) -> Floats:
    """Newton's method from McMahon's expansion, and for the first zero from Rayleigh's bound; -1 < order < 1/2."""
    beta = (ranks + order / 2 - 0.25) * math.pi
    first = 2 * math.sqrt(order + 1) * (order + 2) ** 0.25
    zeros = np.where(ranks == 1, first, beta - (4 * order**2 - 1) / (8 * beta))
    for _ in range(3):
        zeros = zeros + jv(order, zeros) / jv(order + 1, zeros)
    return zeros
