import json
import re

import pytest
from click.testing import CliRunner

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
