import io
import json
import re
import zipfile
from datetime import datetime

import openpyxl
import pytest
import tomli_w

from monitor.morning.page import report_page
from monitor.morning.table import MorningReport, ReportColumn, ReportTable
from monitor.morning.workbook import report_workbook
from tests.support.browser import chromium
from tests.support.monitors import FIXED_LGD, START, TWO_STATES, event
from tests.support.web import FORMULA, HTML
from tests.support.workers import command

LONG = "INTERNATIONAL BUSINESS MACHINES CAPITAL FUNDING AND LEASING CORPORATION OF DELAWARE"
NAMES = [HTML, FORMULA, LONG, *(f"N{number}" for number in range(9))]
FRIDAY = 9
MONDAY = 12


class Desk:
    """Two books and their total, quotes on each weekday to a Monday, and on that day a default and a reject."""

    def __init__(self, folder):
        self.folder = folder
        rows = [
            {"name": name, "book": book, "exposure": 1e9 * (12 - at), "pd": 0.02, "lgd": 0.5, "rating": "BB"}
            for book in ("loans", "<i>bonds")
            for at, name in enumerate(NAMES)
        ]
        events = [
            event("spread", day, name, "17:00:00", bp=100 + day * (at + 1))
            for day in (5, 6, 7, 8, FRIDAY, MONDAY)
            for at, name in enumerate(NAMES[:3])
        ]
        events += [event("default", MONDAY, "N0", "17:00:00", recovery=0.25), event("spread", MONDAY, "N1", bp=-1)]
        settings = {
            "start": START,
            "models": TWO_STATES,
            "risk": FIXED_LGD,
            "totals": {"firm": ["loans", "<i>bonds"]},
            "limits": [{"measure": "exposure", "by": "name", "breach": 20e9, "book": "firm"}],
            "scenarios": {"=1+1": {"defaults": [FORMULA]}},
        }
        (folder / "book.json").write_text(json.dumps(rows))
        (folder / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
        (folder / "settings.toml").write_text(tomli_w.dumps(settings))
        self.config = "--config", folder / "settings.toml"
        self.files = folder / "events.jsonl", "--portfolio", folder / "book.json", *self.config
        self.db = "--db", f"sqlite:///{folder / 'history.db'}"
        assert command("history", *self.files, *self.db, "--exit").exit_code == 0

    def written(self, suffix, *flags):
        path = self.folder / f"report.{suffix}"
        done = command("report", *flags, "--output", path, "--force")
        assert done.exit_code == 0, done.output
        return path

    def sheets(self, *flags):
        book = openpyxl.load_workbook(self.written("xlsx", *flags))
        tables = {sheet.title: list(sheet.values) for sheet in book}
        return {title: [dict(zip(top, row, strict=True)) for row in rows] for title, (top, *rows) in tables.items()}

    def var(self, until):
        books = json.loads(command("replay", *self.files, "--until", until, "--json").stdout)["books"]
        return {name: book["horizons"]["1y"]["var"]["0.99"] for name, book in books.items()}


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    return Desk(tmp_path_factory.mktemp("morning"))


@pytest.mark.parametrize("source", ["files", "database"])
def test_monday_s_moves_lead_from_friday_s_replay_to_monday_s_and_their_causes_sum(desk, source):
    sheets = desk.sheets(*(desk.files if source == "files" else desk.db + desk.config))
    moves = [row for row in sheets["Moves and their causes"] if row["Measure"] == "var"]
    assert {row["Book"]: row["Before"] for row in moves} == pytest.approx(desk.var("2020-01-10T17:00Z"))
    assert {row["Book"]: row["Now"] for row in moves} == pytest.approx(desk.var("2020-01-13T17:00Z"))
    for row in sheets["Moves and their causes"]:
        before, now, change, *causes = list(row.values())[5:]
        assert change == pytest.approx(now - before) == sum(causes)
    assert [(row["Book"], row["Realised loss"]) for row in sheets["Books"]] == [
        ("firm", 13.5e9),
        ("loans", 6.75e9),
        ("<i>bonds", 6.75e9),
    ]
    assert [(row["Of"], row["Use"], row["Status"]) for row in sheets["Limits"]] == [(HTML, 1.2, "breach")]
    assert {row["Name"] for row in sheets["Watchlist"]} == set(NAMES[:3])
    assert sheets["Scenarios"][0]["Loss on defaults"] == 11e9
    assert sheets["Data quality"][0]["Fresh quotes"] == pytest.approx(33 / 69)
    assert sheets["Inputs"][0]["Rejected"] == 1
    assert ("Open alerts" in sheets) == (source == "database")


@pytest.mark.parametrize("source", ["files", "database"])
def test_a_report_on_a_past_day_has_that_day_s_figures(desk, source):
    flags = desk.files if source == "files" else desk.db
    sheets = desk.sheets(*flags, "--until", "2020-01-09T17:00Z", "--since", "2020-01-07T17:00Z")
    moves = [row for row in sheets["Moves and their causes"] if row["Measure"] == "var"]
    assert {row["Book"]: row["Before"] for row in moves} == pytest.approx(desk.var("2020-01-07T17:00Z"))
    assert {row["Book"]: row["Now"] for row in moves} == pytest.approx(desk.var("2020-01-09T17:00Z"))
    assert "Open alerts" not in sheets


def test_the_page_needs_nothing_else_keeps_text_as_text_and_fits_the_paper(desk):
    path = desk.written("html", *desk.db, *desk.config)
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1030, "height": 700})  # A4 on its side, within the margins.
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.emulate_media(media="print")
        page.goto(path.as_uri())
        assert requests == [path.as_uri()]
        assert page.locator("img, script, a, b, i").count() == 0
        assert {HTML, FORMULA, LONG, "<i>bonds"} <= set(page.locator("td").all_text_contents())
        assert page.evaluate("document.documentElement.scrollWidth") <= 1030
        assert re.search(r"figures .* are [\d,]+ days old", page.inner_text("ul"))
        assert f"exposure of {HTML} is at 120% of its limit" in page.inner_text("ul")


