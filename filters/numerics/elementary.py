"""Exponentials and logarithms that a compiled loop can vectorise, as it cannot those of the C library.

Each is right to a few units in the last place, for finite arguments.

>>> round(exp(1.0), 14), round(default_chance(1e-20) / 1e-20, 14), round(log1p(1e-20) / 1e-20, 14)
(2.71828182845905, 1.0, 1.0)
"""

import math

import numpy as np

from filters.numerics.compiled import kernel

_LOG_TWO = math.log(2)
_LAST = 1 / math.factorial(11)
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))

_inline = kernel(fastmath={"contract"}, _nrt=False, inline="always")


@_inline
def _split_exp(x: float) -> tuple[float, float]:
    """A power of two, and what exp(x) is over it, less 1. The argument is held within 700 of 0."""
    x = x if x > -700.0 else -700.0
    x = x if x < 700.0 else 700.0
    twos = np.rint(x * (1 / _LOG_TWO))
    r = x - twos * _LOG_TWO
    square = r * r
    odd = 1 + square * (1 / 6 + square * (1 / 120 + square * (1 / 5040 + square * (1 / 362880 + square * _LAST))))
    high = 1 / 40320 + square * (1 / 3628800 + square * (1 / 479001600))
    even = 1 / 2 + square * (1 / 24 + square * (1 / 720 + square * high))
    power = np.int64((np.int64(np.int32(twos)) + 1023) << 52).view(np.float64)
    return power, r * odd + square * even


@_inline
def exp(x: float) -> float:
    power, rest = _split_exp(x)
    return power * rest + power


@_inline
def default_chance(hazard: float) -> float:
    """1 - exp(-hazard)."""
    power, rest = _split_exp(-hazard)
    return (1 - power) - power * rest


@_inline
def log1p(x: float) -> float:
    """log(1 + x), for x above -1."""
    whole = 1 + x
    bits = np.float64(whole).view(np.int64)
    twos = np.int32((bits - _ROOT_HALF_BITS + (1 << 62)) >> 52) - np.int32(1024)
    mantissa = np.int64(bits - (np.int64(twos) << 52)).view(np.float64)
    above = x if twos == 0 else mantissa - 1
    s = above / (2 + above)
    q = s * s
    high = 1 / 11 + q * (1 / 13 + q * (1 / 15 + q * (1 / 17 + q * (1 / 19))))
    return float(2 * s * (1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * high))))) + twos * _LOG_TWO)
