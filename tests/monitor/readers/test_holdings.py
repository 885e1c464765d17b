"""Sides, terms, identifiers, dates and second files of a portfolio. The contents are made up."""

import math

import pandas
import pytest

from monitor.domain.ratings import rating_pd
from monitor.readers.meanings.portfolio import read_dated_portfolios, read_portfolio
from tests.support.files import refused

RATED = {"set": "rating=BBB"}


def test_sides_sign_exposures(files):
    text = "name,exposure,pd,side\nA,1,0.1,Long\nB,2,0.1,short\nC,3,0.1,Buy Protection\nD,(4),0.1,\nE,-5,0.1,short\n"
    assert files.portfolio(text).exposure.tolist() == [1, -2, -3, -4, -5]
    assert files.portfolio("name,notional,pd,Protection\nA,1,0.1,Buy\nB,2,0.1,Sell\n").exposure.tolist() == [-1, 2]
    for row in ("A,-1,0.1,long,bond", "A,1,0.1,buy,CDS", "A,1,0.1,up,"):
        with refused("line 2, column 'side'"):
            files.portfolio(f"name,exposure,pd,side,instrument\n{row}\n")


@pytest.mark.parametrize(
    ("header", "long", "short"),
    [
        ("L/S", "L", "S"),
        ("Position", "Long", "Short"),
        ("Protection", "Sold", "Bought"),
        ("Trade Type", "Sell Protection", "Protection Buyer"),
    ],
)
def test_sides_under_other_headers_and_in_other_words(files, header, long, short):
    text = f"Name,{header},Notional\nA,{long},5\nB,{short},7\n"
    assert files.portfolio(text, **RATED).exposure.tolist() == [5, -7]


def test_books_that_are_called_long_and_short_sign_nothing(files):
    portfolio = files.portfolio("book,name,exposure,pd\nlong,A,5,0.1\nshort,B,7,0.1\nshort,C,-2,0.1\n")
    assert (list(portfolio.book), portfolio.exposure.tolist()) == (["long", "short", "short"], [5, 7, -2])


def test_a_short_term_is_no_side_and_a_swap_that_was_bought_is_in_doubt(files):
    assert files.portfolio("Name,Term,Notional\nA,Short,5\n", **RATED).exposure.tolist() == [5]
    with refused("buy protection or sell protection"):
        files.portfolio("Reference Entity,Buy/Sell,Notional\nA,Buy,5\n", **RATED)


def test_identifiers_are_kept(files):
    text = "name,exposure,pd,ISIN,CUSIP,Ticker,LEI,RED code\nA,1,0.1,XX1,-,AA,N/A,0A1B2C\nB,1,0.1,,000000000,,,\n"
    assert [set(row) for row in files.portfolio(text).identifiers] == [{"XX1", "AA", "0A1B2C"}, set()]


def test_instruments_and_their_terms(files):
    text = (
        "name,exposure,pd,instrument,coupon_bp,spread_duration,price,maturity\nA,1,0.1,CDS,100,,,2029-06-20\n"
        "B,1,0.1,Corporate Bond,450,,97.5,2030-01-15\nC,1,0.1,FRN,80,3.2,,\nD,1,0.1,swaption,,,,\nE,1,0.1,,x,-,0,soon\n"
    )
    portfolio = files.portfolio(text)
    assert portfolio.instrument == ["cds", "bond", "floater", "swaption", "loan"]
    assert portfolio.coupon_bp.tolist() == pytest.approx([100, 450, 80, math.nan, math.nan], nan_ok=True)
    assert (portfolio.spread_duration[2], portfolio.price[1], portfolio.maturity[4]) == (3.2, 97.5, math.inf)
    assert "'swaption' is not" in files.notices
    assert files.notices.count("line 6") == files.notices.count("kept without") == 3


def test_a_funds_bonds_keep_their_market_value_and_are_valued_on_par(files):
    text = (
        "Name,Market Value,Par Value,Price,Coupon (%),Maturity,Duration\nA,950,1000,94,4.5,2040-01-15,11\n"
        "In yen,800,150000,80,0.5,2040-01-15,14\nA floater,100,100,100,5.9,2030-01-15,0.1\n"
    )
    rows = files.portfolio(text, **RATED).rows()
    assert [(row.instrument, row.exposure, row.coupon_bp) for row in rows[:2]] == [
        ("bond", 950, 450),
        ("bond", 800, 50),
    ]
    assert [row.exposure * row.par_ratio for row in rows] == pytest.approx([1000, 1000, 100])
    assert [row.spread_duration for row in rows] == pytest.approx([11, 14, math.nan], nan_ok=True)
    loans = files.portfolio("Borrower,Balance,Coupon,Maturity,Duration\nA,5,7.5,2030-01-15,60\n", **RATED)
    assert (loans.instrument, math.isnan(loans.spread_duration[0])) == (["loan"], True)


