import csv
import io
import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import msgspec
import openpyxl
import pytest

from monitor.web.api.export import to_csv
from monitor.web.api.serving import ENDPOINTS
from tests.support.web import BOOK, FORMULA, HTML, LINK, SECTOR, STATES, TOKENS, Api, awkward_site, fill
from tests.support.workers import differences

ROUTES = {endpoint.path.removeprefix("/api/v1/"): endpoint for endpoint in ENDPOINTS}
BODIES = {
    "what-if": {"events": [{"type": "default", "name": "N1"}, {"type": "nonsense"}]},
    "stress": {"defaults": [HTML], "widen": [{"sector": SECTOR, "bp": 50}], "regime": STATES[-1]},
    "stress-figures": {"defaults": [HTML], "downgrades": [{"sector": SECTOR, "notches": 2}]},
    "price": {"kind": "curve", "name": HTML},
    "alerts/{id}/acknowledge": {"by": HTML},
}


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def api(request, tmp_path_factory):
    db = request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None
    with awkward_site(tmp_path_factory.mktemp("api")) as site:
        fill(api := Api(site.start(db=db, environment=TOKENS).ready()))
        yield api


def usual(api, route):
    """A path, a body and a query that the route takes."""
    query = {key: value for key, value in {"book": BOOK, "name": HTML}.items() if key in ROUTES[route].parameters}
    return route.replace("{id}", api("alerts")["rows"][0]["id"]), BODIES.get(route), query


@pytest.mark.parametrize("route", ROUTES)
def test_each_answer_has_its_described_shape_and_each_table_exports_the_same_rows(api, route):
    path, body, query = usual(api, route)
    answer = Api(api.worker, "writer")(path, body, **query)
    msgspec.convert(answer, ROUTES[route].shape)
    if row := ROUTES[route].row:
        assert {key for one in answer["rows"] for key in one} == set(row.__annotations__)
        exported = list(csv.DictReader(io.StringIO(api.raw(path, body, format="csv", **query)[1].decode("utf-8-sig"))))
        assert len(exported) == answer.get("total", len(answer["rows"]))
        numbers = {key: value for key, value in answer["rows"][0].items() if isinstance(value, float)}
        assert {key: float(exported[0][key]) for key in numbers} == numbers


def undeclared(answer, declared, path=()):
    """The paths of the fields that conversion to the declared type has dropped."""
    if isinstance(answer, list):
        for pair in zip(answer, declared, strict=True):
            yield from undeclared(*pair, path)
    elif isinstance(answer, dict):
        for key, value in answer.items():
            yield from undeclared(value, declared[key], (*path, key)) if key in declared else [(*path, key)]


@pytest.mark.parametrize("route", sorted(ROUTES.keys() - {"price"}))
def test_no_answer_has_an_undeclared_field_except_a_model_s_own(api, route):
    path, body, query = usual(api, route)
    answer = Api(api.worker, "writer")(path, body, **query)
    found = undeclared(answer, msgspec.convert(answer, ROUTES[route].shape))
    assert [field for field in found if field[-3:-2] != ("models",) or "horizons" in field] == []


def test_a_new_measure_reaches_the_description():
    script = """
import json
from monitor.domain.figures import MEASURES, BookMeasure, TailMeasure
MEASURES["size"] = BookMeasure("size", "size", "Size", lambda results: 1.0)
MEASURES["excess"] = TailMeasure("excess", "excess", "Excess", lambda losses, level: 1.0)
from monitor.web.api.openapi import description
from monitor.web.api.serving import ENDPOINTS
print(json.dumps(description(ENDPOINTS)["components"]["schemas"]))
"""
    schemas = json.loads(subprocess.check_output([sys.executable, "-c", script]))
    having = {
        measure: {name for name, schema in schemas.items() if measure in schema.get("required", ())}
        for measure in ("size", "excess")
    }
    assert having["size"] >= {"BookReport", "BookSummary", "Move", "SnapshotRow"}
    assert having["excess"] == {"HorizonReport", "HorizonFigures", "HorizonChanges", "SnapshotRow"}


