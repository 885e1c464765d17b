"""Quotes as the market sends them, and discount curves. The contents are made up."""

import pytest

from tests.support.files import refused


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("upfront,coupon_bp", "0.35,500"),
        ("Points Upfront,Running", "35,500"),
        ("Upfront,Coupon", "35,5"),
        ("Upfront,Coupon", "35%,0.05"),
        ("Upfront (bp),Fixed Coupon (%)", "3500,5"),
        ("upfront_pct,Spread (bps)", "35,500"),
        ("Quote (pts upfront),Coupon", "35,500"),
        ("Upfront Mid,Running Coupon", "35,500"),
        ("Quote,Quote Type,Coupon", "35,Upfront,500"),
        ("Price,Coupon", "65,500"),
        ("Settlement Price,Fixed Rate", "65,5%"),
        ("PX_LAST,Coupon,Convention", "65,500,price"),
    ],
)
def test_35_points_upfront_in_every_spelling(files, header, cells):
    (event,) = files.events(f"date,name,{header}\n2024-06-20,A,{cells}\n")
    upfront = event["upfront"] if "upfront" in event else 1 - event["price"] / 100
    assert (upfront, event["coupon_bp"], event.get("bp")) == (pytest.approx(0.35), 500, None)


@pytest.mark.parametrize(
    "text",
    [
        "date,name,spread,upfront,coupon\n2024-06-20,A,80,-0.9,100\n2024-06-20,B,,35,500\n",
        "date,name,spread,upfront\n2024-06-20,A,80,\n2024-06-20,B,500,35\n",
        "date,name,quote,quote type,coupon\n2024-06-20,A,80,Spread,100\n2024-06-20,B,35,Points upfront,500\n",
    ],
)
def test_each_row_may_have_its_own_convention(files, text):
    assert files.values(text, "bp", "upfront", "coupon_bp") == [(80, None, None), (None, 0.35, 500)]


def test_the_advised_flags_give_the_right_quote(files):
    text = "date,name,tenor,price\n2024-06-20,A,3y,71.5\n"
    assert files.values(text, "price", "coupon_bp", "tenor", set="coupon=500") == [(71.5, 500, "3y")]
    assert files.values(text, "bp", unit="spread=bp") == [(71.5,)]
    text = "date,name,coupon,mid\n2024-06-20,A,500,35\n"
    assert files.values(text, "upfront", column="upfront=mid") == [(0.35,)]


@pytest.mark.parametrize("header", ["maturity", "Tenor", "Maturity Date", "End Date", "Expiry"])
@pytest.mark.parametrize("spelling", ["20{}-06-20", "20-Jun-{}", "6/20/20{}", "20{}0620"])
def test_a_curve_by_dates_keeps_every_quote(files, header, spelling):
    rows = "".join(f"2024-06-20,A,{spelling.format(year)},{year * 4}\n" for year in (25, 29))
    quotes = files.values(f"date,name,{header},spread\n{rows}", "maturity", "bp")
    assert quotes == [("2025-06-20", 100), ("2029-06-20", 116)]


def test_a_curve_whose_tenors_are_not_found_does_not_collapse_in_silence(files):
    files.events("date,name,bucket,spread\n2024-06-20,A,short,60\n2024-06-20,A,long,220\n")
    assert "--column tenor=" in files.notices


def test_a_subordinated_quote_never_passes_for_the_senior_one(files):
    text = (
        "date,name,seniority,bp\n2024-06-20,A,Senior,80\n2024-06-20,A,Senior Subordinated,300\n2024-06-21,A,Sub,310\n"
    )
    assert files.values(text, "tier", "bp") == [("Senior", 80), ("Sub", 310)]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("date,tenor,zero rate\n2024-06-20,1M,0.05\n2024-06-20,5Y,0.042\n", "zero"),
        ("date;term;rate\n2024-06-20;1 month;5\n2024-06-20;5 years;4,2\n", "zero"),
        ("Par yields\n\nDate,1 Mo,4 Mo,5 Yr\n06/20/24,5,,4.2\n", "par"),
    ],
)
def test_discount_curves(files, text, kind):
    (event,) = files.events(text)
    assert (event["type"], event["rates"], event.get("kind", "zero")) == ("rates", {"1m": 0.05, "5y": 0.042}, kind)


def test_a_bad_rate_spoils_only_its_curve(files):
    text = "date,tenor,rate\n2024-06-20,1y,5\n2024-06-20,5y,oops\n2024-06-21,1y,5\n"
    assert files.values(text, "type", "rates") == [("unreadable", None), ("rates", {"1y": 0.05})]
    with refused("no time column"):
        files.events("tenor,rate\n1y,5\n")


def test_a_curve_of_discount_factors_by_date(files):
    [event] = files.events("Date,Maturity,Discount Factor\n2024-06-20,2025-06-20,0.95\n2024-06-20,2028-06-20,0.81\n")
    assert event["rates"] == pytest.approx({"365d": 0.0513284, "1461d": 0.0526803}, abs=1e-7)


def test_two_curves_of_one_date_are_not_mixed(files):
    text = "Date,Curve,Tenor,Rate\n2024-06-20,USD,1y,0.051\n2024-06-20,EUR,1y,0.031\n"
    with refused("several 1y rates", "--where"):
        files.events(text)
    assert files.values(text, "rates", where="Curve=EUR") == [({"1y": 0.031},)]
