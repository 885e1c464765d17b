"""Few scenarios in place of many: the Gauss rule of a discrete law of the factor.

Given the factor's average `H`, a book's count of defaults is nearly Poisson, so in `sqrt(H)` it blurs everything over a
deviation of `0.5 / sqrt(expected defaults)`. Scenarios closer together than that add nothing. A Gauss rule of `n` nodes
has the law's first `2n - 1` moments, atoms included, has positive weights, and moves smoothly with the law. Its widest
gap in `sqrt(H)` is about `pi / 2n` times the law's range there, which fixes `n`.
"""

import math

import numpy as np

from filters.numerics.arrays import Floats
from filters.numerics.compiled import kernel

FEWEST_NODES = 6
MOST_NODES = 160
WIDEST_GAP = 2.0
"""In deviations of the count. Tail probabilities then err by a few parts in 10,000."""
LOWER_TAIL = 1e-6
UPPER_TAIL = 1e-9
"""Beyond these a law is lumped at its mean, so that no node is spent there."""


def count_deviation(expected_defaults: float) -> float:
    """How far the Poisson noise of a book blurs `sqrt(H)`."""
    return 0.5 / math.sqrt(max(expected_defaults, 1.0))


def thinned(points: Floats, masses: Floats, expected_defaults: float) -> tuple[Floats, Floats]:
    """Give a few nodes and weights for a law on ascending points, enough for a book of so many expected defaults."""
    points, masses = without_far_tails(points[masses > 0], masses[masses > 0] / masses.sum(), LOWER_TAIL, UPPER_TAIL)
    reach = math.sqrt(points[-1]) - math.sqrt(points[0])
    needed = math.pi / 2 * reach / (WIDEST_GAP * count_deviation(expected_defaults))
    return gauss_rule(points, masses, min(FEWEST_NODES + int(needed), MOST_NODES))


def gauss_rule(points: Floats, masses: Floats, size: int) -> tuple[Floats, Floats]:
    """Give at most `size` nodes and their weights, from the law's Jacobi matrix (Golub and Welsch, 1969)."""
    if len(points) <= size:
        return points, masses
    diagonal, beside = _jacobi_matrix(points, masses, size)
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return np.clip(nodes, points[0], points[-1]), vectors[0] ** 2


def without_far_tails(points: Floats, masses: Floats, lower: float, upper: float) -> tuple[Floats, Floats]:
    """Give a law on ascending points with its tails of these probabilities each lumped at their mean."""
    first = np.searchsorted(np.cumsum(masses), lower)
    last = len(masses) - 1 - np.searchsorted(np.cumsum(masses[::-1]), upper)
    cell = np.clip(np.arange(len(masses)), first, last) - first
    lumped = np.bincount(cell, masses).astype(float)
    return np.bincount(cell, masses * points) / lumped, lumped


@kernel
def _jacobi_matrix(points: Floats, masses: Floats, size: int) -> tuple[Floats, Floats]:
    """Add one point at a time, and rotate the bulge that it makes off the matrix's end (Gragg and Harrod, 1984).

    Unlike the three-term recurrence, this stays stable when the law has atoms. Each point follows one row behind the
    one before it, so the rotations of a turn are independent, and vectorise.
    """
    count = len(points)
    diagonal = np.zeros(size)
    above = np.zeros(size)  # above[0] is the root of the total mass.
    moving = points[::-1].copy()
    links = np.sqrt(masses[::-1])
    cosines = np.zeros(count)
    sines = np.ones(count)
    for turn in range(count + size - 1):
        rows = slice(max(turn - count + 1, 0), min(turn // 2 + 1, size))
        on_way = slice(count - 1 - turn + rows.start, count - 1 - turn + rows.stop)
        _rotate(diagonal[rows], above[rows], moving[on_way], links[on_way], cosines[on_way], sines[on_way])
    return diagonal, above[1:]


@kernel
def _rotate(diagonal: Floats, above: Floats, moving: Floats, links: Floats, cosines: Floats, sines: Floats) -> None:
    for k in range(len(diagonal)):
        link = links[k]
        resting = diagonal[k]
        point = moving[k]
        bulge = sines[k] * above[k]
        cross = cosines[k] * above[k]
        length = math.sqrt(link * link + bulge * bulge)
        cosine = link / length if length > 0 else 1.0
        sine = bulge / length if length > 0 else 0.0
        rotated = cosine * cosine * point + 2 * cosine * sine * cross + sine * sine * resting
        links[k] = cosine * sine * (resting - point) + (cosine * cosine - sine * sine) * cross
        moving[k] = point + (resting - rotated)
        cosines[k] = cosine
        sines[k] = sine
        diagonal[k] = rotated
        above[k] = length
