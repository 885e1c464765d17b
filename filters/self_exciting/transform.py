"""The law of the number of defaults D within a horizon, from its transform.

The model is affine (Azizpour and Giesecke 2008, footnotes 2 and 7): E[z^D] = exp(A + B lambda), where A and B start
at 0 and

    B' = -kappa B + sigma^2 B^2 / 2 + sum over n of p(n) (z^n exp(delta l(n) B) - 1),      A' = kappa c B.

Values of z around a circle and one FFT give the probabilities. A and B do not depend on the state, so they are cached.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from filters.numerics.arrays import Floats
from filters.numerics.compiled import kernel
from filters.self_exciting.parameters import Dynamics
from filters.self_exciting.posterior import Posterior

Complexes = NDArray[np.complex128]

STEP_GROWTH = 0.05
"""Each Runge-Kutta step is this share of the time so far, since the solution is fast at first and slow later."""
RISING = 2.0 ** np.arange(-50, 10.5, 0.5)
FALLING = -(2.0 ** np.arange(-50, 0, 0.5))
LADDER = np.concatenate([RISING, FALLING])
"""Real values of z - 1. They bound the tails, and the negative ones are the names' chances of surviving."""


class CountTransform(NamedTuple):
    """The defaults ahead of one state. `tilt` scales the base rate c, and so A alone."""

    dynamics: Dynamics
    horizon: float
    posterior: Posterior
    tilt: float

    @property
    def mean(self) -> float:
        intercept, slope = self.dynamics.mean_intensity(self.horizon)
        return (self.tilt * intercept + slope * self.posterior.mean) * self.horizon * self.dynamics.mean_batch

    def log_on_ladder(self) -> Floats:
        """log E[(1 + s)^D] for each s in `LADDER`; infinite where it does not exist."""
        intercept, slope = _on_ladder(self.dynamics, self.horizon)
        nodes, weights = self.posterior
        with np.errstate(all="ignore"):
            pivot = np.where(slope > 0, nodes.max(), nodes.min()) * slope
            spread = np.exp(np.multiply.outer(slope, nodes) - pivot[:, None]) @ weights
            logs = self.tilt * intercept + pivot + np.log(spread)
        return np.where(np.isfinite(logs), logs, np.inf)

    def thinned_law(self, share: float, size: int, damping: float = 1.0) -> Floats:
        """The probabilities of 0 to `size - 1` hits, if each default is a hit with probability `share`.

        The mass beyond `size` wraps around, multiplied by `damping`.
        """
        intercept, slope = _on_circle(self.dynamics, self.horizon, share, size, damping)
        values = _mixed(self.tilt * intercept, slope, *self.posterior)
        return np.fft.irfft(values, size) * damping ** (-np.arange(size) / size)

    def law(self, most: int) -> Floats:
        """The probabilities of 0 to `most` defaults, to about 1e-13."""
        size = max(64, 1 << (4 * most + 3).bit_length())
        return np.maximum(self.thinned_law(1.0, size, 1e-13)[: most + 1], 0.0)


@lru_cache(maxsize=256)
def _on_ladder(dynamics: Dynamics, horizon: float) -> tuple[Floats, Floats]:
    intercept, slope = _solve(dynamics, horizon, np.log1p(LADDER).astype(complex))
    return intercept.real.copy(), slope.real.copy()


@lru_cache(maxsize=256)
def _on_circle(
    dynamics: Dynamics, horizon: float, share: float, size: int, damping: float
) -> tuple[Complexes, Complexes]:
    step = share * np.expm1((math.log(damping) - 2j * np.pi * np.arange(size // 2 + 1)) / size)
    # numpy's complex log1p loses a small real part.
    log_modulus = 0.5 * np.log1p(np.maximum(2 * step.real + np.abs(step) ** 2, -1 + 1e-16))
    log_modulus = np.where(np.abs(step) < 0.5, log_modulus, np.log(np.maximum(np.abs(1 + step), 1e-300)))
    return _solve(dynamics, horizon, log_modulus + 1j * np.angle(1 + step))


def _solve(dynamics: Dynamics, horizon: float, log_z: Complexes) -> tuple[Complexes, Complexes]:
    """A and B. Every z takes the same steps, so the error is smooth in z and the FFT does not turn it into noise."""
    batches = np.array([dynamics.sizes, dynamics.shares, dynamics.jumps], dtype=float)
    steps = _steps(dynamics, dynamics.reach(horizon))
    area, slope = _integrate(log_z, steps, batches, dynamics.kappa, dynamics.sigma)
    with np.errstate(all="ignore"):
        return dynamics.kappa * dynamics.c * area, slope


def _steps(dynamics: Dynamics, years: float) -> Floats:
    speed = math.hypot(dynamics.kappa, 2 * dynamics.sigma) + dynamics.mean_jump + 1e-9
    longest = min(1 / speed, STEP_GROWTH / max(-dynamics.net_decay, 1e-9))
    head_start = min(1 / (speed + max(dynamics.jumps)), years)
    times = [0.0]
    while (step := STEP_GROWTH * (times[-1] + head_start)) < longest and times[-1] + step < years:
        times.append(times[-1] + step)
    rest = np.linspace(times[-1], years, math.ceil((years - times[-1]) / longest) + 1)
    return np.diff(np.concatenate([times, rest[1:]]))


@kernel
def _drift(b: complex, log_z: complex, batches: Floats, kappa: float, sigma: float) -> complex:
    total = b * (sigma * sigma / 2 * b - kappa)
    for k in range(batches.shape[1]):
        power = batches[0, k] * log_z + batches[2, k] * b
        grown = math.expm1(power.real)
        sin = math.sin(power.imag / 2)
        cos = math.cos(power.imag / 2)
        # exp(power) - 1, without cancellation when the power is small.
        total += batches[1, k] * complex(grown - 2 * sin * sin * (grown + 1), 2 * sin * cos * (grown + 1))
    return total


@kernel
def _integrate(
    log_z: Complexes, steps: Floats, batches: Floats, kappa: float, sigma: float
) -> tuple[Complexes, Complexes]:
    """The integral of B, and B, by the classical Runge-Kutta method."""
    areas = np.zeros_like(log_z)
    slopes = np.zeros_like(log_z)
    years = steps.sum()
    for i in range(len(log_z)):
        area = 0j
        b = 0j
        left = years
        for step in steps:
            first = _drift(b, log_z[i], batches, kappa, sigma)
            if not abs(first) * left > 1e-14 * abs(b):  # Settled, or blown up.
                area += left * b
                break
            second = _drift(b + step / 2 * first, log_z[i], batches, kappa, sigma)
            third = _drift(b + step / 2 * second, log_z[i], batches, kappa, sigma)
            fourth = _drift(b + step * third, log_z[i], batches, kappa, sigma)
            area += step * (b + step / 6 * (first + second + third))
            b += step / 6 * (first + 2 * (second + third) + fourth)
            left -= step
        areas[i] = area
        slopes[i] = b if math.isfinite(abs(first)) else complex(math.inf, 0.0)
    return areas, slopes


@kernel
def _mixed(intercept: Complexes, slope: Complexes, nodes: Floats, weights: Floats) -> Complexes:
    values = np.zeros_like(intercept)
    for i in range(len(intercept)):
        for j in range(len(nodes)):
            power = intercept[i] + slope[i] * nodes[j]
            if power.real > -45:
                values[i] += weights[j] * np.exp(power)
    return values