@pytest.mark.parametrize(
    "header", ["Name,Balance,curCd,valUSD", "Name,Par,Denomination,Value (USD)", "Name,MV (Local),Ccy,MV (Base)"]
)
def test_the_converted_amount_is_the_exposure(files, header):
    assert files.portfolio(f"{header}\nA,100,USD,95\nB,30000,JPY,200\n", **RATED).exposure.tolist() == [95, 200]


def test_currencies_are_found_under_any_header(files):
    with refused("JPY, USD", "--fx"):
        files.portfolio("Name,Face amount,Denom\nA,100,USD\nB,30000,JPY\n", **RATED)


@pytest.mark.parametrize("marks", [" (4)(7)", "(4) (12)", " (a)", "(b),(c)", " [3]", "*", " †", "²", " (1,5)", " ^ #"])
def test_footnote_marks_are_no_part_of_a_name(files, marks):
    text = f'Company,Fair Value\n"Alder LLC{marks}",5\nAlder LLC (2),7\nAlder (UK),11\nFund (2019),17\n'
    for merge in (True, False):
        names = files.portfolio(text, **RATED, merge_bonds=merge).name
        assert names == ["Alder LLC", "Alder LLC", "Alder (UK)", "Fund (2019)"]


@pytest.mark.parametrize(
    ("header", "grades"),
    [("rating", "A B C D"), ("grade", "A D"), ("rating", "A1 B2 E3"), ("Grade", "B C"), ("rating", "1 2")],
)
def test_a_lenders_own_grades_are_not_an_agencys(files, header, grades):
    text = f"borrower,balance,{header}\n" + "".join(f"Loan {grade},5,{grade}\n" for grade in grades.split())
    with refused("--ratings"):
        files.portfolio(text)
    scale = files.write("rating,pd\n" + "".join(f"{grade},0.07\n" for grade in grades.split()), "scale.csv")
    portfolio = files.portfolio(text, ratings=scale)
    assert (set(portfolio.pd), "D" in portfolio.rating) == ({0.07}, False)


@pytest.mark.parametrize(
    "rating",
    ["AAA(bra)", "AA+ (mex)", "brAAA", "twAA-", "Aa1.br", "CRISIL AAA", "[ICRA]AA+", "IND AA", "AAA(idn)/Stable"],
)
def test_a_national_rating_is_not_the_global_one(files, rating):
    text = f"name,exposure,rating\nA,1,{rating}\n"
    with refused("line 2", "national scale", "--ratings"):
        files.portfolio(text)
    assert files.portfolio(text, ratings=files.write(f"rating,pd\n{rating},0.01\nAAA,0\n", "own.csv")).pd[0] == 0.01


def test_marks_that_are_no_national_scale(files):
    ratings = files.portfolio("name,exposure,rating\nA,1,Caa3/LD\nB,1,Caa3-PD/LD\nC,1,CCC-(sf)\nD,1,CCC- (EXP)\n")
    assert set(ratings.pd) == {rating_pd("CCC-")}


def test_pds_that_could_be_percent_get_a_notice(files):
    files.portfolio("name,exposure,pd,lgd\nA,1,0.05,0.6\nB,1,0.35,0.6\nC,1,0.8,0.6\n")
    assert "--unit pd=percent" in files.notices
    files.portfolio("name,exposure,pd,lgd\nA,1,0.05,0.6\nB,1,0.35,0.6\nC,1,0.008,0.6\n")
    assert files.notices == ""


def test_a_second_file_fills_the_gaps_by_identifier_or_name(files):
    book = (
        "Name,ISIN,Market Value,Rating\nAlder 4% 2030,XX1,5,\nBirch Corporation,XX2,7,NR\nCedar,XX3,11,A\nElm,XX4,17,\n"
    )
    other = (
        "Issuer,ISIN,Rating,Sector\nAlder,XX1,BB,Mills\nBIRCH CORP.,,B,Freight\nCedar,XX3,CCC,Food\nElm,,A,\nElm,,B,\n"
    )
    portfolio = files.portfolio(book, lookup=files.write(other, "ratings.csv"), set="rating=BBB")
    assert (portfolio.rating, portfolio.sector) == (["BB", "B", "A", "BBB"], ["Mills", "Freight", "Food", ""])
    assert "gives no rating, or several, for 'Elm'" in files.notices
    pds = files.write("name;PD (%)\nA;2,5\n", "pds.csv")
    assert files.portfolio("name,exposure\nA,5\n", lookup=pds).pd.tolist() == [0.025]
    with refused("pds.csv", "--lookup needs"):
        files.portfolio("name,exposure\nA,5\n", lookup=files.write("name,city\nA,Rome\n", "pds.csv"))


