"""Maximum likelihood for the model without frailty: Azizpour and Giesecke (2008), equations (14) and (15).

With lambda0 = c the intensity is c + delta (S1 + w S2), where S1 and S2 are the fading sums of past counts and of their
squares. One pass over the events carries those sums and their derivatives in kappa, which gives the exact gradient and
Hessian, and Newton's method then needs about ten passes. A point is (log kappa, log c, delta, w).
"""

import math

import numpy as np

from filters.numerics.arrays import Flags, Floats
from filters.numerics.compiled import kernel

DECAY_STARTS = (0.3, 1.5, 7.5, 37.5)
"""The likelihood can have several peaks in kappa. The search starts from the best of these."""


@kernel(fastmath={"contract"})
def _derivatives(point: Floats, gaps: Floats, counts: Floats) -> tuple[float, Floats, Floats]:
    """The log-likelihood, its gradient, and minus its Hessian."""
    kappa = math.exp(point[0])
    c = math.exp(point[1])
    delta = point[2]
    w = point[3]
    score = np.zeros(4)
    information = np.zeros((4, 4))
    # `fading` is S1 + w S2, and `squares` is S2. Each `_age` is minus a derivative in log kappa.
    fading = fading_age = fading_age2 = squares = squares_age = 0.0
    logs = 0.0
    product = 1.0
    all_jumps = 0.0
    all_squares = 0.0
    by_age = by_age2 = by_squares = by_squares_age = 0.0
    for k in range(len(gaps)):
        age = kappa * gaps[k]
        kept = math.exp(-age)
        fading_age2 = kept * (fading_age2 + age * (2 * fading_age + age * fading))
        fading_age = kept * (fading_age + age * fading)
        squares_age = kept * (squares_age + age * squares)
        fading *= kept
        squares *= kept
        if k == len(counts):
            break
        intensity = c + delta * fading
        product *= intensity
        if not 1e-200 < product < 1e200:  # One logarithm serves many events.
            logs += math.log(product)
            product = 1.0
        inverse = 1 / intensity
        slopes = (-delta * fading_age * inverse, c * inverse, fading * inverse, delta * squares * inverse)
        for i in range(4):
            score[i] += slopes[i]
            for j in range(4):
                information[i, j] += slopes[i] * slopes[j]
        by_age += fading_age * inverse
        by_age2 += fading_age2 * inverse
        by_squares += squares * inverse
        by_squares_age += squares_age * inverse
        square = counts[k] * counts[k]
        fading = fading + counts[k] + w * square
        all_jumps = all_jumps + counts[k] + w * square
        squares += square
        all_squares += square
    # The compensator is base + delta * area.
    base = c * gaps.sum()
    area = (all_jumps - fading) / kappa
    squares_area = (all_squares - squares) / kappa
    area_slope = fading_age / kappa - area
    information[0, 0] += delta * (by_age - by_age2 - fading_age2 / kappa - area_slope)
    information[1, 1] += base - score[1]
    for i, j, term in (
        (0, 2, by_age + area_slope),
        (0, 3, delta * (by_squares_age + squares_age / kappa - squares_area)),
        (2, 3, squares_area - by_squares),
    ):
        information[i, j] = information[j, i] = information[i, j] + term
    for i, term in enumerate((delta * area_slope, base, area, delta * squares_area)):
        score[i] -= term
    return logs + math.log(product) - base - delta * area, score, information


@kernel
def _damped_step(score: Floats, information: Floats, free: Flags, damping: float) -> Floats:
    """Newton's step in the free coordinates, by elimination; NaN unless the damped matrix is positive definite."""
    matrix = np.zeros((4, 4))
    step = np.zeros(4)
    for i in range(4):
        for j in range(4):
            matrix[i, j] = information[i, j] if free[i] and free[j] else 0.0
        matrix[i, i] += damping * abs(information[i, i]) + 1e-6
        step[i] = score[i] if free[i] else 0.0
    for i in range(4):
        pivot = matrix[i, i] if matrix[i, i] > 0 else math.nan
        for j in range(4):
            matrix[i, j] /= pivot
        step[i] /= pivot
        for row in range(4):
            factor = matrix[row, i] if row != i else 0.0
            for j in range(4):
                matrix[row, j] -= factor * matrix[i, j]
            step[row] -= factor * step[i]
    return step


@kernel
def _climb(
    point: Floats, lower: Floats, upper: Floats, gaps: Floats, counts: Floats, most_steps: int
) -> tuple[Floats, float, Floats, Floats]:
    """Newton's method within the bounds, damped as by Levenberg and Marquardt whenever a step fails."""
    value, score, information = _derivatives(point, gaps, counts)
    damping = 0.0
    free = np.zeros(4, dtype=np.bool_)
    for _ in range(most_steps):
        for i in range(4):
            free[i] = point[i] < upper[i] if score[i] > 0 else point[i] > lower[i]
        if not point[2] > 0:  # Without contagion, kappa and w mean nothing.
            free[0] = False
            free[3] = False
        step = _damped_step(score, information, free, damping)
        trial = np.empty(4)
        gain = 0.0
        for i in range(4):
            trial[i] = min(max(point[i] + step[i], lower[i]), upper[i])
            gain += step[i] * score[i]
        if gain < 1e-9:
            break
        if math.isfinite(gain):
            trial_value, trial_score, trial_information = _derivatives(trial, gaps, counts)
            if trial_value >= value:
                point = trial
                value = trial_value
                score = trial_score
                information = trial_information
                damping /= 8
                continue
        damping = max(4 * damping, 0.01)
    return point, value, score, information


def search(gaps: Floats, counts: Floats, lower: Floats, upper: Floats) -> tuple[Floats, float, Floats, Floats]:
    """Give the best point within the bounds, with its log-likelihood, its gradient and minus its Hessian.

    `counts` are the events' defaults, and `gaps` the years before each event and after the last.
    """
    w = min(max(0.25, lower[3]), upper[3])
    mean_jump = (counts.sum() + w * counts.dot(counts)) / len(counts)
    log_half_rate = math.log(len(counts) / gaps.sum() / 2)
    points = np.array([(math.log(kappa), log_half_rate, kappa / 2 / mean_jump, w) for kappa in DECAY_STARTS])
    starts = sorted(points.clip(lower, upper), key=lambda point: -_derivatives(point, gaps, counts)[0])
    best = _climb(starts[0], lower, upper, gaps, counts, 300)
    poisson = len(counts) * (log_half_rate + math.log(2) - 1)
    if best[1] > poisson + 20:
        return best
    # Weak contagion leaves a flat likelihood, whose highest peak may lie at another decay.
    others = [_climb(start, lower, upper, gaps, counts, 300) for start in starts[1:]]
    return max([best, *others], key=lambda found: found[1])
