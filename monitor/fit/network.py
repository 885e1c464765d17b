"""The former place of `fit_contagion`."""

from filters.fitters.network import fit_contagion

__all__ = ["fit_contagion"]