def test_a_tape_without_names_is_an_obligor_a_row(files):
    text = "balance,pd\n5,0.1\n7,0.1\nTotal 12,\n".replace("Total 12,\n", "12,\n")
    with refused("--column 'name=#row'"):
        files.portfolio(text)
    assert files.portfolio(text.removesuffix("12,\n"), column="name=#row").name == ["line 2", "line 3"]


@pytest.mark.parametrize(
    ("header", "dates"),
    [
        ("date", ("2024-01-31", "2024-02-29")),
        ("As of", ("31/01/2024", "29/02/2024")),
        ("ACT_PERIOD", ("Jan 2024", "Feb 2024")),
        ("Monthly Reporting Period", ("202401", "202402")),
        ("Quarter", ("2024Q1", "2024Q2")),
        ("Extract Dt", ("20240131", "20240229")),
        ("Period End Date", ("2024-01-31", "2024-02-29")),
        ("Stand", ("31.01.2024", "29.02.2024")),
    ],
)
def test_several_dates_are_dated_holdings(files, header, dates):
    rows = f"{dates[1]},A,9,0.1\n{dates[1]},C,30,0.1\n{dates[0]},A,10,0.1\n{dates[0]},B,20,0.1\n"
    text = f"{header},name,exposure,pd\n{rows}"
    dated = read_dated_portfolios(files.write(text), files.options())
    assert [portfolio.exposure.tolist() for _, portfolio in dated] == [[10, 20], [9, 30]]
    assert files.portfolio(text).name == ["A", "C"]
    assert all(words in files.notices for words in (repr(header), "only the newest"))
    events = files.values(text, "type", "rows")
    assert [(kind, [row["name"] for row in rows]) for kind, rows in events] == [
        ("holdings", ["A", "B"]),
        ("holdings", ["A", "C"]),
    ]
    assert len(files.portfolio(text, column="time=")) == 4


@pytest.mark.parametrize("header", ["Origination date", "Trade date", "Booked", "date"])
def test_the_dates_of_a_borrowers_loans_are_no_snapshots(files, header):
    rows = "".join(f"2024-01-{day},{'AB'[day > 15]},5,0.1\n" for day in range(11, 21))
    assert len(files.portfolio(f"{header},name,exposure,pd\n{rows}")) == 10


def test_the_holdings_of_one_day_are_events_if_they_say_so(files):
    assert files.values("as of,name,exposure,pd\n2024-03-05,A,5,0.1\n", "type") == [("holdings",)]
    text = "name,exposure,pd,book\nA,5,0.1,x\nB,5,0.1,y\n"
    assert files.values(text, "book", set=["type=holdings", "time=2024-03-05"]) == [("x",), ("y",)]
    with refused("line 4", "'exposure'"):
        files.events(text + "C,oops,0.1,y\n", set=["type=holdings", "time=2024-03-05"])


def test_a_frame_is_read_like_its_file(files):
    text = 'Name,Market Value,Maturity\nA,"1,400.5",2030-01-15\nB,300,\nTotal,"1,700.5",\n ,,\n'
    text += '"Holdings are subject to change, and this is no advice.",,\n'
    frame = pandas.read_csv(files.write(text), parse_dates=["Maturity"])
    expected = files.portfolio(text, **RATED).version
    for rows in (frame, frame.set_index("Name"), frame.convert_dtypes()):
        assert read_portfolio(rows, files.options(**RATED)).version == expected


@pytest.mark.parametrize(
    ("header", "first", "second"), [("yyyymm", "202401", "202402"), ("COB", "20240131", "20240229")]
)
def test_snapshots_may_be_dated_by_numbers(files, header, first, second):
    text = f"Borrower,{header},EAD,PD\nA,{first},100,0.01\nB,{first},200,0.02\nA,{second},98,0.01\n"
    assert files.portfolio(text).exposure.tolist() == [98]


@pytest.mark.parametrize(("header", "first", "second"), [("Fiscal Year", 2022, 2023), ("Scenario", "base", "adverse")])
def test_a_book_that_is_listed_again_without_a_date_gets_a_notice(files, header, first, second):
    rows = "".join(f"{name},{value},100,0.01\n" for value in (first, second) for name in "AB")
    files.portfolio(f"Borrower,{header},EAD,PD\n{rows}")
    assert f"were added up; --where '{header}=...' keeps one" in files.notices


@pytest.mark.parametrize("columns", ["Rating (national scale)\nA,1,AAA", "Rating,Rating Scale\nA,1,AAA,National"])
def test_a_header_or_a_column_may_say_that_the_scale_is_national(files, columns):
    with refused("national scale", "--ratings"):
        files.portfolio(f"name,exposure,{columns}\n")


def test_rows_that_their_rating_puts_in_default_are_named(files):
    files.portfolio("name,exposure,rating\nAlder,1,BB\nBirch,2,D\n")
    assert "rated as in default: 'Birch'" in files.notices
