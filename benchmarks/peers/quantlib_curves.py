"""Rebuilds one ISDA curve on changed quotes, which is QuantLib's quickest way."""

import json
import sys
import time

import QuantLib as ql

request = json.load(sys.stdin)
today = ql.Settings.instance().evaluationDate = ql.Date(20, 6, 2024)
discount = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
quotes = [ql.SimpleQuote(0.01) for _ in request["tenors"]]
helpers = [
    ql.SpreadCdsHelper(
        ql.QuoteHandle(quote),
        ql.Period(tenor, ql.Years),
        1,
        ql.WeekendsOnly(),
        ql.Quarterly,
        ql.Following,
        ql.DateGeneration.CDS2015,
        ql.Actual360(),
        0.4,
        discount,
        True,
        True,
        ql.Date(),
        ql.Actual360(True),
        True,
        ql.CreditDefaultSwap.ISDA,
    )
    for quote, tenor in zip(quotes, request["tenors"], strict=True)
]
curve = ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed())
hazards = []
started = time.perf_counter()
for spreads in request["spreads"]:
    for quote, bp in zip(quotes, spreads, strict=True):
        quote.setValue(bp * 1e-4)
    hazards.append([hazard for _, hazard in curve.nodes()[1:]])
print(json.dumps({"seconds": time.perf_counter() - started, "hazards": hazards}))
