"""FinancePy's loss distribution of a one-factor Gaussian book."""

import json
import statistics
import sys
import time

import numpy as np
from financepy.models.gauss_copula_onefactor import loss_dbn_recursion_gcd

request = json.load(sys.stdin)
pd = np.array(request["pd"])
losses = np.array(request["losses"], dtype=float)
loadings = np.full(len(pd), request["correlation"] ** 0.5)
times = []
while sum(times) < 1.0:
    started = time.perf_counter()
    law = loss_dbn_recursion_gcd(len(pd), pd, losses, loadings, request["nodes"])
    times.append(time.perf_counter() - started)
print(json.dumps({"seconds": statistics.median(times), "probabilities": law.tolist()}))
