import json
import re

import pandas
import pytest
from click.testing import CliRunner

from aftershock import Monitor
from monitor.cli import main
from monitor.domain.ratings import DEFAULT_TABLE
from tests.support.needs import ROOT

BOOK = "name,exposure,pd,lgd\nAcme Corp,100,0.01,0.5\nBorealis,50,0.02,0.5\n"
PAGE = (ROOT / "docs/inputs.md").read_text()


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_check_shows_what_was_read_left_out_and_rejected(files):
    book = files.write(BOOK + "Total,150,,\n", "book.csv")
    quotes = files.write("Date,ACME Corporation,borealis\n2020-01-02,110,oops\n2020-01-03,120,70\n", "quotes.csv")
    result = run("check", quotes, "--portfolio", book, "--json")
    report = json.loads(result.stdout)
    portfolio, events = report["files"]
    names = report["names"]
    assert result.exit_code == 1
    assert (portfolio["summary"]["rows"], portfolio["summary"]["exposure"]) == (2, 150)
    assert [(group["cause"], group["lines"]) for group in portfolio["left_out"]] == [("a total", [4])]
    assert (events["summary"]["events"], events["summary"]["bp"]) == ({"spread": 3}, {"from": 70, "to": 120})
    assert events["rejects"] == ["line 2, column 'borealis': 'oops' is not a number"]
    assert (names["in_feeds"], names["in_books"], names["near_misses"][0]["book"]) == (2, 1, "Acme Corp")
    text = run("check", quotes, "--portfolio", book).stdout
    assert all(words in text for words in ("a total (line 4", "rejected  line 2", "'Acme Corp' is"))


def test_one_refused_file_does_not_hide_the_others(files):
    result = run("check", files.write("name,exposure\nA,1\n", "bad.csv"), files.write(BOOK))
    assert result.exit_code == 1
    assert re.search(r"bad.csv: refused\n.*--set pd.*\n.*file.csv: portfolio", result.stdout)


def test_users_text_is_no_markup(files):
    book = files.write("name,exposure,pd,book\nA,1,0.1,[red]x\x1b[2J\n")
    assert "[red]x\\x1b[2J" in run("check", book).stdout


def test_a_flag_can_name_its_file(files):
    paths = [files.write("date,name,spread\n2020-01-02,A,2\n", name) for name in ("a.csv", "b.csv")]
    result = run("check", *paths, "--unit", "spread=bp", "--unit", "b.csv:spread=percent", "--json")
    assert [file["summary"]["bp"]["to"] for file in json.loads(result.stdout)["files"]] == [2, 200]


@pytest.mark.parametrize(
    ("flag", "value", "words"),
    [
        ("--set", "other.csv:pd=0.1", "no file called 'other.csv'"),
        ("--set", "pd", "NAME=VALUE"),
        ("--set", "pd=2", "from 0 to 1"),
        ("--column", "size=EAD", "not one of name"),
        ("--unit", "pd=millions", "choose from fraction"),
        ("--dates", "us", "choose from dmy"),
        ("--fx", "EUR=0", "above 0"),
        ("--encoding", "rot13", "not an encoding"),
        ("--where", "file.csv:desk=1", "no column 'desk'"),
        ("--where", "name=nobody", "no row is left"),
    ],
)
def test_a_wrong_flag_is_named(files, flag, value, words):
    result = run("check", files.write(BOOK), flag, value)
    assert result.exit_code == 1
    assert words in result.output


def test_tables_replay_like_their_json_with_notices_on_standard_error(files):
    settings = files.write('[risk]\nhorizons = ["1y"]\n[models.gamma_frailty]\nshape = 2.0\n', "settings.toml")
    events = (
        '{"type": "spread", "time": "2020-01-02", "name": "Borealis", "bp": 110}\n'
        '{"type": "default", "time": "2020-01-13", "name": "Acme Corp", "recovery": 0.25}\n'
    )
    own = [files.write(events, "events.jsonl"), "--portfolio", files.write(BOOK, "book.csv")]
    tables = [
        files.write("Datum;Ticker;5Y\n02-Jan-20;Borealis;1,10%\n", "quotes.csv"),
        files.write("Issuer\tDefault date\tRecovery\nAcme Corp\t13/01/2020\t25%\n", "defaults.tsv"),
        "--portfolio",
        files.write("Obligor,EAD,PD %,LGD\nAcme Corp,$100,1,50%\nBorealis,$50,2,50%\nTotal,$150\n", "holdings.csv"),
    ]
    expected, result = (run("replay", *given, "--config", settings, "--json") for given in (own, tables))
    assert json.loads(result.stdout) == json.loads(expected.stdout)
    assert json.loads(result.stdout)["books"]["main"]["realized_loss"] == 75
    assert (expected.stderr, "a total" in result.stderr) == ("", True)


def test_the_manuals_rating_table_is_the_built_in_one():
    shown = re.findall(r"\| ([ABC]+[-+]?) \| [ABC]\w* \| ([\d.]+)% ", PAGE)
    assert {rating: float(percent) / 100 for rating, percent in shown} == pytest.approx(DEFAULT_TABLE)


FIXED = '[risk]\nhorizons = ["1y"]\nlgd_cycle = 0\n[models.regime]\nstates = { only = 1.0 }\n'