def test_no_text_in_a_workbook_is_a_formula_a_link_or_markup():
    texts = [FORMULA, "+1", "-2", "@SUM(A1)", "{=1}", "https://elsewhere.test", "<r><t>x</t></r>", "007", HTML]
    table = ReportTable("Names", "", [ReportColumn("name", "=Name")], [{"name": text} for text in texts])
    content = report_workbook(MorningReport("2020-01-01", ["=1"], ["=2"], [], [table]))
    assert [row[0] for row in openpyxl.load_workbook(io.BytesIO(content))["Names"].values] == ["=Name", *texts]
    with zipfile.ZipFile(io.BytesIO(content)) as parts:
        sheets = b"".join(parts.read(name) for name in parts.namelist() if "worksheets/" in name)
    assert not re.search(rb"<f[ >]|hyperlink", sheets)


def test_each_number_is_shown_in_its_row_s_kind():
    columns = [ReportColumn("a", "A", "number"), ReportColumn("b", "B", "change"), ReportColumn("c", "C", "time")]
    rows = [
        {"kind": "share", "a": 0.25, "b": 0.5, "c": datetime.fromisoformat("2020-01-02T03:04Z")},
        {"kind": "money", "a": 2e6, "b": -0.3},
    ]
    page = report_page(MorningReport("2020-01-01", [], [], [ReportTable("T", "", columns, rows)], [])).decode()
    assert re.findall(r"<td[^>]*>([^<]*)", page) == ["25.0%", "+0.5", "2020-01-02 03:04", "2,000,000", "0", ""]


def test_it_writes_both_files_and_replaces_neither(desk, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        assert command("report", *desk.db).exit_code == 0
    names = {f"morning-report-2020-01-13{again}.{suffix}" for again in ("", "-2") for suffix in ("html", "xlsx")}
    assert {path.name for path in tmp_path.iterdir()} == names
    assert "no limits were checked" in (tmp_path / "morning-report-2020-01-13.html").read_text()


def test_a_book_without_events_has_a_report(desk):
    assert desk.sheets(*desk.files[1:])["Moves and their causes"] == []


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--output", "report.pdf"], "must end in .html or .xlsx"),
        (["--until", "2019-01-01"], "no state from 2019-01-01 00:00 UTC or earlier"),
        (["--since", "2021-01-01"], "since is later than the figures"),
        (["--portfolio", __file__], "not both"),
        ([__file__], "FILES need --portfolio"),
    ],
)
def test_a_mistake_is_named(desk, flags, cause):
    done = command("report", *desk.db, *flags)
    assert done.exit_code != 0
    assert cause in done.output
