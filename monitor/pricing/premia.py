"""Risk premia after Collin-Dufresne, Goldstein and Helwege (2010), for values that a user gives."""

from typing import NamedTuple

from filters.numerics.arrays import Floats
from filters.regime import RegimeFilter
from filters.regime.fragile import PremiumSplit
from filters.regime.production import BBB_HAZARD, DEFAULT_LOSS, FIRMS, EconomyBound, equilibrium
from monitor.pricing.bounds import LONGEST_MATURITY, require_within


class SpreadParts(NamedTuple):
    """Rates a year that add up to a spread."""

    expected_loss: float
    jump_to_default: float
    contagion: float
    macro: float
    unexplained: float
    """What the model has no reason for, such as pay for illiquidity. Below 0 if the spread is under expected loss."""


def spread_parts(spread: float, expected_loss: float, earned: PremiumSplit) -> SpreadParts:
    """Share out what a spread pays beyond expected loss, giving no risk more than the model says it `earned`.

    The jump to default comes first, since the ratio of risk-neutral to physical intensity fixes it. Contagion and macro
    shocks share what is left, in the model's proportion.

    >>> earned = PremiumSplit(40.0, 4.0, 90.0, 30.0, 164.0, 42.0, 0.0, 0.0)
    >>> tuple(spread_parts(104.0, 40.0, earned)), tuple(spread_parts(200.0, 40.0, earned))
    ((40.0, 4.0, 45.0, 15.0, 0.0), (40.0, 4.0, 90.0, 30.0, 36.0))
    """
    premium = spread - expected_loss
    own = expected_loss * earned.jump_to_default / earned.expected_loss if earned.expected_loss else 0.0
    jump_to_default = max(min(own, premium), 0.0)
    contagion = max(earned.contagion, 0.0)
    macro = max(earned.macro, 0.0)
    shared = max(min(contagion + macro, premium - jump_to_default), 0.0)
    scale = shared / (contagion + macro) if shared else 0.0
    unexplained = premium - jump_to_default - shared
    return SpreadParts(expected_loss, jump_to_default, scale * contagion, scale * macro, unexplained)


def premium_split(
    model: RegimeFilter, hazard: float, maturity: float, lgd: float, segment: int = 0, universe: Floats | None = None
) -> PremiumSplit:
    """Split the spread of a name with this base hazard. `universe` is the others'; unset, what the model last saw."""
    require_within("hazard", hazard, 0, 1e4)
    require_within("maturity", maturity, 1e-6, LONGEST_MATURITY)
    require_within("lgd", lgd, 0, 1)
    return model.investor().split(hazard, maturity, lgd, segment, model.universe if universe is None else universe)


def production_economy(
    excess_return: float,
    risk_aversion: float,
    default_loss: float = DEFAULT_LOSS,
    intensity: float = BBB_HAZARD,
    firms: int = FIRMS,
) -> EconomyBound:
    """The most of an excess return that can be a premium for the jump to default."""
    require_within("excess_return", excess_return, 0, 1)
    require_within("risk_aversion", risk_aversion, 0.01, 1000)
    require_within("default_loss", default_loss, 0, 1)
    require_within("intensity", intensity, 1e-12, 1e4)
    require_within("firms", firms, 2, 1e9)
    return equilibrium(excess_return, risk_aversion, default_loss, intensity, firms)
