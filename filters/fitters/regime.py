"""The regime model's fitter, which also chooses the number of states."""

from collections.abc import Sequence

from filters.base import Parameters, PlainData
from filters.evidence import Day
from filters.fitters.base import SIGNIFICANT, FittedTable, Fitter, Observations
from filters.regime.fit import choose_regimes

SMALLEST_BELIEF = 1e-9
"""No state is ruled out in a prior."""


class RegimeFitter(Fitter):
    def fit(self, observed: Observations, given: Parameters | None, earlier: FittedTable | None) -> FittedTable:
        choice = choose_regimes(observed.daily, earlier.result if earlier else None)
        best = choice.best
        cycle = choice.cycle
        by_states = {str(states): fit.estimate.aic for states, fit in choice.fits.items()}
        gaps = ", ".join(f"{states}: {aic - by_states[str(len(best.names))]:+.1f}" for states, aic in by_states.items())
        notes = [f"{len(best.names)} states. Akaike's criterion by number of states, less that of the choice: {gaps}."]
        warnings = []
        if cycle.p_value > SIGNIFICANT:
            warnings.append(
                f"One regime explains this history as well (p = {cycle.p_value:.2g}), "
                "so the cycle's size is an assumption."
            )
        findings = {"states": len(best.names), "aic_by_states": by_states, "cycle_p_value": cycle.p_value}
        return FittedTable(best.table, best.estimate, warnings, notes, findings, choice)

    def is_usual(self, days: Sequence[Day]) -> bool:
        return True

    def starting_values(self, fitted: FittedTable, summary: PlainData) -> PlainData:
        if not (fitted.entries and fitted.entries.get("switching")):
            return {}
        return {"prior": {state: max(belief, SMALLEST_BELIEF) for state, belief in summary["beliefs"].items()}}
