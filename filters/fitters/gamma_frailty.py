"""The gamma frailty model's fitter."""

from collections.abc import Sequence

from filters.base import Parameters
from filters.evidence import Day
from filters.fitters.base import FittedTable, Fitter, Observations
from filters.gamma_frailty.fit import fit_gamma_frailty


class GammaFrailtyFitter(Fitter):
    def fit(self, observed: Observations, given: Parameters | None, earlier: FittedTable | None) -> FittedTable:
        estimate = fit_gamma_frailty(observed.daily)
        return FittedTable(dict(estimate.values), estimate)

    def is_usual(self, days: Sequence[Day]) -> bool:
        return True
