"""Random numbers addressed by key, for simulations that must not jitter.

A draw depends only on its key, and keys branch like paths in a tree: seed, path, purpose, name. So it does not matter
which thread draws first, and a change to one name or one path leaves every other draw as it was.
"""

import math

import numpy as np

from filters.numerics.compiled import kernel

Key = np.uint64


@kernel
def branch(key: Key, number: int) -> Key:
    """The `number`-th output of SplitMix64 started at `key`."""
    mixed = key + np.uint64(number + 1) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@kernel
def uniform(key: Key, number: int) -> float:
    """Give the key's `number`-th uniform draw, which is strictly between 0 and 1."""
    return (float(np.int64(branch(key, number) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def exponential(key: Key, number: int) -> float:
    """Give the key's `number`-th standard exponential draw."""
    return -math.log(uniform(key, number))


@kernel
def normal(key: Key) -> float:
    """Give the key's standard normal draw, by Marsaglia's polar method."""
    draw = 0
    while True:
        x = 2 * uniform(key, draw) - 1
        y = 2 * uniform(key, draw + 1) - 1
        radius = x * x + y * y
        if radius < 1:
            return x * math.sqrt(-2 * math.log(radius) / radius)
        draw += 2


@kernel
def log_gamma(key: Key, shape: float) -> float:
    """The log of a gamma variable, which for a small shape would itself underflow."""
    if shape < 1:
        return math.log(gamma(key, shape + 1)) + math.log(uniform(key, 0)) / shape
    return math.log(gamma(key, shape))


@kernel
def gamma(key: Key, shape: float) -> float:
    """Give the key's gamma draw, for a shape of at least 1, by Marsaglia and Tsang's method."""
    centre = shape - 1 / 3
    width = 1 / math.sqrt(9 * centre)
    draw = 1
    while True:
        z = normal(branch(key, draw))
        root = 1 + width * z
        if root > 0:
            cube = root * root * root
            chance = uniform(key, draw + 1)
            if chance < 1 - 0.0331 * z**4 or math.log(chance) < z * z / 2 + centre * (1 - cube + math.log(cube)):
                return centre * cube
        draw += 2


@kernel
def poisson(key: Key, mean: float) -> float:
    """Give the key's Poisson draw: by inversion, so it grows with the mean; above 200, by a skewed normal law."""
    if mean > 200:
        z = normal(key)
        return max(np.floor(mean + math.sqrt(mean) * z + (z * z - 1) / 6 + 0.5), 0.0)
    count = 0.0
    term = math.exp(-mean)
    left = uniform(key, 0) - term
    while left > 0 and term > 0:
        count += 1
        term *= mean / count
        left -= term
    return count
