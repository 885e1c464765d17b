"""What a portfolio's cells and rows mean. The funds' layouts are real; their contents are made up."""

import math

import pytest

from monitor.domain.ratings import rating_pd
from tests.support.files import refused

HEADER = "name,exposure,pd,lgd\n"
GOOD = HEADER + "A,100,0.01,0.5\n"


def held(portfolio):
    return list(zip(portfolio.name, portfolio.exposure.tolist(), strict=True))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("B,abc,0.01,0.5", ["'exposure'", "'abc' is not a number"]),
        ("B,inf,0.01,0.5", ["'exposure'", "not a number"]),
        ("B,1e999,0.01,0.5", ["'exposure'", "too large"]),
        ("B,1e19,0.01,0.5", ["'exposure'", "at most"]),
        ("B,1_0,0.01,0.5", ["'exposure'", "not a number"]),
        ("B,5%,0.01,0.5", ["'exposure'", "percent"]),
        ("B,NaN,0.01,0.5", ["'exposure'", "missing"]),
        ("B,1,-0.01,0.5", ["'pd'", "from 0 to 1"]),
        ("B,1,1,0.5", ["'pd'", "below 1"]),
        ("B,1,1.5,0.5", ["'pd'", "above 1", "--unit pd=percent"]),
        ("B,1,,0.5", ["'pd'", "neither a pd nor a rating"]),
        ("B,1,#DIV/0!,0.5", ["'pd'", "not a number"]),
        ("B,1,0.01,45", ["'lgd'", "--unit lgd=percent"]),
        ("B,1,0.01", ["'lgd'", "missing"]),
        ("B", ["'exposure'", "missing"]),
        (",7,0.01,0.5", ["'name'", "empty"]),
        (",100,0.01,0.5", ["'name'", "empty"]),
        ("B\0,7,0.01,0.5", ["'name'", "NUL"]),
        ("B,1,000,0.01,0.5", ["5 cells and the header has 4"]),
        ("B;1;0.01;0.5", ["missing"]),
        ("Bank of the Very Long Name of Many Words Ltd,n/a,0.01,0.5", ["missing"]),
    ],
)
@pytest.mark.parametrize("after", ["", "C,1,0.01,0.5\n"])
def test_a_bad_row_is_refused_with_its_line_column_and_cause(files, row, words, after):
    with refused("file.csv: line 3", *words):
        files.portfolio(f"{GOOD}{row}\n{after}")


@pytest.mark.parametrize(
    "name", ["#1 Bank", "Total", "TOTAL SA", "Cash", "name", "123", "Source Energy", "{A}", "=1+1"]
)
def test_an_odd_name_is_still_an_obligor(files, name):
    assert held(files.portfolio(f"{GOOD}{name},70,0.02,0.5\n")) == [("A", 100), (name, 70)]
    assert held(files.portfolio(f"{HEADER}{name},70,0.02,0.5\n")) == [(name, 70)]


def test_na_is_a_book_and_an_empty_cell_is_main(files):
    assert files.portfolio("name,exposure,pd,book\nA,1,0.1,NA\nB,1,0.1,\n").book == ["NA", "main"]


def test_a_header_alone_is_an_empty_portfolio(files):
    assert len(files.portfolio(HEADER)) == 0


def test_totals_are_left_out_and_the_oil_company_is_not(files):
    rows = "A,100,0.01,0.5\nTOTAL SA,100,0.01,0.5\nEnergy total,200,,\nB,50,0.01,0.5\nSubtotal,50,,\n,250,0.01,0.5\n"
    assert held(files.portfolio(HEADER + rows)) == [("A", 100), ("TOTAL SA", 100), ("B", 50)]
    assert "3 rows: a total (lines 4, 6, 7" in files.notices
    assert len(files.portfolio(GOOD + "B,5,0.1,1\nTotal,999,,\n")) == 2
    assert "not the sum" in files.notices


