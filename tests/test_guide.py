"""The guide's commands, in their order and in one folder, with its monitor running beside them."""

import csv
import json
import shlex
import shutil

import pytest

from tests.support.manual import GUIDE, run_script, scripts
from tests.support.needs import ROOT
from tests.support.workers import Worker

ADDRESS = "http://127.0.0.1:8750"


def test_the_guide_takes_a_desk_from_its_first_file_to_the_morning_report(tmp_path, request):
    folder = tmp_path / "desk"
    shutil.copytree(ROOT / "examples", folder / "examples")
    worker = None
    for script in scripts(GUIDE, "sh").values():
        if script.startswith("aftershock run"):
            worker = Worker(shlex.split(script)[2:], folder.with_suffix(".log"))
            request.addfinalizer(worker.kill)
            loss_before = worker.ready().report()["books"]["main"]["realized_loss"]
        else:
            run_script(script.replace(ADDRESS, worker.url) if worker else script, folder)

    report = worker.report()
    book = report["books"]["main"]
    with (folder / "examples/today.csv").open() as file:
        today = {row["name"]: float(row["exposure"]) for row in csv.DictReader(file) if row["side"] == "long"}
    held = {name: figures["exposure"] for name, figures in book["names"].items()}
    assert held["Health 006"] == today["Health 006"] - 8e6
    assert held["Retail 014"] == today["Retail 014"] + 5e5
    assert (held["Banks 002"], held["Property 004"]) == (today["Banks 002"], today["Property 004"])
    assert book["realized_loss"] - loss_before == pytest.approx(0.6 * today["Property 005"])
    assert (report["events"]["rejected"], report["notices"]) == (0, [])
    stressed = json.loads((folder / "stress.json").read_text())["after"]["books"]["main"]
    assert stressed["exposure"] == pytest.approx(book["exposure"] - held["Health 006"])
    assert "Property 005" in (folder / "morning-report-2025-07-01.html").read_text()
    assert (folder / "morning-report-2025-07-01.xlsx").exists()
