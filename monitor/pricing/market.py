"""The former place of `market_prices`."""

from monitor.pricing.market_model import market_prices

__all__ = ["market_prices"]
