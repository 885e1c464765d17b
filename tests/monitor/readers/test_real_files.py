"""Every real file, against a read of its own with the standard library or openpyxl."""

import csv
import gzip
import json
import math
from datetime import datetime
from itertools import groupby

import numpy as np
import openpyxl
import pytest

from monitor.domain.ratings import DEFAULT_TABLE, SCALE
from monitor.readers.meanings.counts import read_cohorts, read_universe_sizes, yearly_kind
from tests.support.files import refused
from tests.support.needs import shared


def records(name, encoding="utf-8-sig"):
    with shared(f"data/{name}").open(encoding=encoding, newline="") as file:
        return [{key.strip(): value for key, value in row.items()} for row in csv.DictReader(file)]


def day(text, pattern):
    return datetime.strptime(text, pattern).date().isoformat()  # noqa: DTZ007


def test_reference_cases_load_exactly_and_in_silence(files):
    cases = [*shared("reference/cases").iterdir(), shared("data/banks_2007"), shared("data/creditriskplus_1a")]
    assert len(cases) > 10
    for case in cases:
        rows = list(csv.reader((case / "portfolio.csv").read_text().splitlines()))[1:]
        portfolio = files.portfolio(case / "portfolio.csv")
        assert [row[:4] for row in portfolio.rows()] == [(name, *map(float, rest)) for name, *rest in rows]
        assert files.notices == ""
        for path in case.glob("*.jsonl"):
            assert files.lines(path) == path.read_bytes()


def test_ishares_holdings(files):
    path = shared("data/portfolios/LQD_holdings.csv")
    bonds = [row for row in records("portfolios/LQD_holdings.csv") if row["Asset Class"] == "Fixed Income"]
    with refused("no pd column", "--set rating="):
        files.portfolio(path)
    portfolio = files.portfolio(path, set="rating=A-")
    assert len(portfolio) == len(bonds) == 3002
    assert portfolio.exposure.tolist() == [float(row["Market Value"].replace(",", "")) for row in bonds]
    assert portfolio.name == [row["Name"] for row in bonds]
    maturities = np.array([day(row["Maturity"], "%b %d, %Y") for row in bonds], dtype="datetime64[D]")
    assert portfolio.maturity.tolist() == maturities.astype(int).tolist()
    assert all(words in files.notices for words in ("2 rows: cash", "footer", "lgd is 0.6", "--merge-bonds"))
    merged = files.portfolio(path, set="rating=A-", merge_bonds=True)
    for firm in ("BANK OF AMERICA CORP", "WELLS FARGO &", "GOLDMAN SACHS GROUP", "CITIGROUP", "HSBC", "MORGAN STANLEY"):
        assert len({name for name in merged.name if name.startswith(firm) and "BANK NA" not in name}) == 1
    assert "(WELLS FARGO & COMPANY; WELLS FARGO BANK NA)" in files.notices
    assert set(portfolio.instrument) == {"bond"}
    pars = [float(row["Par Value"].replace(",", "")) for row in bonds]
    assert portfolio.exposure * portfolio.par_ratio == pytest.approx(pars)
    assert portfolio.coupon_bp == pytest.approx([100 * float(row["Coupon (%)"]) for row in bonds])
    assert portfolio.identifiers == [(row["ISIN"], row["CUSIP"]) for row in bonds]


def test_a_rating_history(files):
    path = shared("data/ratings/sp_us_2000-2021.csv.gz")
    with gzip.open(path, "rt") as file:
        rows = [(row["Date"], row["Company Name"], row["Curr Rtg"].strip()) for row in csv.DictReader(file)]
    assert sorted(files.values(path, "type", "time", "name", "rating")) == sorted(("rating", *row) for row in rows)


