"""Settings from yearly counts of obligors and defaults by rating."""

import math
from collections.abc import Sequence
from datetime import date

import numpy as np

from filters.fitters.base import FittedTable
from filters.regime.fit_cohorts import Cohorts, fit_yearly_frailty, fit_yearly_regimes
from monitor.domain.errors import InputError
from monitor.readers.meanings.counts import Cohort

FEWEST_YEARS = 10


def cohort_tables(rows: Sequence[Cohort]) -> tuple[date, dict[str, FittedTable]]:
    """Fit yearly counts, and give the day after their last year and the fitted tables by place.

    `ratings` has no entries, since pds belong to the portfolio.
    """
    cohorts, without_defaults = _arranged(rows)
    regimes, entries = fit_yearly_regimes(cohorts)
    frailty = fit_yearly_frailty(cohorts)
    hazards = cohorts.hazards(regimes.values)
    years = int(cohorts.obligors.any(axis=1).sum())
    pds = {rating: -math.expm1(-hazard) for rating, hazard in zip(cohorts.ratings, hazards.tolist(), strict=True)}
    short = [f"Too little data: {years} years do not show a cycle."] if years < FEWEST_YEARS else []
    pd_notes = ["One-year pds at factor 1, as a table for --ratings:", "rating,pd"]
    return date(max(row.year for row in rows) + 1, 1, 1), {
        "universe": FittedTable({"other_defaults_per_year": float(cohorts.obligors[-1] @ hazards)}),
        "ratings": FittedTable(
            None,
            warnings=[f"{rating!r} has no defaults, so no pd is estimated for it." for rating in without_defaults],
            notes=pd_notes + [f"{rating},{pd:.4g}" for rating, pd in pds.items()],
            findings={"pd": pds},
        ),
        "models.regime": FittedTable(entries, regimes, short),
        "models.gamma_frailty": FittedTable(
            {"shape": frailty.values["shape"], "forgetting": 1.0},
            frailty,
            short,
            ["The frailty is taken as new each year, so evidence fades at a rate of 1."],
        ),
    }


def _arranged(rows: Sequence[Cohort]) -> tuple[Cohorts, list[str]]:
    """Give the counts by year and rating, and apart from them the ratings without a default. Like rows add up."""
    first = min(row.year for row in rows)
    last = max(row.year for row in rows)
    if not 1900 <= first <= last < 2199:
        raise InputError(f"the yearly counts run from {first} to {last}, but years must be from 1900 to 2198")
    ratings = list(dict.fromkeys(row.rating for row in rows))
    counts = np.zeros((2, last - first + 1, len(ratings)), dtype=np.int64)
    for row in rows:
        counts[:, row.year - first, ratings.index(row.rating)] += row.obligors, row.defaults
    seen = counts[1].any(axis=0)
    if not seen.any():
        raise InputError("the yearly counts hold no defaults, so there is nothing to fit")
    kept = tuple(rating for rating, has in zip(ratings, seen, strict=True) if has)
    return Cohorts(kept, counts[0][:, seen], counts[1][:, seen]), [one for one in ratings if one not in kept]
