"""The loss distribution of a one-factor Gaussian book, against FinancePy and against our own best recursion."""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, ask_peer, median_seconds, speed_row
from filters.evidence import Context
from filters.forecast import Forecast
from filters.gaussian import GaussianFilter, GaussianParameters
from filters.numerics.arrays import Floats, Ints
from filters.numerics.compiled import kernel
from monitor.domain.books import Book
from monitor.risk.assess import Assessor
from monitor.risk.inputs import Outlook
from monitor.risk.law import Distribution, Mixture
from tests.support.books import FIXED, make_book, make_outlook

CORRELATION = 0.2
LEVELS = (0.99, 0.999)
NEGLIGIBLE = 1e-13
"""What the recursion may drop from either end of a scenario's law, as a share of all probability."""


def gaussian_book(names: int) -> tuple[Book, Outlook]:
    rng = np.random.default_rng(names)
    book = make_book(rng.integers(1, 11, names), np.exp(rng.uniform(math.log(0.0005), math.log(0.08), names)))
    model = GaussianFilter(GaussianParameters(correlation=CORRELATION), Context(start=0))
    return book, make_outlook(book, {"gaussian": model}, levels=LEVELS, **FIXED)


@kernel(fastmath=True)
def _recursion(weights: Floats, probability: Floats, losses: Ints, top: int) -> Floats:
    """Add names one by one, within the window of losses that still has any probability and lies below the top."""
    pad = losses.max()
    mixed = np.zeros(losses.sum() + 1)
    old = np.zeros(losses.sum() + 3 * pad)
    new = np.zeros(losses.sum() + 3 * pad)
    for s in range(len(weights)):
        floor = NEGLIGIBLE / weights[s]
        low = pad
        high = pad + 1
        old[low] = 1.0
        for name in range(len(losses)):
            p = probability[s, name]
            loss = losses[name]
            for k in range(loss):
                old[low - 1 - k] = old[high + k] = 0.0
            high = min(high + loss, top + pad)
            target = new[low:high]
            survived = old[low:high]
            defaulted = old[low - loss : high - loss]
            for k in range(high - low):
                target[k] = (1 - p) * survived[k] + p * defaulted[k]
            while new[low] < floor and low < high - 1:
                low += 1
            while new[high - 1] < floor and low < high - 1:
                high -= 1
            spare = old
            old = new
            new = spare
            if high == low + 1 and old[low] < floor:
                break
        mixed[low - pad : high - pad] += weights[s] * old[low:high]
    return mixed


def recursion(book: Book, forecast: Forecast, top: int) -> Floats:
    """VaR and ES, which need the law only below a top that is above VaR: the rest stands at its mean.

    Small losses and safe names go first, which keeps the window narrow for longest.
    """
    order = np.argsort(book.exposure**2 * book.base_hazard)
    kept = forecast.weights > 1e-10
    probability = -np.expm1(-forecast.integrated_hazard(book.base_hazard[order])[kept])
    law = _recursion(forecast.weights[kept], probability, book.exposure[order].astype(np.int64), top)[:top]
    beyond = 1 - law.sum()
    mean = forecast.weights[kept] @ probability @ book.exposure[order]
    return figures(np.append(np.arange(top), (mean - law @ np.arange(top)) / beyond), np.append(law, beyond))


def figures(losses: Floats, probabilities: Floats) -> Floats:
    law = Distribution.of_atoms(losses, probabilities)
    return np.array([Mixture([(1.0, law)]).tail(level)[:2] for level in LEVELS]).T.ravel()


def miss(found: Floats, truth: Floats) -> float:
    """The worst error of VaR and ES, as a share of what is allowed: 0.1% or one loss unit."""
    return float((np.abs(found - truth) / np.maximum(1e-3 * truth, 1.0)).max())


def rows() -> Iterator[Row]:
    for names, target in ((125, 10), (1000, 100), (10_000, 2000)):
        yield from _rows_for(names, target)


def _rows_for(names: int, target: float) -> Iterator[Row]:
    book, outlook = gaussian_book(names)
    model = outlook.filters["gaussian"]
    expected_defaults = float(book.base_hazard.sum())
    measures = Assessor().assess(book, outlook)["1y"].measures
    top = int(1.05 * measures.var[LEVELS[-1]]) + 2  # The recursion is told where VaR lies.
    truth = recursion(book, model.forecast(1.0, 16 * expected_defaults), top)
    assert miss(np.array([*measures.var.values(), *measures.es.values()]), truth) <= 1

    cold = median_seconds(lambda: Assessor().assess(book, outlook))
    request = {"pd": (-np.expm1(-book.base_hazard)).tolist(), "losses": book.exposure.tolist()}
    answer = ask_peer("financepy_loss.py", {**request, "correlation": CORRELATION, "nodes": 50})
    theirs = figures(np.arange(len(answer["probabilities"]), dtype=float), np.array(answer["probabilities"]))
    peer = "FinancePy, 50 nodes"
    if miss(theirs, truth) > 1:
        peer += f" (itself {np.abs(theirs / truth - 1).max():.1%} off)"
    work = f"Loss distribution, Gaussian book of {names:,} names"
    yield speed_row(f"{work}, nothing kept", cold, peer, answer["seconds"], target)

    if names == 10_000:
        forecast = model.forecast(1.0, expected_defaults)
        assert miss(recursion(book, forecast, top), truth) <= 1
        plain = median_seconds(lambda: recursion(book, forecast, top))
        against = f"our truncated, vectorised recursion on the same {len(forecast.weights)} scenarios"
        yield speed_row(f"{work}, nothing kept", cold, against, plain, 50)
