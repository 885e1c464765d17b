"""Estimating the noise of the spread reading from how well spreads have foretold defaults.

The reading's errors last for months, so their spread on one day would overstate what each new day tells. The noise is
therefore fitted by partial likelihood (Cox, 1975): that of the defaults, each day's given all earlier defaults and
readings. Spreads that say nothing about defaults get a large noise, and then move nothing.
"""

from collections.abc import Mapping

import numpy as np

from filters.base import SPREAD_TENOR
from filters.estimation.daily import DailyCounts
from filters.estimation.likelihood import Estimate, Unknown
from filters.estimation.penalty import distance, maximise_penalised
from filters.evidence import UNLISTED, SpreadReading
from filters.reading import anchor_for, reading_log_likelihood
from filters.regime.chain import Chain, time_shares
from filters.regime.fit import RegimeFit
from filters.regime.forward import forward
from filters.regime.parameters import RegimeParameters

USUAL_NOISE = 1.0
NOISE = Unknown(3.0, 0.05, 1000.0)


def fit_noise(regimes: RegimeFit, daily: DailyCounts, index: Mapping[int, float]) -> Estimate:
    """Estimate the reading's `noise` under the fitted regimes.

    `index` has the log of the spread index by day, for at least two days of the history.
    """
    ladder = regimes.ladder
    places = np.array(list(index)) - daily.start
    log_indices = np.array(list(index.values()))
    implied = time_shares(Chain(RegimeParameters(**regimes.table), (UNLISTED,)), SPREAD_TENOR) @ ladder.values
    beliefs = forward(ladder, regimes.burstiness, daily.between(0, places[0] + 1)).beliefs
    anchor = anchor_for(float(beliefs @ implied), SpreadReading(log_indices[0], USUAL_NOISE))
    implied_over_index = np.outer(np.exp(-log_indices[1:]), implied)

    def log_likelihood(values: dict[str, float]) -> float:
        readings = np.zeros((len(daily.counts), len(implied)))
        readings[places[1:]] = reading_log_likelihood(implied_over_index, anchor, SpreadReading(0.0, values["noise"]))
        return forward(ladder, regimes.burstiness, daily, readings).log_likelihood

    start = max(np.geomspace(0.3, 100.0, 6).tolist(), key=lambda noise: log_likelihood({"noise": noise}))
    observations = int(np.count_nonzero(daily.counts[places[0] :]))
    unknowns = {"noise": NOISE._replace(start=start)}
    return maximise_penalised(log_likelihood, lambda p: distance(p["noise"] / USUAL_NOISE), unknowns, observations)
