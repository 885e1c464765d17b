"""Hidden states of the credit cycle, after Collin-Dufresne, Goldstein and Helwege (2010)."""

from filters.regime.filter import RegimeFilter
from filters.regime.parameters import RegimeParameters

__all__ = ["RegimeFilter", "RegimeParameters"]