def test_marks_are_settled_by_the_column_then_the_table_then_a_flag(files):
    assert held(files.portfolio("name;exposure;rating\nA;1.250;B\nB;1.000.000;B\n")) == [("A", 1250), ("B", 1e6)]
    assert held(files.portfolio("name;exposure;pd\nA;1.250;0,01\n")) == [("A", 1250)]
    assert held(files.portfolio("name;exposure;pd\nA;1.250;0.01\n")) == [("A", 1.25)]
    assert held(files.portfolio("name,exposure,rating\nA,1.250,B\n")) == [("A", 1.25)]
    with refused("line 2, column 'exposure'", "--decimal"):
        files.portfolio("name;exposure;rating\nA;1.250;B\n")
    assert held(files.portfolio("name;exposure;rating\nA;1.250;B\n", decimal="comma")) == [("A", 1250)]
    with refused("line 4", "decimal point"):
        files.portfolio("name;exposure;rating\nA;1.5;B\nB;2.5;B\nC;3,5;B\n")


def test_units_are_never_guessed_in_silence(files):
    text = HEADER + "A,1,0.01,45\nB,1,0.5,60\n"
    with refused("column 'pd'", "could be in percent"):
        files.portfolio(text)
    assert files.portfolio(text, unit="pd=fraction").lgd.tolist() == [0.45, 0.6]
    assert "read as percent" in files.notices
    assert files.portfolio(HEADER + "A,1,0.5,1\nB,1,2,1\n", unit="pd=percent").pd.tolist() == [0.005, 0.02]
    with refused("line 3", "has no unit"):
        files.portfolio(HEADER + "A,1,2%,1\nB,1,0.5,1\n")
    with refused("says percent"):
        files.portfolio("name,exposure,pd,LGD (%)\nA,1,0.01,0.45\n")


def test_a_pd_comes_from_the_row_before_any_flag(files):
    text = "name,exposure,pd,S&P,Moody's\nA,1,0.3,AAA,\nB,1,,NR,Baa3 *-\nC,1,,NR,WR\n"
    assert files.portfolio(text, set="rating=B").pd.tolist() == [0.3, rating_pd("BBB-"), rating_pd("B")]
    with refused("line 4", "--set"):
        files.portfolio(text)
    assert files.portfolio("name,exposure,rating,pd\nA,1,SD,\nB,1,D,1\n").rating == ["SD", "D"]


def test_a_rating_table_can_be_replaced(files):
    table = files.write("Rating;PD (%)\nBaa;0,2\nGrade 7;4\n", "scale.csv")
    assert files.portfolio("name,ead,rating\nA,1,BBB+\nB,1,grade 7\n", ratings=table).pd.tolist() == [0.002, 0.04]
    with refused("line 2", "'AA' is not in the table"):
        files.portfolio("name,ead,rating\nA,1,AA\n", ratings=table)


def test_mixed_currencies_are_converted_or_refused_by_name(files):
    text = "name,exposure,pd,ccy\nA,100,0.01,USD\nB,100,0.01,eur\n"
    with refused("EUR, USD", "--fx"):
        files.portfolio(text)
    assert held(files.portfolio(text, fx=["USD=1", "EUR=1.25"])) == [("A", 100), ("B", 125)]
    assert held(files.portfolio(text, where="ccy=EUR")) == [("B", 100)]
    assert held(files.portfolio(text, column="currency=")) == [("A", 100), ("B", 100)]
    with refused("EUR, GBP"):
        files.portfolio(HEADER + "A,£5,0.01,1\nB,5 €,0.01,1\n")


def test_shorts_can_be_left_out(files):
    assert held(files.portfolio(GOOD + "B,-5,0.01,0.5\nC,0,0.01,0.5\n", where="exposure>=0")) == [("A", 100), ("C", 0)]
    assert "1 row: --where exposure>=0 (line 3" in files.notices


def test_maturities(files):
    text = "name,exposure,pd,maturity\nA,1,0.1,15-Jan-75\nB,1,0.1,Perpetual\nC,1,0.1,1/20/2030-1/21/2031\nD,1,0.1,4\n"
    with refused("line 5", "--set time="):
        files.portfolio(text)
    assert files.portfolio(text, set="time=1970-01-02").maturity.tolist() == [38365, math.inf, 22300, 1462]


