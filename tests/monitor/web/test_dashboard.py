"""The dashboard in a real browser, against real monitors."""

import csv
import gzip
import json
import re
import subprocess
import urllib.request
from urllib.error import HTTPError

import pytest
from playwright.sync_api import expect

from tests.support.browser import LAPTOP, PHONE, cut_off, give_token, opened, panel, visit
from tests.support.needs import AFTERSHOCK
from tests.support.servers import until
from tests.support.web import BOOK, HTML, LINK, SECTOR, STATES, TOKENS, Api, awkward_site, fill
from tests.support.workers import Site

VIEWS = [
    "firm",
    "overview",
    "changes",
    "spreads",
    "loss",
    "contributors",
    "names",
    "name",
    "watchlist",
    "what-if",
    "alerts",
    "models",
    "data",
    "upload",
]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    with awkward_site(tmp_path_factory.mktemp("awkward")) as site:
        fill(api := Api(site.start(environment=TOKENS).ready()))
        yield api


def zoomed(page):
    area = page.locator(".chart .nsewdrag")
    area.drag_to(area, source_position={"x": 100, "y": 50}, target_position={"x": 300, "y": 50}, steps=5, force=True)
    until(lambda: page.locator(".chart").evaluate("chart => !chart.layout.xaxis.autorange"), "the zoom", 30)
    return page.locator(".chart").evaluate("chart => chart.layout.xaxis.range")


@pytest.fixture
def demo(tmp_path):
    """Its URL, and the default that it invites the user to send."""
    with (tmp_path / "demo.log").open("w+") as log:
        process = subprocess.Popen([AFTERSHOCK, "demo", "--seconds", "0", "--listen", "127.0.0.1:0"], stdout=log)
        try:
            invitation = re.compile(r"curl (\S+)/api/v1/events -d '(.*)'")
            yield until(lambda: invitation.search((tmp_path / "demo.log").read_text()), "the demo", 240).groups()
        finally:
            process.terminate()
            process.wait()


def test_a_default_in_the_demo_moves_var_its_explanation_and_an_alert_and_then_the_desk_acts(browser, demo):
    url, default = demo
    name = json.loads(default)["name"]
    with opened(browser, url) as page:
        expect(panel(page, "at a glance").get_by_role("row", name="loans")).to_contain_text("Breach")
        panel(page, "at a glance").get_by_role("link", name="bonds").click()
        var = page.locator("[data-figure=var]")
        alerts = panel(page, "Open alerts")
        expect(page.get_by_text("Simulated data")).to_be_visible()
        expect(alerts).to_contain_text(f"ES contribution of {name}")
        before = var.inner_text()

        assert page.request.post(f"{url}/api/v1/events", data=default).ok
        report = page.request.get(f"{url}/api/v1/report?names=false").json()
        after = f"{report['books']['bonds']['horizons']['1y']['var']['0.99'] / 1e6:.2f}m"
        expect(var).to_have_text(after)
        changed = panel(page, "What changed")
        expect(changed).to_contain_text(f"Defaulted: {name}")
        expect(changed).to_contain_text(f"{before} → {after}")
        expect(changed.get_by_role("row", name="Contagion and learning")).to_contain_text("+")
        expect(alerts).not_to_contain_text(name)
        history = panel(page, "History").locator(".chart")
        until(lambda: f"{history.evaluate('chart => chart.data?.[0].y.at(-1) ?? 0'):.2f}m" == after, "the chart")
        assert history.evaluate("({data, layout}) => layout.xaxis.range[1] > data[0].x.at(-2).slice(0, 10)")

        alerts.get_by_role("button", name="Acknowledge").first.click()
        page.get_by_label("Your name").fill("desk one")
        page.keyboard.press("Enter")
        expect(alerts).to_contain_text("Acknowledged by desk one")

        page.get_by_role("link", name="What-if").click()
        page.get_by_label("Name that defaults").fill("Property 162")
        page.get_by_role("button", name="Run").click()
        question = {"events": [{"type": "default", "name": "Property 162"}]}
        foreseen = page.request.post(f"{url}/api/v1/what-if", data=question).json()["books"]["bonds"]["horizons"]["1y"]
        expect(panel(page, "after the stress")).to_contain_text(f"{after} → {foreseen['var']['0.99'] / 1e6:.2f}m")


