"""Aftershock for notebooks. These names are the whole public Python interface."""

# ruff: noqa: E402

from aftershock.shadowing import refuse_shadowing

refuse_shadowing()

from aftershock.notebook import LossDistribution, Monitor, Reject
from monitor.domain.errors import InputError

__all__ = ["InputError", "LossDistribution", "Monitor", "Reject"]
