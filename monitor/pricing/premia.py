"""Risk premia after Collin-Dufresne, Goldstein and Helwege (2010), for values that a user gives."""

from filters.numerics.arrays import Floats
from filters.regime import RegimeFilter
from filters.regime.fragile import PremiumSplit
from filters.regime.production import BBB_HAZARD, DEFAULT_LOSS, FIRMS, EconomyBound, equilibrium
from monitor.pricing.bounds import LONGEST_MATURITY, require_within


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
