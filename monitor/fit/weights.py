"""Estimating the models' prior weights by the log score that their average would have had.

Scores fade, so after a calm spell in which all models say much the same their weights drift back to the priors. Fitted
priors remember which model was right when it mattered. A `filters.estimation.penalty` keeps every model in play.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import softmax

from filters.ensemble import ScoredMonth
from filters.estimation.likelihood import Unknown
from filters.estimation.penalty import distance, maximise_penalised
from filters.numerics.arrays import Floats

FEWEST_MONTHS = 24
USUAL_SPREAD = 3.0
"""In the log of a prior weight."""


def fit_priors(months: Sequence[ScoredMonth], names: Sequence[str], forgetting: float) -> dict[str, float]:
    """Estimate the named models' prior weights from months that scored them all. The largest is 1.

    `forgetting` is the share of a score that is kept from one month to the next.
    """
    if len(names) < 2 or len(months) < FEWEST_MONTHS:
        return dict.fromkeys(names, 1.0)
    probabilities, scores = _probabilities_and_scores(months, names, forgetting)

    def log_score(priors: dict[str, float]) -> float:
        weights = softmax(scores + np.log(list(priors.values())), axis=1)
        return float(np.log((weights * probabilities).sum(axis=1)).sum())

    def penalty(priors: dict[str, float]) -> float:
        return distance(*priors.values()) / USUAL_SPREAD**2

    priors = maximise_penalised(log_score, penalty, dict.fromkeys(names, Unknown(1.0, 1e-3, 1e3)), len(months)).values
    return {name: prior / max(priors.values()) for name, prior in priors.items()}


def reweighted(months: Sequence[ScoredMonth], priors: Mapping[str, float], forgetting: float) -> list[ScoredMonth]:
    """The months of one unbroken run, as an ensemble with these priors would have weighted them."""
    if not months:
        return []
    logs = [math.log(prior) if prior else -math.inf for prior in priors.values()]
    weights = softmax(_probabilities_and_scores(months, list(priors), forgetting)[1] + logs, axis=1).tolist()
    return [
        month._replace(weights=dict(zip(priors, row, strict=True))) for month, row in zip(months, weights, strict=True)
    ]


def _probabilities_and_scores(
    months: Sequence[ScoredMonth], names: Sequence[str], forgetting: float
) -> tuple[Floats, Floats]:
    """By month and model: the probability given to the count, and the score as the month began."""
    from scipy.signal import lfilter

    probabilities = np.array([[month.verdicts[name].probability for name in names] for month in months])
    return probabilities, lfilter([0.0, 1.0], [1.0, -forgetting], np.log(probabilities), axis=0)