@pytest.mark.parametrize("route", ROUTES)
def test_no_parameter_and_no_body_makes_a_server_error(api, route):
    path, body, query = usual(api, route)
    writer = Api(api.worker, "writer")
    values = ["", "\x00", "-1", "9" * 30, "nan", "0001-01-01T00:00+23:59", "9999-12-31T23:59:59.999999", "x" * 1500]
    changes = [{key: value} for key in ROUTES[route].parameters for value in values]
    answers = [writer.raw(path, body, **query | change) for change in [*changes, {"typo": "1"}]]
    if body:
        bodies = [b"{", b"[]", b"null", b"\xff", b'{"events":' + b"[" * 50_000, b'{"by":"\\ud800"}', b'{"kind":7}']
        answers += [writer.raw(path, one, **query) for one in bodies]
    assert {status for status, _ in answers} <= {200, 400, 404}
    assert {tuple(json.loads(text)) for status, text in answers if status != 200} == {("error",)}


@pytest.mark.parametrize(
    ("route", "query", "status", "cause"),
    [
        ("names", {"book": "bonds"}, 404, "book: 'bonds' is not one of"),
        ("snapshots", {"book": "bonds"}, 404, "book: 'bonds' is not one of"),
        ("report", {"market": "us"}, 404, "market: 'us' is not one of main, eu"),
        ("report", {"asof": "2020-01-15"}, 400, "'asof' is not a parameter of this route; it takes market, as_of"),
        ("report", {"as_of": "Monday"}, 400, "as_of: 'Monday' is not an ISO 8601"),
        ("report", {"as_of": "1999-01-01"}, 404, "has no state from 1999-01-01 or earlier"),
        ("names", {"limit": "100001"}, 400, "limit: Expected `int` <= 100000"),
        ("names", {"horizon": "7y"}, 400, "horizon must be one of 1y, 3m"),
        ("name", {"name": "nobody"}, 404, "knows no 'nobody'"),
        ("names?book=a&book=b", {}, 400, "'book' is given twice"),
        ("explanation", {"snapshot": "3"}, 400, "give both from_snapshot and snapshot"),
        ("alerts/none", {}, 404, "there is no alert 'none'"),
    ],
)
def test_an_error_names_the_place_and_the_cause(api, route, query, status, cause):
    answered, text = api.raw(route, **query)
    assert answered == status
    assert cause in json.loads(text)["error"]


def test_the_description_lists_what_is_served_and_its_references_resolve(api):
    described = Api(api.worker, None)("openapi.json")
    assert {endpoint.path for endpoint in ENDPOINTS} < described["paths"].keys()
    for path, methods in described["paths"].items():
        status, _ = Api(api.worker, None).worker.ask(path.replace("{id}", "1"), b"" if "post" in methods else None)
        assert status == (401 if next(iter(methods.values()))["security"] else 200), path
    references = set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(described)))
    assert references == described["components"]["schemas"].keys()


def test_only_acknowledging_needs_the_write_token(api):
    statuses = {route: api.raw(*usual(api, route)[:2])[0] for route in BODIES}
    assert statuses == dict.fromkeys(BODIES, 200) | {"alerts/{id}/acknowledge": 403}


def test_a_report_as_of_a_past_time_is_what_was_published_then(api):
    published = api("snapshots", until="2020-01-25", limit=1)["rows"][0]
    report = api("report", as_of="2020-01-25T01:00:00 01:00")  # As an unescaped + arrives.
    assert (report["as_of"], report["defaults"]) == ("2020-01-20T00:00:00Z", 1)
    assert report["books"]["main"]["horizons"]["1y"]["es"]["0.99"] == pytest.approx(published["es"], rel=1e-9)
    assert api("name", name="n0", as_of="2020-01-25")["alive"] and not api("name", name="n0")["alive"]
    assert api("report", as_of="2030-01-01") == api("report")


