"""Aftershock for notebooks. These names are the whole public Python interface."""

from aftershock.notebook import LossDistribution, Monitor, Reject
from monitor.domain.errors import InputError

__all__ = ["InputError", "LossDistribution", "Monitor", "Reject"]
