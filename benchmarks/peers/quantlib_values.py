"""Values CDS with their CS01, and fixed bonds, each on a curve from its own five-year spread.

One curve is rebuilt on each changed quote, and contracts are made before the clock starts: QuantLib's quickest way.
"""

import json
import sys
import time

import QuantLib as ql

request = json.load(sys.stdin)
today = ql.Settings.instance().evaluationDate = ql.DateParser.parseISO(request["today"])
calendar = ql.WeekendsOnly()
discount = ql.YieldTermStructureHandle(ql.FlatForward(today, request["rate"], ql.Actual365Fixed()))
quote = ql.SimpleQuote(0.01)
helper = ql.SpreadCdsHelper(
    ql.QuoteHandle(quote),
    ql.Period(5, ql.Years),
    0,
    calendar,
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
curve = ql.PiecewiseFlatHazardRate(today, [helper], ql.Actual365Fixed())
curve.enableExtrapolation()
credit = ql.DefaultProbabilityTermStructureHandle(curve)
swap_engine = ql.IsdaCdsEngine(credit, 0.4, discount)
bond_engine = ql.RiskyBondEngine(credit, 0.4, discount)


def swap(maturity, coupon_bp):
    made = ql.MakeCreditDefaultSwap(
        ql.DateParser.parseISO(maturity),
        coupon_bp * 1e-4,
        nominal=1.0,
        lastPeriodDayCounter=ql.Actual360(True),
        side=ql.Protection.Seller,
        dateGenerationRule=ql.DateGeneration.CDS2015,
    )
    made.setPricingEngine(swap_engine)
    return made


def bond(maturity, coupon_bp):
    end = ql.DateParser.parseISO(maturity)
    schedule = ql.Schedule(
        today - ql.Period(2, ql.Years),
        end,
        ql.Period(ql.Semiannual),
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        False,
    )
    made = ql.FixedRateBond(0, 1.0, schedule, [coupon_bp * 1e-4], ql.Thirty360(ql.Thirty360.BondBasis), ql.Unadjusted)
    made.setPricingEngine(bond_engine)
    return made


def value_at(instrument, bp):
    quote.setValue(bp * 1e-4)
    return instrument.NPV()


def timed(make, rows):
    """Each row's value and CS01, and the seconds that they took.

    An instrument is dropped once it is valued, or each new quote would have to tell all of them.
    """
    values = []
    falls = []
    seconds = 0.0
    for maturity, coupon_bp, bp in rows:
        instrument = make(maturity, coupon_bp)
        started = time.perf_counter()
        value = value_at(instrument, bp)
        falls.append(value - value_at(instrument, bp + 1))
        seconds += time.perf_counter() - started
        values.append(value - (instrument.accruedAmount(today) / 100 if make is bond else 0.0))
    return {"values": values, "cs01": falls, "seconds": seconds}


print(json.dumps({"cds": timed(swap, request["cds"]), "bond": timed(bond, request["bond"])}))
