"""Putting quotes by upfront and by maturity date into the terms that the quote table keeps: spreads, by tenor."""

import numpy as np

from filters.numerics.arrays import Records
from monitor.domain.discount import DiscountCurve
from monitor.domain.events import LARGEST_SPREAD, SMALLEST_SPREAD
from monitor.domain.times import DAY
from monitor.risk.spreads.cds import PILLAR, quoted_spreads, schedule_of
from monitor.risk.spreads.dates import standard_maturity, standard_tenors

NO_SPREAD = "no spread gives this upfront: check that it is a share of notional, its sign, and the recovery"


def standardise(quotes: Records, discount: DiscountCurve) -> None:
    """Give each dated quote its tenor, and turn each upfront into its spread, in place. NaN stands for no spread."""
    if len(dated := np.flatnonzero(quotes["maturity"])):
        quotes["tenor"][dated] = standard_tenors(quotes["time"][dated] // DAY, quotes["maturity"][dated].astype(int))
    by_upfront = np.flatnonzero(quotes["coupon_bp"])
    days = quotes["time"][by_upfront] // DAY
    for day in np.unique(days).tolist():
        places = by_upfront[days == day]
        own = quotes[places]
        pillars = np.empty(len(own), PILLAR)
        pillars["maturity"] = [
            maturity or standard_maturity(day, tenor) for maturity, tenor in own[["maturity", "tenor"]].tolist()
        ]
        pillars["recovery"] = own["recovery"]
        pillars["coupon_bp"] = own["coupon_bp"]
        bp = quoted_spreads(schedule_of(day, discount), pillars, own["bp"].copy())
        quotes["bp"][places] = np.where((bp >= SMALLEST_SPREAD) & (bp <= LARGEST_SPREAD), bp, np.nan)
