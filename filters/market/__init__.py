"""Hazards that follow an equity index, after Gaspar and Slinko (2005)."""

from filters.market.filter import MarketFilter, MarketParameters

__all__ = ["MarketFilter", "MarketParameters"]
