"""Compiled arithmetic on rows of complex numbers. Each is held as two real rows, so that its loops vectorise."""

import math

import numpy as np

from filters.numerics.arrays import Floats, Ints
from filters.numerics.compiled import inner_kernel, kernel
from filters.numerics.elementary import exp

_SINE = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1)])
_COSINE = np.array([(-1) ** n / math.factorial(2 * n) for n in range(8, 0, -1)])

_inline = inner_kernel(fastmath=True, forceinline=True)


@_inline
def fill(total: Floats, real: float, count: int) -> None:
    for k in range(count):
        total[0, k] = real
        total[1, k] = 0.0


@_inline
def add_scaled(total: Floats, scale: float, value: Floats, count: int) -> None:
    for part in range(2):
        for k in range(count):
            total[part, k] += scale * value[part, k]


@_inline
def times(total: Floats, constant: float, scale: float, value: Floats, count: int) -> None:
    """total *= constant + scale * value."""
    real = total[0]
    imaginary = total[1]
    for k in range(count):
        a = constant + scale * value[0, k]
        b = scale * value[1, k]
        x = real[k]
        y = imaginary[k]
        real[k] = x * a - y * b
        imaginary[k] = x * b + y * a


@_inline
def real_product(left: Floats, right: Floats, scale: float, shift: float, count: int) -> float:
    """The real part of the sum of left * (shift + scale * right)."""
    total = 0.0
    for k in range(count):
        total += left[0, k] * (shift + scale * right[0, k]) - left[1, k] * scale * right[1, k]
    return total


@_inline
def add_quotient(total: Floats, scale: float, top: Floats, bend: float, u: Floats, count: int) -> None:
    """total += scale * top / (1 + bend * u)."""
    real = total[0]
    imaginary = total[1]
    for k in range(count):
        a = 1 + bend * u[0, k]
        b = bend * u[1, k]
        x = top[0, k]
        y = top[1, k]
        ratio = scale / (a * a + b * b + 1e-200)
        real[k] += (x * a + y * b) * ratio
        imaginary[k] += (y * a - x * b) * ratio


@kernel(fastmath={"contract"}, _nrt=False)
def exponentiate(logs: Floats, live: Ints, filled: Ints) -> None:
    """Replace the `live` complex logs of each row by their exponentials, and the rest up to `filled` by 0.

    Sine and cosine are Taylor series at a quarter of the angle, which is then doubled twice.
    """
    for row in range(len(live)):
        real = logs[row, 0]
        imaginary = logs[row, 1]
        for k in range(live[row], filled[row]):
            real[k] = imaginary[k] = 0.0
        for k in range(live[row]):
            real[k] = exp((real[k] if real[k] > -40.0 else -40.0) if real[k] < 0.0 else 0.0)
        for k in range(live[row]):
            angle = (imaginary[k] - 2 * math.pi * np.rint(imaginary[k] * (0.5 / math.pi))) * 0.25
            square = angle * angle
            sine = _SINE[0]
            cosine = _COSINE[0]
            for n in range(1, 8):
                sine = sine * square + _SINE[n]
                cosine = cosine * square + _COSINE[n]
            sine *= angle
            half_sine = 2 * sine * (1 + cosine * square)
            half_cosine = 1 - 2 * sine * sine
            imaginary[k] = real[k] * 2 * half_sine * half_cosine
            real[k] *= 1 - 2 * half_sine * half_sine
