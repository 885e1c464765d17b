"""A plain CDS pricer that sums over small steps, as a twin of the bootstrap's closed forms."""

import numpy as np


def par_spread_bp(cumulative_hazard, tenor, recovery, rate):
    edges = np.linspace(0, tenor, round(tenor * 4) * 200 + 1)
    survival = np.exp(-np.array([cumulative_hazard(time) for time in edges]))
    middles = (edges[1:] + edges[:-1]) / 2
    defaults = -np.diff(survival)
    protection = (1 - recovery) * defaults @ np.exp(-rate * middles)
    coupons = 0.25 * survival[200::200] @ np.exp(-rate * edges[200::200])
    accrued = (middles % 0.25 * defaults) @ np.exp(-rate * middles)
    return 1e4 * protection / ((coupons + accrued) * 365.25 / 360)
