"""What the transform may get wrong: its tolerances, and the allowances that go into the published error."""

from collections.abc import Iterable

from monitor.risk.law import LossTail

TOLERANCE = 5e-4
"""By how much VaR or ES may move when half of the frequencies are left out."""
WRAPPED = 1e-5
NEGLECTED = 1e-7
"""Shares of the smallest tail probability asked for: what may lie beyond the period, and what a scenario may drop."""
LGD_ERROR = 5e-5
"""Allowed for the Beta tables, and again for each halving of a loss that is cut."""
SLICE_ERROR = 1e-3
"""Of the largest loss or gain on a crossed step: allowed for its slices, where that one name sets VaR."""
TABLE_ROUNDING = 5e-10
"""The probability that their single precision may misplace."""
POOLING_ERROR = 1e-4
"""Allowed for interpolating in size and LGD: more than it comes to against the same books with no name pooled."""
RULE_ERROR = 1e-3
"""Relative, in tail probabilities: allowed for the rules of the sectors' factors and of a widened tail."""


def sensitivity(tails: Iterable[LossTail]) -> float:
    """A relative error r in tail probabilities moves VaR and ES by about r (ES - VaR). This is that over r ES."""
    return max((tail.es - tail.var) / (tail.size or 1.0) for tail in tails)