def test_treasury_yields_are_discount_curves(files):
    rows = records("market/yield-curve-rates-1990-2024.csv")
    curves = files.values(shared("data/market/yield-curve-rates-1990-2024.csv"), "kind", "rates")
    five_years = [float(row["5 Yr"]) / 100 for row in reversed(rows) if row["5 Yr"]]
    assert [rates["5y"] for kind, rates in curves if kind == "par"] == pytest.approx(five_years)


def test_gcpm_portfolio(files):
    path = shared("data/portfolios/GCPM_portfolio.pois.csv.gz")
    with gzip.open(path, "rt") as file:
        rows = list(csv.DictReader(file, delimiter=";"))
    portfolio = files.portfolio(path)
    assert len(portfolio) == 3000
    for values, header in ((portfolio.exposure, "EAD"), (portfolio.pd, "PD"), (portfolio.lgd, "LGD")):
        assert values.tolist() == [float(row[header].replace(",", ".")) for row in rows]


def test_bank_assets_give_the_converted_reference_portfolio(files):
    flags = {"column": "cert=#1", "unit": "exposure=thousands", "set": ["pd=0.4%", "lgd=0.25"]}
    portfolio = files.portfolio(shared("data/fdic/sdi_20061231_assets.csv"), **flags)
    assert len(portfolio) == 8691
    assert portfolio.version == files.portfolio(shared("data/banks_2007/portfolio.csv")).version


def test_fdic_failures(files):
    rows = [row for row in records("fdic/failures_1980-2024.csv") if row["RESTYPE"] == "FAILURE"]
    events = files.events(shared("data/fdic/failures_1980-2024.csv"))
    assert len(events) == len(rows) == 2959
    assert [event["time"] for event in events] == sorted(day(row["FAILDATE"], "%m/%d/%Y") for row in rows)
    rates = [float(row["COST"]) / float(row["QBFASSET"]) for row in rows if row["COST"] and float(row["QBFASSET"] or 0)]
    assert sum(event.get("recovery", 0) for event in events) == pytest.approx(sum(1 - np.clip(rates, 0, 1)))
    assert "589 rows: RESTYPE is ASSISTANCE" in files.notices
    assert "held to between 0 and 1" in files.notices
    recoveries = {(event["name"], event["time"]): event.get("recovery") for event in events}
    for converted in map(json.loads, shared("data/banks_2007/events.jsonl").read_text().splitlines()):
        assert recoveries[converted["name"], converted["time"]] == pytest.approx(converted.get("recovery"), abs=1e-4)


@pytest.mark.parametrize(("name", "key", "count"), [("2012-05", "CERT #", 465), ("2024-04", "Cert", 569)])
def test_failed_bank_lists(files, name, key, count):
    rows = records(f"fdic/banklist_{name}.csv", "cp1252")
    events = files.values(shared(f"data/fdic/banklist_{name}.csv"), "type", "name", "time")
    assert len(set(events)) == count
    assert set(events) == {("default", f"CERT{row[key]}", day(row["Closing Date"], "%d-%b-%y")) for row in rows}


def test_fred_and_index_series(files):
    quotes = files.values(shared("data/market/BAA10Y.csv"), "time", "name", "tenor", "bp")
    rows = [row for row in records("market/BAA10Y.csv") if row["BAA10Y"] != "."]
    assert quotes == [(row["DATE"], "BAA10Y", "10y", round(float(row["BAA10Y"]) * 100)) for row in rows]
    rates = files.values(shared("data/market/DGS1.csv"), "type", "time", "series", "level")
    rows = [row for row in records("market/DGS1.csv") if row["DGS1"] != "."]
    assert rates == [("index", row["DATE"], "DGS1", float(row["DGS1"])) for row in rows]
    closes = files.values(shared("data/market/sp500_daily.csv"), "type", "time", "series", "level")
    assert closes == [("index", row["date"], None, float(row["Price"])) for row in records("market/sp500_daily.csv")]


