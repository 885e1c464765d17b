"""The production economy of Collin-Dufresne, Goldstein and Helwege (2010), section 3.

Each of `N` like firms loses a share `D` at its own credit event and a share `C` at any other's. An event then costs the
investor `x = (D + (N - 1) C) / N` of her wealth, and raises her marginal utility by the ratio `(1 - x) ** -gamma`,
which is also the ratio of risk-neutral to physical intensity: equation (23). Asking events to explain a whole excess
return, equation (25), fixes `x`. What falls to a firm's own event, equation (27), is thus an upper bound on the
jump-to-default premium; the rest is the contagion premium, equation (28).

>>> round(equilibrium(excess_return=0.0125, risk_aversion=5).jump_to_default * 1e4, 2)
2.23
"""

import math
from dataclasses import dataclass

# The paper's calibration to BBB bonds.
BBB_HAZARD = 0.002
BBB_EXCESS_RETURN = 0.0125
DEFAULT_LOSS = 0.6
FIRMS = 1000
MOST_RISK_AVERSION = 20.0


@dataclass(frozen=True)
class EconomyBound:
    """An excess return a year, split into the premia for contagion and for the jump to default."""

    contagion_loss: float
    """What a firm loses at another's event. Negative if the excess return is less than its own event would earn."""
    contagion: float
    jump_to_default: float
    intensity_ratio: float


def equilibrium(
    excess_return: float,
    risk_aversion: float,
    default_loss: float = DEFAULT_LOSS,
    intensity: float = BBB_HAZARD,
    firms: int = FIRMS,
) -> EconomyBound:
    """Split a bond's excess return, among so many firms that each lose `default_loss` at the rate `intensity`."""
    wanted = excess_return / (intensity * firms)
    # Bisect on the log of the kernel's jump, which unlike the loss of wealth has no upper end to run into.
    low = -700.0
    high = 700.0
    for _ in range(60):
        middle = (low + high) / 2
        jump = math.exp(middle)
        wealth_loss = -math.expm1(-math.log1p(jump) / risk_aversion)
        if wealth_loss * jump < wanted:
            low = middle
        else:
            high = middle
    contagion_loss = (firms * wealth_loss - default_loss) / (firms - 1)
    return EconomyBound(
        contagion_loss=contagion_loss,
        contagion=intensity * (firms - 1) * contagion_loss * jump,
        jump_to_default=intensity * default_loss * jump,
        intensity_ratio=1 + jump,
    )
