"""The former place of `price`."""

from monitor.pricing.pricer import price

__all__ = ["price"]
