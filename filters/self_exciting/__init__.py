"""Contagion against frailty: Azizpour and Giesecke (2008), "Self-Exciting Corporate Defaults"."""

from filters.self_exciting.filter import SelfExcitingFilter
from filters.self_exciting.parameters import SelfExcitingParameters

__all__ = ["SelfExcitingFilter", "SelfExcitingParameters"]