@pytest.mark.parametrize(("viewport", "scheme"), [(LAPTOP, "light"), (PHONE, "dark")])
def test_every_view_fits_and_shows_html_as_text(browser, awkward, viewport, scheme):
    with opened(browser, awkward.worker.url, "reader", viewport=viewport, color_scheme=scheme) as page:
        texts = {}
        for view in VIEWS:
            visit(page, view, book=BOOK, **({"name": HTML} if view in ("name", "what-if") else {}))
            texts[view] = page.locator("main").text_content()
            assert page.locator("main :is(img, u, .failed, .error:visible, svg a, :not(.track) > b)").count() == 0, view
            assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"], view
            assert cut_off(page) == [], view
            assert not re.search(r"undefined|NaN|null|\[object|false", texts[view]), view
        assert [view for view in VIEWS if HTML not in texts[view]] == ["loss", "models", "upload"]
        assert STATES[0] in texts["models"] and "risk-neutral" in texts["name"]
        assert page.evaluate("window.struck") is None


def test_a_name_made_of_html_is_text_in_a_charts_hover(browser, awkward):
    with opened(browser, awkward.worker.url, "reader") as page:
        visit(page, "overview")
        page.locator(".chart").evaluate("chart => Plotly.Fx.hover(chart, [{curveNumber: 3, pointNumber: 1}])")
        expect(page.locator(".hoverlayer")).to_contain_text(LINK)


def test_it_asks_for_each_token_when_it_needs_it(browser, awkward):
    with opened(browser, awkward.worker.url, "wrong", "overview") as page:
        expect(page.get_by_role("dialog")).to_contain_text("does not know this token")
        give_token(page, "reader")
        panel(page, "Open alerts").get_by_role("button", name="Acknowledge").first.press("Enter")
        page.get_by_label("Your name").fill(HTML)
        page.keyboard.press("Enter")
        expect(page.get_by_role("dialog", name="Token")).to_contain_text("write token")
        give_token(page, "writer")
        expect(panel(page, "Open alerts")).to_contain_text(f"Acknowledged by {HTML}")
        with page.expect_download() as download:
            page.get_by_role("button", name="Who is next as CSV").click()
        assert "'=HYPERLINK" in download.value.path().read_text("utf-8")


def test_every_field_of_the_what_if_form_reaches_the_stress(browser, awkward):
    stress = {
        "widen": [{"sector": SECTOR, "percent": 50, "bp": 20}],
        "regime": STATES[15],
        "index_fall": 0.3,
        "downgrades": [{"rating": "BB", "notches": 2}],
        "trades": [{"name": "New", "exposure": 2e7, "pd": 0.05, "lgd": 0.4}],
        "events": [{"type": "default", "name": "N3"}],
    }
    after = awkward("stress", stress)["after"]["books"]["main"]["horizons"]["1y"]["es"]["0.99"]
    typed = {"By, %": "50", "Plus, bp": "20", "index falls": "30", "Exposure": "2e7", "PD, %": "5", "LGD, %": "40"}
    with opened(browser, awkward.worker.url, "reader") as page:
        visit(page, "what-if")
        page.get_by_label(re.compile("^Sector")).select_option(SECTOR)
        page.get_by_label("The cycle is in").select_option(STATES[15])
        page.get_by_label("Rated").select_option("BB")
        page.get_by_label("Notches").fill("2")
        for label, text in typed.items():
            page.get_by_label(label).fill(text)
        page.get_by_text("Other events").click()
        page.get_by_label("JSON").fill(json.dumps(stress["events"][0]))
        page.get_by_label("Name traded").press("Enter")
        expect(panel(page, "after the stress")).to_contain_text("A trade needs a name")
        page.get_by_label("Name traded").fill("New")
        page.keyboard.press("Enter")
        expect(panel(page, "after the stress")).to_contain_text(f"99% ES{after / 1e6:.2f}m")
        with page.expect_download() as download:
            page.get_by_role("button", name="after the stress as CSV").click()
        exported = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
        es = next(row for row in exported if (row["measure"], row["horizon"], row["level"]) == ("es", "1y", "0.99"))
        assert float(es["after"]) == pytest.approx(after) and float(es["parts.ratings"]) > 0
        link = page.get_by_role("link", name="Link to this what-if").get_attribute("href")
    with opened(browser, awkward.worker.url, "reader", link.removeprefix("#/")) as page:
        expect(panel(page, "after the stress")).to_contain_text(f"99% ES{after / 1e6:.2f}m")
        expect(page.get_by_label("Name traded")).to_have_value("New")


