"""Prices under fragile beliefs: Collin-Dufresne, Goldstein and Helwege (2010), section 5.

Log consumption falls by `jump` at each macro shock, and shocks come more often in bad states. Knowing the state, the
investor would have the lifetime utility of equation (56) and the risk-free rate of equation (59). Not knowing it, and
doubting her beliefs, she prices with beliefs that lean towards states of low utility: equations (60) to (62). Any event
that moves beliefs is then priced, so a bond earns a premium for its own default, for each default of another name, and
for shocks: equation (76).

The paper's states are fixed. Where they switch, utility and bond prices given the state are expectations over the
chain.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from filters.numerics.arrays import Floats
from filters.regime.chain import Chain, exponential, normalised
from filters.regime.cir import SquareRoot
from filters.regime.parameters import Fragile

SPREAD_PARTS = ("expected_loss", "jump_to_default", "contagion", "macro")
USUAL_TILT = 2.0


@dataclass(frozen=True)
class PremiumSplit:
    """What a zero-coupon bond earns a year while its issuer survives, beyond a default-free one of its maturity."""

    expected_loss: float
    jump_to_default: float
    contagion: float
    macro: float
    total: float
    yield_spread: float
    """Over the bond's whole life. The parts are today's rates, and exceed it while there is much to learn."""
    risk_free_rate: float
    term_premium: float
    """What the default-free bond earns beyond the risk-free rate: negative, as bad news brings a flight to quality."""


@dataclass(frozen=True, eq=False)
class FragileEconomy:
    """What does not depend on beliefs; arrays are by state."""

    chain: Chain
    shock_rate: Floats
    shock_price: float
    """The ratio by which a shock raises marginal utility."""
    log_tilt: Floats
    short_rate: Floats


@lru_cache(maxsize=64)
def economy_of(chain: Chain, fragile: Fragile) -> FragileEconomy:
    """Give the short rate and the lean of beliefs in each of the chain's states, for these preferences."""
    # Where the settings name no shocks, one a year comes at factor 1, unobserved.
    shock_rate = chain.shock_rate if chain.shocks else chain.values
    utility = np.linalg.solve(fragile.beta * np.eye(len(shock_rate)) - chain.generator, -fragile.jump * shock_rate)
    short_rate = fragile.beta + fragile.growth - fragile.volatility**2 / 2 - shock_rate * math.expm1(fragile.jump)
    shortfall = utility.max() - utility
    # The floor keeps rounding errors from being stretched into a tilt where all states are equally good.
    zeta = fragile.zeta or max(float(shortfall.max()), 1e-9) / math.log(USUAL_TILT)
    return FragileEconomy(chain, shock_rate, math.exp(fragile.jump), shortfall / zeta, short_rate)


@lru_cache(maxsize=256)
def _log_bonds(economy: FragileEconomy, loss_rate: float, segment: int, maturity: float) -> Floats:
    discount = economy.short_rate + loss_rate * economy.chain.by_segment[:, segment]
    if not economy.chain.switches:
        return -discount * maturity
    least = discount.min()
    prices = exponential((economy.chain.generator - np.diag(discount - least)) * maturity).sum(axis=1)
    return np.log(np.maximum(prices, 1e-300)) - least * maturity


class Investor:
    """One day's prices. A defaulted bond keeps `1 - lgd` of its value just before."""

    def __init__(self, economy: FragileEconomy, log_beliefs: Floats, process: SquareRoot | None, age: float) -> None:
        self._economy = economy
        self._process = process
        self._age = age
        self.physical = np.exp(log_beliefs)
        self._log_risk_neutral, self.risk_neutral = normalised(log_beliefs + economy.log_tilt)

    def split(self, hazard: float, maturity: float, lgd: float, segment: int, universe: Floats) -> PremiumSplit:
        """Give the premia of a bond of this base hazard, among names whose base hazard by segment is `universe`."""
        economy = self._economy
        factors = economy.chain.by_segment
        if self._process is not None:
            factors = factors * self._process.drift(self._age, 0.0)[:, None]
        own = hazard * lgd * factors[:, segment]
        expected_loss = float(self.physical @ own)
        jump_to_default = float(self.risk_neutral @ own) - expected_loss
        log_risky, risky_shares = self._bond(hazard * lgd, segment, maturity)
        log_safe, safe_shares = self._bond(0.0, 0, maturity)
        safe = self._event_premia(safe_shares, factors, universe)
        contagion, macro = (self._event_premia(risky_shares, factors, universe) - safe).tolist()
        return PremiumSplit(
            expected_loss=expected_loss,
            jump_to_default=jump_to_default,
            contagion=contagion,
            macro=macro,
            total=expected_loss + jump_to_default + contagion + macro,
            yield_spread=(log_safe - log_risky) / maturity,
            risk_free_rate=float(self.risk_neutral @ economy.short_rate),
            term_premium=float(safe.sum()),
        )

    def _bond(self, loss_rate: float, segment: int, maturity: float) -> tuple[float, Floats]:
        """The log price, equation (71), and each state's share of it."""
        if self._process is None:
            given_state = _log_bonds(self._economy, loss_rate, segment, maturity)
        else:
            first = loss_rate * self._economy.chain.by_segment[:, [segment]]
            lost = self._process.integrated_hazard(first, self._age, maturity)[:, 0]
            given_state = -self._economy.short_rate * maturity - lost
        terms = self._log_risk_neutral + given_state
        return float(np.logaddexp.reduce(terms)), normalised(terms)[1]

    def _event_premia(self, shares: Floats, factors: Floats, universe: Floats) -> Floats:
        """The premia for others' defaults and for shocks: risk-neutral less physical intensity, times the fall."""
        intensities = np.column_stack([factors, self._economy.shock_rate])
        priced = self.risk_neutral @ intensities
        physical = self.physical @ intensities
        falls = 1 - shares @ intensities / priced
        macro = (priced[-1] * self._economy.shock_price - physical[-1]) * falls[-1]
        return np.array([((priced - physical) * falls)[:-1] @ universe, macro])
