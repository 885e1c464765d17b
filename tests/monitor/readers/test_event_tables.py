"""Tables of quotes, defaults and closes. The vendors' layouts are real; their contents are made up."""

import pytest

from monitor.readers.meanings.counts import read_cohorts, read_universe_sizes
from tests.support.files import refused

QUOTES = [("2020-01-02", "A", 110), ("2020-01-02", "B", 80.5), ("2020-01-13", "A", 120), ("2020-01-13", "B", 90)]
LAYOUTS = {
    "long": "date,name,bp\n2020-01-13,A,120\n2020-01-02,A,110\n2020-01-02,B,80.5\n2020-01-13,B,90\n",
    "wide": "Date,A,B\n13/01/2020,120,90\n02/01/2020,110,80.5\nAverage,115,85.25\n",
    "wide with units": ";A (%);B_bps\n02.01.2020;1,1;80,5\n13.01.2020;1,2;90\n\nSource: a dealer\n",
    "wide with tenors": "Date,A CDS USD SR 5Y D14 Corp,B 5Y\n43832,110,80.5\n43843,120,90\n",
    "wide with a row of units": "Date,A,B\n,%,bp\n20200102,1.1,80.5\n20200113,1.2,90\n",
    "dates across": "Name,2020-01-02,2020-01-13\nA,110,120\nB,80.5,90\n",
    "by tenor": "Date,Ticker,5Y,Rating5y\n1/2/20,A,1.10%,B\n1/2/20,B,0.805%,B\n1/13/20,A,1.2%,B\n1/13/20,B,0.9%,B\n",
    "bid and ask": "date,name,bid,ask\n2020-01-02,A,100,120\n2020-01-02,B,80,81\n"
    "2020-01-13,A,119,121\n2020-01-13,B,90,90",
    "bloomberg pairs": "A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n1/2/2020,110,,1/2/2020,80.5\n"
    "1/3/2020,#N/A N/A,,1/13/2020,90\n1/13/2020,120,,,\n",
    "bloomberg builder": "Start Date,1/1/2020,\nEnd Date,,\n,,\n,A,B\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n"
    "1/2/2020,110,80.5\n1/13/2020,120,90\n",
    "markit": '"CDS composites"\n\nDate,Ticker,Tier,Ccy,DocClause,Spread5y\n02-Jan-20,A,SUBLT2,USD,XR,3%\n'
    "02-Jan-20,A,SNRFOR,USD,XR,1.1%\n02-Jan-20,B,SNRFOR,EUR,MM,0.805%\n13-Jan-20,A,SNRFOR,EUR,XR,1.3%\n"
    "13-Jan-20,A,SNRFOR,USD,XR,1.2%\n13-Jan-20,B,SNRFOR,EUR,MM,0.9%\n",
    "fractions": "date,ticker,tenor,parspread\n02JAN2020,A,5Y,.011\n02JAN2020,B,5,.00805\n13JAN2020,A,5Y,.012\n"
    "13JAN2020,B,60M,.009\n",
    "json without type": '{"date":"2020-01-02","A":110,"B":80.5}\n{"date":"2020-01-13","B":90,"A":120}\n',
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_quotes_read_the_same_in_every_layout(files, layout):
    quotes = files.values(LAYOUTS[layout], "time", "name", "bp", "tenor", name="cds.csv")
    assert sorted(quotes) == [(*quote, "5y") for quote in QUOTES]
    assert [quote[0] for quote in quotes] == [quote[0] for quote in QUOTES]


@pytest.mark.parametrize(
    "text",
    [
        "Date,Open,High,Low,Close,Adj Close,Volume\n2020-01-02,1,2,0,3257.85,9,7\n2020-01-03,null,null,null,null",
        "Price,Close,High,Volume\nTicker,^GSPC,^GSPC,^GSPC\nDate,,,\n2020-01-02,3257.85,3258,7\n",
        '"Date","Price","Open","Vol.","Change %"\n"Jan 02, 2020","3,257.85","3,244.67","-","0.84%"\n',
        "observation_date,SP500\n2020-01-01,\n2020-01-02,3257.85\n",
        "Security,SPX Index\nPeriod,D\n\nDate,PX_LAST\n2020-01-02,3257.85\n",
        "time,level\n1577923200,3257.85\n2020-01-03,0\n",
    ],
)
def test_index_layouts(files, text):
    assert files.events(text) == [{"type": "index", "time": "2020-01-02", "level": 3257.85}]


@pytest.mark.parametrize(
    "spelling",
    [
        "2020-01-13 15:04:05",
        "2020-01-13T10:04:05-05:00",
        "1/13/2020 3:04:05 PM",
        "13 Jan 2020 10:04:05 EST",
        "Mon, 13 Jan 2020 16:04:05 +0100",
        "2020-01-13 15:04:05 UTC",
        "1578927845000",
        "43843.6278356",
        "20200113T150405Z",
    ],
)
def test_times_keep_their_zone(files, spelling):
    assert files.values(f"time;name;bp\n{spelling};A;50\n", "time") == [("2020-01-13T15:04:05Z",)]


def test_date_and_time_may_be_two_columns(files):
    assert files.values("Date,Time,Name,bp\n2020-01-13,9:30,A,50\n", "time") == [("2020-01-13T09:30:00Z",)]


def test_day_or_month_first_is_settled_or_refused(files):
    text = "name,default date\nA,01/02/2020\n"
    with refused("line 2, column 'default date'", "--dates dmy"):
        files.events(text)
    assert files.values(text, "time", dates="mdy") == [("2020-01-02",)]
    assert files.values(text.replace("date", "date (dd/mm/yyyy)"), "time") == [("2020-02-01",)]
    assert files.values(text + "B,13/02/2020\n", "time", dates="mdy") == [("2020-02-01",), ("2020-02-13",)]
    with refused("has the month first, but"):
        files.events(text + "B,13/02/2020\nC,02/13/2020\n")


def test_spreads_that_could_be_percent_or_bp_are_refused(files):
    text = "date,name,spread\n2020-01-02,A,2.5\n"
    with refused("line 2", "--unit spread=percent"):
        files.events(text)
    assert files.values(text, "bp", unit="spread=percent") == [(250,)]


def test_bad_rows_become_rejects_and_the_rest_count(files):
    text = (
        "date,A,B\n2020-01-02,50,oops\n2020-02-30,51,61\n,52,62\n2020-01-06,-3,63\n2020-01-07,1,2,3\n2020-01-08,0,.\n"
    )
    events = files.events(text)
    assert [event["bp"] for event in events if event["type"] == "spread"] == [50, 63]
    causes = sorted(event["cause"] for event in events if event["type"] == "unreadable")
    starts = [
        "line 2, column 'B': 'oops'",
        "line 3, column 'date'",
        "line 4, column 'date'",
        "line 5, column 'A'",
        "line 6",
    ]
    assert [cause[: len(start)] for cause, start in zip(causes, starts, strict=True)] == starts
    assert "2020-01-02,50,oops" in [event.get("record") for event in events]
    assert "1 value: a spread of 0" in files.notices
    assert "1 value: missing" in files.notices


@pytest.mark.parametrize("row", ["B,,0.4", "B", "B,soon,", ",2020-01-03,0.4"])
@pytest.mark.parametrize("gap", ["", "\n"])
def test_a_bad_default_does_not_vanish(files, row, gap):
    first, second = files.events(f"name,default_date,recovery\nA,2020-01-02,0.4\n{row}\n{gap}")
    assert (first["type"], first["cause"][:6], second["name"]) == ("unreadable", "line 3", "A")


def test_names_beside_unknown_figures_do_not_all_default(files):
    text = "date,name,mark\n2020-01-02,A,80\n"
    with refused("--set type=spread"):
        files.events(text)
    with refused("--set type=spread"):
        files.events(text, name="credit_default_swaps.csv")
    assert files.values(text, "type", "bp", column="spread=mark") == [("spread", 80)]
    assert files.values(text, "type", set="type=default") == [("default",)]
    assert files.values("date,name,lgd\n2020-01-02,A,0.7\n", "type", "recovery") == [("default", 0.3)]
    with refused("looks like a portfolio"):
        files.events("date,name,exposure,pd,lgd\n2020-01-02,A,1,0.1,1\n")


def test_one_series_takes_its_name_from_a_flag_or_says_where_from(files):
    text = "date,1Y,5Y\n2020-01-02,40,80\n"
    assert files.values(text, "name", "tenor", name="Acme.csv") == [("Acme", "1y"), ("Acme", "5y")]
    assert "the name is 'Acme'" in files.notices
    assert files.values(text, "name", set="name=B") == [("B",), ("B",)]
    assert files.values("date,3M,IBM\n2020-01-02,40,80\n", "name") == [("3M",), ("IBM",)]
    assert files.values("date,BP,EDF,RR,VW\n2020-01-02,40,80,50,60\n", "name") == [("BP",), ("EDF",), ("RR",), ("VW",)]
    with refused("no name column", "'bank'"):
        files.events("date,bank,bp\n2020-01-02,A,40\n2020-01-02,B,80\n")
    assert files.values("date,cpi\n2020-01-02,-1\n", "series", "level", set="type=index") == [("cpi", -1)]


def test_a_days_prices_in_another_language_are_not_several_names(files):
    text = 'Data,Fechamento,Abertura,Var%\n29/06/2020,"28,25","28,00","0,90%"\n'
    with refused("no spread column"):
        files.events(text)
    assert files.values(text, "name", "bp", column="spread=Fechamento", set="name=France") == [("France", 28.25)]


def test_a_frozen_quote_is_dropped_by_days_and_not_by_ticks(files):
    rows = [f"2020-01-0{day}T0{hour}:00,A,{50 if day < 6 else 51}\n" for day in range(1, 8) for hour in (1, 2)]
    times = files.values("time,name,bp\n" + "".join(rows), "time", frozen=3)
    assert [time[9] for (time,) in times] == list("1122336677")
    assert "4 values: frozen" in files.notices


def test_a_type_column_mixes_events(files):
    text = (
        "type,time,name,bp,level,recovery,exposure,id\nDefault,2020-01-03,A,,,0.1,,x\nspread,2020-01-02,A,64,,,,\n"
        "index,2020-01-04,,,1192.7,,,\nemergence,2020-01-05,A,,,,,\nposition,2020-01-06,A,,,,5,\nspread,2020-01-07,A\n"
    )
    assert files.events(text) == [
        {
            "type": "unreadable",
            "cause": "line 7: bp is missing, and there is no upfront or price",
            "record": "spread,2020-01-07,A,,,,,",
        },
        {"type": "spread", "time": "2020-01-02", "name": "A", "bp": 64},
        {"type": "default", "time": "2020-01-03", "name": "A", "recovery": 0.1, "id": "x"},
        {"type": "index", "time": "2020-01-04", "level": 1192.7},
        {"type": "emergence", "time": "2020-01-05", "name": "A"},
        {"type": "position", "time": "2020-01-06", "name": "A", "exposure": 5},
    ]


def test_yearly_counts_are_checked(files):
    long = "year,rating,issuers,defaults\n2001,B,90,9\n2000,B,100,4\n"
    assert read_cohorts(files.write(long)) == [(2000, "B", 100, 4), (2001, "B", 90, 9)]
    with refused("line 4, column 'defaults'", "more than"):
        read_cohorts(files.write(long + "2002,B,3,4\n"))
    with refused("line 3", "listed twice"):
        read_universe_sizes(files.write("year,total\n2000,5\n2000,6\n"))
