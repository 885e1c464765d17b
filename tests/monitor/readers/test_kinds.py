"""What a table of events means: tables that look alike, and are not. The contents are made up."""

import pytest

from tests.support.files import refused


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Borrower,Closing Date,Loan Amount\nA,2023-02-15,5\n", ["looks like a portfolio", "--portfolio"]),
        ("Company,Date Closed,Agent Bank\nA,2023-02-15,B\n", ["names and dates", "only if every row"]),
        ("Company,Form Type,Date Filed\nA,10-K,2023-02-15\n", ["names and dates"]),
        ("name,date\nA,2023-02-15\n", ["not what happened"]),
        ("Corp,Assets,Staff,Petition Date\nA,690,12,3/25/2009\n", ["no name column", "--column name="]),
        ("Corp,Turnover,Staff,Date\nA,690,120,3/25/2009\nB,20,130,3/26/2009\n", ["--column name="]),
        ("Date,Total Assets,Sales\n2009-03-25,690,120\n", ["no column of names"]),
        ("Month,Chapter 7,Chapter 11\n2020-01,400,600\n", ["no column of names"]),
        ("Share prices\n\nDate,AAPL,MSFT\n2020-01-02,75.1,160.6\n", ["no column of names"]),
        ("Bank Name,Borrower,Closing Date\nA,B,2023-02-15\n", ["not what happened"]),
        ("Bank Name,Branch,Closing Date\nA,High St,2023-02-15\n", ["not what happened"]),
        ("Issuer,Closing Date,Spread\nA,2023-02-15,350\n", ["unknown figures"]),
        ("Borrower,Closing Date,Commitment,Recovery Rate\nA,2023-02-15,500,0.6\n", ["unknown figures"]),
        ("name,default date\nA,19783\n", ["line 2", "1970", "1960", "--dates 1970"]),
        ("date,name,upfront\n2024-06-20,A,35\n", ["no coupon column", "--set coupon="]),
        ("date,name,tenor,price\n2024-06-20,A,5y,71.5\n", ["could be upfronts or prices"]),
        ("date,name,coupon,mid\n2024-06-20,A,500,35\n", ["could be upfronts or prices"]),
        ("CDS points upfront\n\ndate,A,B\n2024-06-20,35,41\n", ["could be upfronts or prices"]),
        ("date,name,coupon,Upfront\n2024-06-20,A,100,0.35\n", ["points or a share", "--unit upfront="]),
        ("date,name,coupon,maturity,price\n2024-06-20,A,4.25,2030-01-15,97\n", ["unknown figures"]),
    ],
)
def test_an_unclear_table_is_refused_with_what_it_looks_like(files, text, words):
    with refused(*words):
        files.events(text)


@pytest.mark.parametrize(("epoch", "number"), [("1970", 19783), ("1960", 23436), ("1970", 45352)])
def test_day_numbers_count_from_the_year_given_where_that_is_in_doubt(files, epoch, number):
    assert files.values(f"name,default date\nA,{number}\n", "time", dates=epoch) == [("2024-03-01",)]


@pytest.mark.parametrize(
    ("header", "no", "yes"),
    [
        ("default", "0", "1"),
        ("Defaulted", "N", "Y"),
        ("is_default", "False", "True"),
        ("Default flag (12m)", "", "1.0"),
        ("bankrupt", "no", "yes"),
        ("loan_status", "Fully Paid", "Charged Off"),
        ("Status", "Performing", "Default"),
        ("Ausfall", "nein", "ja"),
        ("def_12m", "FALSE", "TRUE"),
        ("Rating", "BB+", "SD"),
    ],
)
def test_only_the_rows_of_a_panel_that_say_so_default(files, header, no, yes):
    text = f"name,date,{header},assets\nA,2023-12-31,{no},5\nB,2023-12-31,{yes},6\nC,2023-12-31,{no},7\n"
    assert files.values(text, "type", "name", set="type=default") == [("default", "B")]
    assert "left out 2 rows" in files.notices
    if header != "Rating":
        assert files.values(text, "type", "name") == [("default", "B")]


@pytest.mark.parametrize(
    ("header", "no", "yes"), [("y", "0", "1"), ("survived", "1", "0"), ("no_default", "1", "0"), ("Stage", "1", "3")]
)
def test_a_flag_under_an_unknown_header_is_asked_about(files, header, no, yes):
    text = f"name,date,{header}\nA,2023-12-31,{no}\nB,2023-12-31,{yes}\n"
    with refused(f"--where '{header}=VALUE'", "that means default"):
        files.events(text, set="type=default")
    assert files.values(text, "name", set="type=default", where=f"{header}={yes}") == [("B",)]


def test_the_loans_of_a_tape_that_have_no_date_of_default_did_not_default(files):
    text = "name,balance,default date\nA,5,\nB,6,2023-12-13\nC,7,\n"
    assert files.values(text, "type", "name") == [("default", "B")]


def test_unknown_columns_are_spreads_only_if_a_book_holds_one_of_them(files):
    text = "Date,Umsatz,Mitarbeiter\n2020-01-02,690,120\n"
    with refused("no column of names"):
        files.events(text, held=["Alder"])
    assert files.values(text, "name", held=["UMSATZ"]) == [("Umsatz",), ("Mitarbeiter",)]


def test_later_dates_under_an_unknown_header_are_the_quotes_maturities(files):
    rows = "2024-06-20,A,2025-06-20,60\n2024-06-20,A,2029-06-20,150\n"
    assert files.values("date,name,Scadenza,bp\n" + rows, "maturity") == [("2025-06-20",), ("2029-06-20",)]
    assert files.values("date,name,Updated,bp\n2023-12-31,A,2024-01-02,60\n", "tenor") == [("5y",)]