def test_tables_sort_moves_open_and_alerts_show_their_history_by_keyboard(browser, awkward):
    with opened(browser, awkward.worker.url, "reader") as page:
        visit(page, "names")
        for first in (HTML, "N7"):
            page.get_by_role("button", name="Exposure").press("Enter")
            expect(page.get_by_role("rowheader").first).to_have_text(first)
        visit(page, "changes")
        page.get_by_role("button", name="2020-01-20").first.press("Enter")
        expect(panel(page, "The reason")).to_contain_text(f"Defaulted: {LINK}")
        visit(page, "alerts")
        page.get_by_role("button", name="History").first.press("Enter")
        expect(page.get_by_role("dialog")).to_contain_text("Opened")


def test_a_limit_without_a_horizon_is_listed_under_its_measure(browser, tmp_path):
    with awkward_site(tmp_path) as site:
        site.settings["limits"] = [{"measure": "exposure", "breach": 1e9}]
        site.configure()
        fill(api := Api(site.start(environment=TOKENS).ready()))
        assert [row["horizon"] for row in api("limits")["rows"]] == [None]
        with opened(browser, api.worker.url, "reader", "overview") as page:
            expect(panel(page, "Limits").get_by_text("Exposure", exact=True)).to_be_visible()


def test_a_past_day_shows_that_days_figures(browser, awkward):
    with opened(browser, awkward.worker.url, "reader", "overview") as page:
        expect(panel(page, "Book main")).to_contain_text("2 defaults in the market")
        page.get_by_label("As of").fill("2020-01-22")
        expect(page.get_by_role("alert")).to_contain_text("up to 2020-01-22 are from 2020-01-20")
        expect(panel(page, "Book main")).to_contain_text("1 default in the market")
        expect(panel(page, "What changed")).to_contain_text(f"Defaulted: {LINK}")
        page.get_by_role("button", name="Back to live").click()
        expect(panel(page, "What changed")).to_contain_text("Defaulted: N0")


def test_it_starts_empty_keeps_what_the_reader_was_doing_and_outlives_a_restart(browser, tmp_path):
    def default(name, day):
        assert worker.post([json.dumps({"type": "default", "time": f"2020-01-{day}", "name": name})])[0] == 200

    with Site(tmp_path, names=400) as site:
        del site.settings["start"], site.settings["models"]
        site.configure()
        worker = site.start().ready()
        with opened(browser, worker.url) as page:
            for view in VIEWS:
                visit(page, view, **({"name": "N0"} if view == "name" else {}))
                assert page.locator(".failed").count() == 0, page.locator("main").inner_text()

            visit(page, "names")
            page.get_by_label("Find a name").press_sequentially("n")
            page.evaluate("scrollTo(0, 40)")
            default("N0", 10)
            expect(page.locator(".pager")).to_contain_text("of 99")
            assert page.evaluate("[document.activeElement.value, scrollY]") == ["n", 40]

            default("N4", 20)
            visit(page, "overview")
            zoom = zoomed(page)
            page.get_by_role("link", name="N8", exact=True).focus()
            worker.stop()
            expect(page.get_by_role("alert")).to_contain_text("Disconnected")
            port = worker.url
            worker = site.start("--listen", worker.url.removeprefix("http://"))
            worker.url = port
            worker.ready()
            default("N12", 25)
            expect(panel(page, "History")).to_contain_text("As of 2020-01-25")
            expect(panel(page, "Who is next")).to_contain_text("As of 2020-01-25")
            expect(page.get_by_role("status")).to_have_text(re.compile(r"Data \d+ years old"))
            assert page.locator(".chart").evaluate("chart => chart.layout.xaxis.range") == zoom
            assert page.evaluate("document.activeElement.textContent") == "N8"


def test_the_chart_library_is_compressed_and_sent_once_and_nothing_else_can_be_fetched(awkward):
    def fetch(path, **headers):
        return urllib.request.urlopen(urllib.request.Request(awkward.worker.url + path, headers=headers))

    with fetch("/static/plotly.js", **{"Accept-Encoding": "gzip"}) as answer:
        assert b"plotly.js" in gzip.decompress(answer.read())[:100]
    with pytest.raises(HTTPError, match="304"):
        fetch("/static/plotly.js", **{"If-None-Match": answer.headers["ETag"]})
    with fetch("/") as answer:
        assert "default-src 'none'" in (policy := answer.headers["Content-Security-Policy"]) and "unsafe" not in policy
    for path in ("/static/../dashboard.py", "/static/%2e%2e%2fdashboard.py", "/static/index.html"):
        assert awkward.worker.ask(path)[0] == 404
