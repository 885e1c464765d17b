"""A desk's day in the browser alone, from an empty monitor to the morning report."""

import re

from playwright.sync_api import expect

from tests.support.browser import give_token, opened, panel
from tests.support.receivers import webhook_in_thread
from tests.support.servers import until
from tests.support.web import HTML, Api, start_without_portfolio
from tests.support.workers import Site

CELL = '"' + HTML.replace('"', '""') + '"'
BANKS = "".join(f"Bank {number},1e6,BBB,Banks\n" for number in range(12))
BONDS = f"Issuer,Market Value,Rating,Sector\n{CELL},9e6,BBB,Banks\n{BANKS}"
RATINGS = f"name,rating\n{CELL},CCC\n"
HEDGE = f"name,exposure,side,instrument,rating\n{CELL},9e6,buy protection,cds,CCC\n"


def previewed(page, name, text, flags=""):
    page.get_by_role("link", name="Upload", exact=True).click()
    page.get_by_label("File:").set_input_files({"name": name, "mimeType": "text/csv", "buffer": text.encode()})
    page.get_by_label("Reading flags").fill(flags)
    page.get_by_role("button", name="Preview").click()
    return panel(page, "Preview")


def apply(page):
    page.get_by_role("button", name="Apply").click()
    page.get_by_role("link", name="See the firm").click()


def test_from_an_empty_monitor_to_the_morning_report(browser, tmp_path):
    with Site(tmp_path, names=0) as site, webhook_in_thread() as hook:
        del site.settings["start"], site.settings["models"]
        site.settings["limits"] = [{"measure": "expected_loss", "book": "bonds", "breach": 2e5}]
        site.configure(totals={"firm": ["bonds", "hedges"]}, alerts={"slack_url": hook.url})
        api = Api(start_without_portfolio(site).ready())

        def told(words):
            return any(words in body["text"] for _, body in hook.requests)

        with opened(browser, api.worker.url, "reader") as page:
            expect(page.get_by_role("status")).to_have_text("No data yet")
            preview = previewed(page, "bonds.csv", BONDS.replace("Rating", "Grade seen"), "--set book=bonds")
            give_token(page, "writer")
            expect(preview.get_by_role("alert")).to_contain_text("bonds.csv")
            preview = previewed(page, "bonds.csv", BONDS, "--set book=bonds")
            expect(preview).to_contain_text("exposure ← Market Value")
            expect(preview).to_contain_text(f"Bought: {HTML} (9.00m)")
            assert "bonds" not in api("report")["books"]
            apply(page)
            bonds = panel(page, "at a glance").get_by_role("row", name="bonds")
            expect(bonds).to_contain_text("21.00m")
            expect(page.get_by_role("status")).to_have_text("Live")

            preview = previewed(page, "ratings.csv", RATINGS)
            expect(preview).to_contain_text(f"Re-rated: {HTML} (BBB → CCC)")
            expect(preview).to_contain_text("Breach")
            apply(page)
            expect(bonds).to_contain_text("Breach")
            until(lambda: told("expected loss in book bonds"), "the notice")

            expect(previewed(page, "hedges.csv", HEDGE, "--set book=hedges")).to_contain_text("Sold or hedged")
            apply(page)
            expect(panel(page, "at a glance").get_by_role("row", name="firm")).to_contain_text("12.00m")

            breach = panel(page, "Open alerts").get_by_role("listitem").filter(has_text="expected loss")
            breach.get_by_role("button", name="Acknowledge").click()
            page.get_by_label("Your name").fill("desk one")
            page.keyboard.press("Enter")
            expect(breach).to_contain_text("Acknowledged by desk one")

            bonds.get_by_role("link", name=HTML).click()
            expect(panel(page, "In every book").get_by_role("row", name="hedges")).to_contain_text("\u22129.00m")
            expect(panel(page, "Rating history")).to_contain_text(re.compile("CCC.*BBB"))

            page.get_by_role("link", name="Firm", exact=True).click()
            with page.expect_download() as download:
                page.get_by_role("button", name="Morning report").click()
            download.value.save_as(report := tmp_path / download.value.suggested_filename)
            assert page.evaluate("window.struck") is None

        with browser.new_page() as printed:
            printed.goto(report.as_uri())
            expect(printed.locator("body")).to_contain_text(HTML)
            expect(printed.locator("body")).to_contain_text(re.compile("breach", re.IGNORECASE))
            assert printed.evaluate("window.struck") is None