def test_a_flag_about_the_kind_of_default_drops_none(files):
    text = "name,default date,prepackaged bankruptcy,status\nA,2023-12-31,no,Active\nB,2023-12-31,yes,Closed\n"
    assert files.values(text, "name") == [("A",), ("B",)]


@pytest.mark.parametrize("cell", ["#DIV/0!", "half", "-1", "140", "1.35", "30-50"])
def test_a_bad_recovery_loses_neither_a_default_nor_a_quote(files, cell):
    text = f"name,default date,recovery\nA,2020-01-02,0.3\nB,2020-01-03,{cell}\n"
    assert files.values(text, "name", "recovery") == [("A", 0.3), ("B", None)]
    assert "line 3, column 'recovery'" in files.notices
    quotes = f"name,date,bp,recovery\nA,2020-01-02,80,0.3\nB,2020-01-03,90,{cell}\n"
    assert files.values(quotes, "bp", "recovery") == [(80, 0.3), (90, 0.4)]


@pytest.mark.parametrize("pattern", ["2010-{:02}", "2010{:02}", "2010M{:02}", "2010-{:02}-15", "{}/2010"])
def test_defaults_dated_by_month_get_a_notice(files, pattern):
    rows = "".join(f"Firm {at},{pattern.format(at // 2 + 1)}\n" for at in range(20))
    assert len(files.values("name,default date\n" + rows, "name")) == 20
    assert "dated only by month" in files.notices
    assert "rejected" not in files.notices


def test_defaults_dated_by_day_get_none(files):
    files.events("name,default date\n" + "".join(f"Firm {day},2010-01-{day:02}\n" for day in range(1, 21)))
    assert files.notices == ""


@pytest.mark.parametrize(
    "header",
    [
        "Company Name,Date,Last Rtg,Curr Rtg",
        "Issuer,Rating Date,Previous Rating,New Rating",
        "obligor_name,rating_action_date,outlook,rating",
        "Issuer,Effective,From,To",
        "Effective,Issuer,From,To",
    ],
)
def test_a_rating_history_is_rating_events(files, header):
    rows = [["A", "2023-03-15", "BBB", "Baa1 *-"], ["B", "2023-01-17", "CCC", "D"], ["C", "2023-04-20", "A", "WR"]]
    if header.startswith("Effective"):
        rows = [[date, name, *rest] for name, date, *rest in rows]
    events = files.values("\n".join([header, *map(",".join, rows)]), "type", "name", "rating")
    assert events == [("rating", "B", "D"), ("rating", "A", "Baa1 *-"), ("rating", "C", "NR")]


def test_other_columns_of_a_rating_history_do_not_make_it_defaults(files):
    text = "Issuer,Date,Rating,Status,Rating Type\nA,2023-03-15,BB,Active,LT\nA,2023-03-15,B,Active,ST\n"
    assert files.values(text + "B,2023-03-16,D,Default,LT\n", "rating", name="defaults.csv") == [("BB",), ("D",)]


def test_a_lenders_grade_d_in_a_history_is_no_default(files):
    text = "name,date,grade\nA,2023-03-15,A\nB,2023-03-15,D\nC,2023-03-15,E\n"
    with refused("own scale", "--ratings"):
        files.events(text)
    scale = files.write("rating,pd\nA,0.01\nD,0.08\nE,0.12\n", "scale.csv")
    assert files.values(text, "rating", "pd", ratings=scale) == [("A", 0.01), ("grade D", 0.08), ("E", 0.12)]


def test_an_event_takes_the_name_or_identifier_that_the_books_hold(files):
    banks = (
        "Bank Name,Cert,Closing Date\nAlder Bank,1,2023-03-10\nCitizens Bank,2,2023-03-11\nCitizens Bank,3,2023-03-12\n"
        '"Birch Bank, N.A.",4,2023-03-13\n'
    )
    names = files.values(banks, "name", held=["ALDER BANK", "Citizens Bank", "Birch Bank"])
    assert names == [("Alder Bank",), ("CERT2",), ("CERT3",), ("CERT4",)]
    assert "not matched: 'Citizens Bank' (CERT2), 'Citizens Bank' (CERT3), 'Birch Bank, N.A.' (CERT4)" in files.notices
    quotes = "Date,Ticker,RedCode,Spread5y\n2020-01-02,AL,0A1B2C,1%\n2020-01-02,BI,0D3E4F,2%\n"
    assert files.values(quotes, "name", held=["Alder", "0A1B2C"]) == [("0A1B2C",), ("BI",)]
    assert files.values("Date,ISIN,bp\n2020-01-02,XX0000000001,80\n", "name") == [("XX0000000001",)]


def test_a_table_without_rows_says_so(files):
    assert files.events("name,default date\n") == []
    assert "no rows" in files.notices


def test_typed_tables_take_every_type_of_event(files):
    text = (
        "type,time,name,exposure,side,instrument,coupon_bp,rating,id,revision\n"
        "trade,2024-03-05,A,2,buy protection,CDS,100,,T1,1\ncancel,2024-03-06,,,,,,,T1,2\n"
        "rating,2024-03-07,A,,,,,CCC,,\n"
        "trade,2024-03-08,A,2,,,,,T2,x\n"
    )
    bad, trade, cancel, rating = files.events(text)
    assert bad["cause"].startswith("line 5") and "revision" in bad["cause"]
    terms = {"exposure": -2, "instrument": "cds", "coupon_bp": 100, "id": "T1", "revision": 1}
    assert trade == {"type": "trade", "time": "2024-03-05", "name": "A", **terms}
    assert cancel == {"type": "cancel", "time": "2024-03-06", "id": "T1", "revision": 2}
    assert rating == {"type": "rating", "time": "2024-03-07", "name": "A", "rating": "CCC"}
