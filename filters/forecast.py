"""A model's view of one horizon: weighted scenarios, given each of which names default independently."""

from dataclasses import dataclass

import numpy as np

from filters.numerics.arrays import Floats


@dataclass(frozen=True)
class Forecast:
    """Scenarios of the factor's average over the horizon.

    >>> two_states = Forecast(1.0, np.array([0.8, 0.2]), np.array([[0.5], [3.0]]), np.array([0.5, 3.0]))
    >>> two_states.default_probability(np.array([0.01])).round(5)
    array([0.0099])
    """

    horizon: float
    weights: Floats
    """Non-negative and summing to one; shape (scenarios,)."""
    factors: Floats
    """Shape (scenarios, groups): one column, unless the model treats segments differently."""
    cycle: Floats
    """The average factor `H` that moves LGD; shape (scenarios,)."""
    groups: tuple[int, ...] | None = None
    """Each segment's column of `factors`; None where there is one column."""
    residual: float = 0.0
    """The relative error of these scenarios in tail probabilities, where the model can measure it."""

    def group_of(self, segment: int) -> int:
        """Give the column of `factors` that applies to a segment."""
        return 0 if self.groups is None else self.groups[segment]

    def integrated_hazard(self, base: Floats, group: int = 0) -> Floats:
        """Minus the log of survival in each scenario, for base hazards times years at risk; shape (scenarios, names).

        Models in which hazard is not proportional to the factor override this. It must be smooth and increasing.
        """
        return np.multiply.outer(self.factors[:, group], base)

    def default_probability(self, base: Floats, group: int = 0) -> Floats:
        """The chance of default over all scenarios, for base hazards times years at risk."""
        return self.weights @ -np.expm1(-self.integrated_hazard(base, group))