def test_columns_can_be_named_and_are_not_chosen_by_luck(files):
    with refused("no name column", "'Who', 'Size'", "--column name="):
        files.portfolio("Who,Size\nA,5\n")
    assert held(files.portfolio("Who,Size\nA,5\n", column=["name=who", "exposure=#2"], set="pd=1%")) == [("A", 5)]
    assert held(files.portfolio("A,5,0.1\nB,6,0.1\n", column=["name=#1", "exposure=#2", "pd=#3"])) == [
        ("A", 5),
        ("B", 6),
    ]
    with refused("no column 'Notinal'"):
        files.portfolio(GOOD, column="exposure=Notinal")
    with refused("#2 'exposure' and #3 'Exposure'"):
        files.portfolio("name,exposure,Exposure,pd\nA,1,2,0.1\n")
    assert files.portfolio("Name,Issuer,Market Value,pd\nA 5% 2030,A,1,0.1\n").name == ["A"]
    assert files.portfolio("name,issuer,exposure,pd\nA,B,1,0.1\n").name == ["A"]


ISHARES = """\ufeffSome Corporate Bond ETF
Fund Holdings as of,"Jan 31, 2024"
Inception Date,"Jul 22, 2002"
Shares Outstanding,"285,000,000.00"
Stock,"-"
\xa0
Issuer Ticker,Name,Sector,Asset Class,Market Value,Weight (%),Nominal,ISIN,Maturity,Market Currency
"AC","ACME CORP","Energy","Fixed Income","1,000.50","50.1","1,100.00","XS1","26/Aug/2030","EUR"
"BO","BOREALIS MTN","Banking","Fixed Income","2,000.00","49.0","2,100.00","XS2","01/Sept/2031","GBP"
"EUR","EUR/GBP","Cash and/or Derivatives","FX","-12.00","-0.1","-1.00","-","-","EUR"
\xa0
"Holdings are subject to change, and this is no advice."
"""
SPDR = """Fund Name:,Some High Yield ETF,,,,,,
Ticker Symbol:,XYZ,,,,,,
Holdings:,As of 31-Jan-2024,,,,,,
,,,,,,,
Name,Identifier,Weight,Coupon,Par Value,Market Value,Local Currency,Maturity
ACME CORP SR UNSECURED 144A 02/30 4.5,US1,1.2,4.5,1100,1000.5,USD,02/15/2030
BOREALIS COMPANY GUAR 03/31 VAR,US2,1.1,5,2100,2000,USD,03/01/2031
SSI US GOV MONEY MARKET CLASS,9,0.5,5.3,77,77,USD,12/31/2030
US DOLLAR,9,0.1,0,-5,-5,USD,-
,,,,,,,
Past performance is not a reliable indicator of future performance.,,,,,,,
"""
VANGUARD = """Some Bond Index Fund
Equity,as of 01/31/2024
,SEDOL,Ticker,Holding name,Shares,Market value,% of fund*,Sector,

Fixed income,as of 01/31/2024
,SEDOL,Holding name,Coupon/Yield,Maturity date,Face amount,Market value,% of fund*,
,"B1","Acme Corp   ","4.5","02/15/2030","$1,100.00","$1,000.50","<0.01",
,"B2","Borealis","5","03/01/2031","$2,100.00","$2,000.00","0.2",

Short-term reserves,as of 01/31/2024
,SEDOL,Holding name,Maturity date,Face amount,% of fund*,
,"-","Liquidity Fund","-","$77.00","0.1",

* Percentages may not add up because of rounding.
"""


@pytest.mark.parametrize("text", [ISHARES, SPDR, VANGUARD], ids=["ishares", "spdr", "vanguard"])
def test_funds_exports(files, text):
    portfolio = files.portfolio(text, set="rating=BBB", merge_bonds=True)
    assert [(name.upper(), amount) for name, amount in held(portfolio)] == [("ACME CORP", 1000.5), ("BOREALIS", 2000)]