def replayed(files, *arguments, settings=""):
    result = run("replay", *arguments, "--config", files.write(FIXED + settings, "settings.toml"), "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)["books"]["main"]


def test_near_misses_written_as_aliases_match_once_they_are_read_back(files):
    book = files.write(BOOK, "book.csv")
    defaults = files.write("name,default date\nACME Corporation,2020-01-13\n=Borealis,2020-01-14\n", "defaults.csv")
    aliases = files.write("alias,name\nBOR,Borealis\n", "aliases.csv")
    for _ in range(2):
        run("check", defaults, "--portfolio", book, "--write-aliases", aliases)
    lines = aliases.read_text("utf-8-sig").splitlines()
    assert sorted(lines) == [" =Borealis,Borealis", "ACME Corporation,Acme Corp", "BOR,Borealis", "alias,name"]
    assert replayed(files, defaults, "--portfolio", book)["realized_loss"] == 0
    named = replayed(files, defaults, "--portfolio", book, settings='[names]\naliases = "aliases.csv"\n')
    assert named["realized_loss"] == 75


def test_events_match_by_identifier(files):
    book = files.write(
        "name,exposure,pd,lgd,ISIN,Ticker\nAcme,100,0.01,0.5,XX1,AC\nBo,50,0.01,0.5,XX2,BB\n", "book.csv"
    )
    defaults = files.write("Issuer,ISIN,Default date\nAcme Holdings II,XX1,2020-01-13\n", "defaults.csv")
    events = files.write('{"type": "default", "time": "2020-01-14", "name": "bb"}\n', "events.jsonl")
    assert replayed(files, defaults, events, "--portfolio", book)["realized_loss"] == 75
    names = json.loads(run("check", defaults, events, "--portfolio", book, "--json").stdout)["names"]
    assert (names["in_feeds"], names["in_books"]) == (2, 2)


TAPE = "as of,name,exposure,pd,lgd\n" + "".join(
    f"2020-{date},{name},{exposure},0.01,0.5\n"
    for date, name, exposure in [
        ("01-31", "A", 10),
        ("01-31", "B", 20),
        ("02-29", "A", 8),
        ("02-29", "B", 30),
        ("03-31", "A", 6),
    ]
)


def test_a_dated_portfolio_is_played_through_time(files):
    tape = files.write(TAPE, "tape.csv")
    defaults = files.write("name,default date\nB,2020-03-10\n", "defaults.csv")
    book = replayed(files, defaults, "--portfolio", tape)
    assert (book["exposure"], book["realized_loss"]) == (6, 15)
    assert replayed(files, defaults, "--portfolio", tape, "--until", "2020-02-10")["exposure"] == 30
    as_events = replayed(files, tape, defaults, "--portfolio", files.write("name,exposure,pd\n", "none.csv"))
    assert (as_events["exposure"], as_events["realized_loss"]) == (6, 15)
    assert json.loads(run("check", tape, "--json").stdout)["files"][0]["summary"]["dates"]["count"] == 3


def test_the_notebook_plays_a_dated_frame_as_far_as_its_events(files):
    tape = pandas.read_csv(files.write(TAPE))
    settings = files.write(FIXED, "settings.toml")
    quotes = pandas.DataFrame({"A": [80, 90], "B": [300, None]}, pandas.to_datetime(["2020-02-03", "2020-02-04"]))
    assert Monitor(tape, settings).report()["books"]["main"]["exposure"] == 6
    monitor = Monitor(tape, settings)
    assert monitor.feed_files(quotes, until="2020-02-10") == []
    book = monitor.report()["books"]["main"]
    assert (book["exposure"], book["names"]["B"]["implied_hazard"]) == (30, pytest.approx(0.05, rel=0.1))
    assert monitor.feed(pandas.DataFrame({"name": ["B"], "default date": ["2020-03-10"]})) == []
    assert monitor.report()["books"]["main"]["realized_loss"] == 15


def test_one_rating_table_serves_the_portfolio_and_the_events(files):
    book = files.write("name,exposure,rating,lgd\nA,100,BBB,1\nB,100,BBB,1\n", "book.csv")
    events = files.write('{"type": "rating", "time": "2020-01-14", "name": "B", "rating": "Caa2"}\n', "events.jsonl")
    scale = files.write("rating,pd\nBBB,0.01\nCCC,0.1\n", "scale.csv")
    by_settings = replayed(files, events, "--portfolio", book, settings="[ratings]\nBaa = 0.01\nCCC = 0.1\n")
    by_flag = replayed(files, events, "--portfolio", book, "--ratings", scale)
    assert [book["horizons"]["1y"]["expected_loss"] for book in (by_settings, by_flag)] == pytest.approx([11, 11])


def test_a_row_rated_d_is_a_default_that_the_models_do_not_learn_from(files):
    header = "name,exposure,rating,lgd\nA,100,BBB,0.5\n"
    clock = files.write('{"type": "clock", "time": "2020-01-14"}\n{"type": "clock", "time": "2019-01-14"}\n', "c.jsonl")
    settings = files.write("[models.gamma_frailty]\nshape = 2.0\n", "settings.toml")
    with_d, without = (
        json.loads(run("replay", clock, "--portfolio", files.write(text), "--config", settings, "--json").stdout)
        for text in (header + "B,40,SD,0.5\n", header)
    )
    assert (with_d["books"]["main"]["exposure"], with_d["books"]["main"]["realized_loss"]) == (100, 20)
    assert with_d["models"]["gamma_frailty"]["factor"] == pytest.approx(without["models"]["gamma_frailty"]["factor"])
    assert replayed(files, "--portfolio", files.write(header + "B,40,SD,0.5\n"))["realized_loss"] == 20
    own_pd = files.write("name,exposure,rating,pd\nA,100,D,0.08\n")
    assert replayed(files, "--portfolio", own_pd)["exposure"] == 100
