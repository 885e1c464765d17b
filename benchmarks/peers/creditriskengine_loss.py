"""creditriskengine's VaR from its multi-factor Gaussian simulation, with a common factor and one for each sector."""

import json
import statistics
import sys
import time

import numpy as np
from creditriskengine.portfolio.copula import credit_var, simulate_multi_factor

request = json.load(sys.stdin)
pd, lgd, exposure, sector = (
    np.array([row[key] for row in request["names"]]) for key in ("pd", "lgd", "exposure", "sector")
)
loadings = np.column_stack([np.full(len(pd), 0.4), 0.25 * (sector[:, None] == np.unique(sector))])
times = []
for seed in range(3):
    started = time.perf_counter()
    credit_var(simulate_multi_factor(pd, lgd, exposure, loadings, request["draws"], seed), request["level"])
    times.append(time.perf_counter() - started)
print(json.dumps({"seconds": statistics.median(times)}))
