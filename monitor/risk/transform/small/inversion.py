"""VaR and ES from a Fourier series and two moments.

With a period P, the sawtooth {y / P} and the parabola over it have known series. Their means at y = L - x need only the
transform, and what they leave of the step 1[y > 0] and of the ramp y+ are polynomials in y. So

    S(x) = m / 2 + (m1 - m x) / P - sum of Im(f(k) exp(i w x)) / (pi k)
    2 E[(L - x)+] = m1 - m x + (m2 - 2 x m1 + m x^2) / P + m P / 6 - P sum of Re(f(k) exp(i w x)) / (pi k)^2

where w = 2 pi k / P, and f is the transform of the law without its atom at 0, whose mass and moments are m, m1 and m2.
Both are exact for losses within P of x.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Floats
from filters.numerics.compiled import inner_kernel, kernel
from monitor.risk.law import TIE
from monitor.risk.transform.grids import Complexes

HALVINGS = 5
MOST_TURNS = 80


class LossRange(NamedTuple):
    """The losses for which a series is read."""

    period: float
    floor: float
    top: float


class LossSeries(NamedTuple):
    """Several laws of loss."""

    moments: Floats
    """m, m1 and m2, by law."""
    transform: Complexes
    """By law and frequency, with the atom at 0."""


@inner_kernel(fastmath=True)
def _read(terms: Complexes, moments: Floats, period: float, loss: float) -> tuple[float, float]:
    """The survival and the stop-loss at a loss. `terms` are the smoothed f(k) / (pi k)."""
    step = cmath.exp(2j * math.pi * loss / period)
    turn = 1 + 0j
    sawtooth = 0.0
    parabola = 0.0
    for k in range(1, len(terms)):
        turn *= step
        term = terms[k] * turn
        sawtooth += term.imag
        parabola += term.real / (math.pi * k)
    mass = moments[0]
    excess = moments[1] - mass * loss
    square = moments[2] - loss * (moments[1] + excess)
    survival = mass / 2 + excess / period - sawtooth
    stop_loss = (excess + square / period + period * (mass / 6 - parabola)) / 2
    if loss < 0:
        return survival + 1 - mass, stop_loss - loss * (1 - mass)
    return survival, stop_loss


@inner_kernel(fastmath=True)
def _smooth(terms: Complexes, series: LossSeries, law: int, smoothing: Floats) -> None:
    for k in range(1, len(terms)):
        terms[k] = (series.transform[law, k] - (1 - series.moments[law, 0])) * (smoothing[k] / (math.pi * k))


@inner_kernel(fastmath=True)
def _crossing(terms: Complexes, moments: Floats, period: float, ends: tuple[float, float], beyond: float) -> float:
    """Where the survival passes `beyond` between two losses: by halving, and then by the Illinois method."""
    low, high = ends
    over = math.inf
    under = -math.inf
    middle = low
    miss = 0.0
    for turn in range(MOST_TURNS):
        share = over / (over - under) if turn >= HALVINGS and over - under < 1e300 else 0.5
        middle = low + (high - low) * share
        before = miss
        miss = _read(terms, moments, period, middle)[0] - beyond
        if abs(miss) < 1e-11 * beyond or high - low < 1e-13 * period:
            break
        stale = 0.5 if turn >= HALVINGS and miss * before > 0 else 1.0
        if miss > 0:
            low = middle
            over = miss
            under *= stale
        else:
            high = middle
            under = miss
            over *= stale
    return middle


@kernel
def tails(series: LossSeries, loss_range: LossRange, smoothing: Floats, levels: Floats) -> Floats:
    """VaR and ES by law and level, from as many frequencies as `smoothing` has.

    Both are NaN where a law that can lose and gain may have a VaR of 0, which smoothing leaves in doubt.
    """
    period, floor, top = loss_range
    found = np.zeros((len(series.moments), len(levels), 2))
    terms = np.zeros(len(smoothing), np.complex128)
    for law in range(len(found)):
        moments = series.moments[law]
        _smooth(terms, series, law, smoothing)
        for place in range(len(levels)):
            beyond = (1 - levels[place]) * (1 + TIE)
            losing = moments[0] if top else 0.0
            not_gaining = 1 - moments[0] + losing
            if floor and top:
                losing = _read(terms, moments, period, period / len(terms))[0]
                not_gaining = _read(terms, moments, period, -period / len(terms))[0]
            if losing > beyond or not_gaining <= beyond:
                var = _crossing(terms, moments, period, (0.0, top) if losing > beyond else (floor, 0.0), beyond)
                found[law, place, 0] = var
                found[law, place, 1] = var + _read(terms, moments, period, var)[1] / (1 - levels[place])
            elif top:
                found[law, place, 0] = math.nan if floor else 0.0
                found[law, place, 1] = math.nan if floor else moments[1] / (1 - levels[place])
    return found


@kernel
def readings(series: LossSeries, period: float, smoothing: Floats, losses: Floats) -> Floats:
    """The survival and the stop-loss, by law and at each of some losses; shape (2, laws, losses)."""
    found = np.zeros((2, len(series.moments), len(losses)))
    terms = np.zeros(len(smoothing), np.complex128)
    for law in range(len(series.moments)):
        _smooth(terms, series, law, smoothing)
        for place in range(len(losses)):
            survival, stop_loss = _read(terms, series.moments[law], period, losses[place])
            found[0, law, place] = survival
            found[1, law, place] = stop_loss
    return found


def survival_coefficients(period: float, smoothing: Floats, losses: Floats) -> Complexes:
    """By loss: coefficients whose sum with f has the real part S(loss) - m1 / P."""
    k = np.arange(len(smoothing))
    coefficients = np.exp(np.outer(losses, 2j * math.pi / period * k)) * (1j * smoothing / (math.pi * k.clip(1)))
    coefficients[:, 0] = 0.5 - losses / period
    return coefficients