def test_bloomberg_workbook(files):
    path = shared("data/cds/cdx_ig_s17_names_2006-2012.xlsx")
    book = openpyxl.load_workbook(path, read_only=True, data_only=True)
    header, *rows = book.active.values
    book.close()
    expected = [
        (row[0].date().isoformat(), name, value)
        for row in rows
        for name, value in zip(header[1:], row[1:], strict=False)
        if isinstance(value, int | float)
    ]
    quotes = files.values(path, "time", "name", "bp")
    assert sorted(quotes) == sorted(expected)
    assert len({name for _, name, _ in quotes}) == 62
    september = [bp for time, name, bp in quotes if name.startswith("CAIG") and time.startswith("2008-09")]
    assert round(max(september)) == 2414


def test_markit_curves(files):
    path = shared("data/cds/markit_DAL.csv")
    rows = records("cds/markit_DAL.csv")
    tenors = [header for header in rows[0] if header.startswith("Spread")]
    expected = [
        (
            day(row["Date"], "%d-%b-%y"),
            tenor[6:],
            round(float(row[tenor][:-1]) * 100),
            round(float(row["Recovery"][:-1] or 40) / 100, 6),
        )
        for row in rows
        for tenor in tenors
        if row[tenor]
    ]
    events = files.events(path, frozen=0)
    assert {event["name"] for event in events} == {"DAL"}
    assert [(e["time"], e.get("tenor", "5y"), e["bp"], e.get("recovery", 0.4)) for e in events] == expected
    runs = (len(list(run)) for tenor in tenors for _, run in groupby(row[tenor] for row in rows if row[tenor]))
    frozen = sum(max(length - 20, 0) for length in runs)
    assert len(files.events(path)) == len(expected) - frozen
    assert f"{frozen} values: frozen" in files.notices


def test_curves_without_a_date(files):
    path = shared("data/cds/CDX_NA_IG_S7_SPREADS.csv")
    rows = records("cds/CDX_NA_IG_S7_SPREADS.csv")
    with refused("no time column", "--set time="):
        files.events(path)
    quotes = files.values(path, "name", "bp", set="time=2007-03-20")
    assert quotes == [(row["Ticker"], float(row[tenor])) for row in rows for tenor in ("3Y", "5Y", "7Y", "10Y")]
    assert len(quotes) == 500


def test_yearly_counts():
    path = shared("data/sp_defaults_1981-2000.csv")
    rows = records("sp_defaults_1981-2000.csv")
    assert yearly_kind(path) == "cohorts"
    assert read_cohorts(path) == [
        (int(row["year"]), grade, int(row[f"{grade}obligors"]), int(row[f"{grade}defaults"]))
        for row in rows
        for grade in ("A", "BBB", "BB", "B", "CCC")
    ]
    for kind, header in (("cb", "TOTAL"), ("si", "SAVINGS")):
        name = f"fdic/{kind}_structure_1999-2020.csv"
        assert yearly_kind(shared(f"data/{name}")) == "universe"
        assert read_universe_sizes(shared(f"data/{name}")) == {int(r["YEAR"]): int(r[header]) for r in records(name)}
    assert yearly_kind(shared("data/market/DGS1.csv")) is None


def test_the_rating_table_is_the_stated_fit():
    rows = records("sp_defaults_1981-2000.csv")
    grades = ("A", "BBB", "BB", "B", "CCC")
    rates = [sum(int(r[f"{g}defaults"]) for r in rows) / sum(int(r[f"{g}obligors"]) for r in rows) for g in grades]
    line = np.polyfit([SCALE.index(grade) + 1 for grade in grades], [math.log(p / (1 - p)) for p in rates], 1)
    fitted = 1 / (1 + np.exp(-np.polyval(line, np.arange(1, 22))))
    assert list(DEFAULT_TABLE.values()) == pytest.approx(fitted, rel=0.006)
    assert [DEFAULT_TABLE[grade] for grade in grades] == pytest.approx(rates, rel=0.09)
