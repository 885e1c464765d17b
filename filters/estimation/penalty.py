"""A weak pull towards usual values, for parameters that a short history leaves almost free.

The penalty is a log-normal prior with a deviation of 1: being e times off the usual value costs half a unit of
log-likelihood, about what one cycle of data is worth. Standard errors include it; the reported log-likelihood does not.
"""

import dataclasses
import math
from collections.abc import Mapping

from filters.estimation.likelihood import Estimate, LogLikelihood, Unknown, maximise


def distance(*ratios: float) -> float:
    """The penalty for parameters that are these multiples of their usual values."""
    return sum(math.log(ratio) ** 2 for ratio in ratios) / 2


def maximise_penalised(
    log_likelihood: LogLikelihood, penalty: LogLikelihood, unknowns: Mapping[str, Unknown], observations: int
) -> Estimate:
    """Give the estimate that maximises the log-likelihood less the penalty. Both take the unknowns' values by name."""
    found = maximise(lambda values: log_likelihood(values) - penalty(values), unknowns, observations)
    return dataclasses.replace(found, log_likelihood=found.log_likelihood + penalty(found.values))