def test_pages_join_up_and_periods_include_their_ends(api):
    whole = api("beliefs", limit=1000)
    pages = [api("beliefs", offset=offset, limit=30)["rows"] for offset in range(0, whole["total"], 30)]
    assert [row for page in pages for row in page] == whole["rows"]
    days = api("beliefs", model="regime", since="2020-01-30", until="2020-02-01")["rows"]
    assert [row["day"] for row in days] == ["2020-02-01", "2020-01-31", "2020-01-30"]
    assert [row["name"] for row in api("defaults", until="2020-01-20")["rows"]] == [LINK]


@pytest.mark.parametrize("name", [HTML, FORMULA, "..", "A/B"])
def test_any_text_names_a_name(api, name):
    assert api("name", book=BOOK, name=name)["held"]["name"] == name


def test_a_book_finds_its_own_market(api):
    assert api("book", book="abroad")["market"] == "eu"
    assert api("status")["markets"]["eu"]["books"] == ["abroad"]


def test_what_ifs_from_many_callers_agree_and_change_nothing(api):
    before = api("report")
    with ThreadPoolExecutor(6) as callers:
        answers = list(callers.map(lambda _: api("what-if", BODIES["what-if"]), range(6)))
    assert all(answer == answers[0] for answer in answers)
    assert (answers[0]["defaults"], answers[0]["rejects"][0]["event"]) == (before["defaults"] + 1, 2)
    assert api("report") == before


def test_a_what_if_is_the_report_after_the_same_events_and_slow_answers_follow_the_state(tmp_path):
    events = [
        {"type": "default", "time": "2020-03-01", "name": HTML},
        {"type": "spread", "time": "2020-03-02", "name": "N1", "bp": 700},
    ]
    with awkward_site(tmp_path) as site:
        api = Api(site.start(environment=TOKENS).ready())
        foreseen = api("what-if", {"events": events})
        revision = api("status")["revision"]
        assert api("worst-defaults", count=1)["rows"][0]["name"] == HTML
        api.send(*events)
        assert foreseen.pop("pnl").keys() == {BOOK}
        assert not differences(foreseen, api("report"))
        assert api("worst-defaults", count=1)["rows"][0]["name"] != HTML
        assert api("status")["revision"] != revision


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "\r=1", "a;=1", 'a;"=1', "a\n=1", "\uff1d1"]
)
@pytest.mark.parametrize("delimiter", ",;")
def test_no_exported_cell_is_a_formula_and_negative_numbers_stay_numbers(text, delimiter):
    exported = to_csv([{"kept": "a-b", text: text, "list": [text]}], []).decode("utf-8-sig")
    cells = [cell for row in csv.reader(io.StringIO(exported, newline=""), delimiter=delimiter) for cell in row]
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@\uff1d"))]
    assert to_csv([{"name": "a-b", "change": -1.5e-7}], []).endswith(b"a-b,-1.5e-07\r\n")


def test_an_empty_export_has_its_header(api):
    assert api.raw("defaults", since="2030-01-01", format="csv")[1] == "\ufeffname,time,recovery,sector\r\n".encode()


def test_the_morning_report_has_every_market_and_the_newest_acknowledgement(api):
    assert api.raw("morning-report")[0] == 200
    alert = next(row["id"] for row in api("alerts")["rows"] if not row["acknowledged_at"])
    Api(api.worker, "writer")(f"alerts/{alert}/acknowledge", {"by": "<b>Early riser"})
    page = api.raw("morning-report")[1].decode()
    assert "&lt;b&gt;Early riser" in page
    assert "Market eu: figures as of" in page
    workbook = openpyxl.load_workbook(io.BytesIO(api.raw("morning-report", format="xlsx", since="2020-01-15")[1]))
    assert {row[0] for row in workbook["Books"].values} >= {"main", BOOK, "abroad"}
    assert Api(api.worker, None).raw("morning-report")[0] == 401
    for query in ({"format": "pdf"}, {"since": "Monday"}, {"as_of": "0001-01-01"}, {"since": "9999-01-01"}):
        assert api.raw("morning-report", **query)[0] == 400, query
