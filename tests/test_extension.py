"""A new measure and a new model are each declared in one place, and reach everything that users see."""

import json
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from sqlalchemy import select

from filters.base import Filter, Parameters
from filters.fitters.base import FittedTable, Fitter
from filters.forecast import Forecast
from filters.registry import MODELS, RegisteredModel
from monitor.domain.figures import MEASURES, TailMeasure
from monitor.domain.portfolio import Portfolio
from monitor.settings.loading import settings_from
from monitor.settings.setup import Setup
from monitor.worker.metrics import book_samples, market_samples
from storage import tables
from storage.repository import Repository
from tests.support.desk import Recorded, select_rows, varied_rows
from tests.support.histories import write_events

COLOUR = "#123456"
SETTINGS = {
    "start": "2020-01-01",
    "risk": {"horizons": ["1y"], "levels": [0.99]},
    "models": {"toy": {"factor": 3.0}},
    "limits": [{"measure": "unexpected_loss", "breach": 1.0}],
}


class ToyParameters(Parameters, frozen=True, kw_only=True):
    factor: float = 2.0


class ToyFilter(Filter):
    """The factor is a known constant."""

    parameters_type = ToyParameters

    def advance(self, day):
        pass

    def read(self, day):
        pass

    def mean_factor(self, horizon):
        return np.array([self.parameters.factor])

    def forecast(self, horizon, expected_defaults=100.0):
        factor = self.mean_factor(horizon)
        return Forecast(horizon, np.ones(1), factor[:, None], factor)

    def summary(self):
        return {"factor": self.parameters.factor}

    def save(self):
        return {}

    def restore(self, saved):
        pass


class ToyFitter(Fitter):
    def fit(self, observed, given, earlier):
        return FittedTable({"factor": observed.daily.mean_factor})


@pytest.fixture(autouse=True)
def toys(monkeypatch):
    measure = TailMeasure(
        "unexpected_loss",
        "unexpected loss",
        "VaR less expected loss",
        lambda losses, level: losses.var[level] - losses.expected_loss,
    )
    monkeypatch.setitem(MEASURES, measure.name, measure)
    monkeypatch.setitem(MODELS, "toy", RegisteredModel(f"{__name__}:ToyFilter", COLOUR))


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path}/monitor.db"


@pytest.fixture
def recorded(url):
    with closing(Repository(url)) as repository:
        recorded = Recorded(repository, Setup(settings_from(SETTINGS), Portfolio.of(varied_rows())))
        recorded.feed({"type": "clock", "time": "2020-01-10"})
        yield recorded


def unexpected_loss(snapshot):
    """From the measures that were there before."""
    values = {figure.measure: figure.value for figure in snapshot.figures if figure.model == "average"}
    assert values["var"] > values["expected_loss"] > 0
    return pytest.approx(values["var"] - values["expected_loss"])


@pytest.fixture
def files(aftershock, cycle):
    """The arguments of a command that reads a history, a portfolio and settings that name the toy model."""
    Path("book.csv").write_text("name,exposure,pd,lgd\n" + "".join(f"N{at},1000,0.02,0.5\n" for at in range(20)))
    Path("given.toml").write_text('[risk]\nhorizons = ["1y"]\nlevels = [0.99]\n[models.toy]\n[models.gamma_frailty]\n')
    return write_events(Path("events.jsonl"), cycle), "--portfolio", "book.csv", "--config", "given.toml"


def test_the_report_has_both(aftershock, files):
    report = aftershock("replay", *files, "--json").document
    assert report["models"]["toy"]["factor"] == 2.0
    year = report["books"]["main"]["horizons"]["1y"]
    for risk in (year, year["models"]["toy"]):
        assert risk["unexpected_loss"]["0.99"] == pytest.approx(risk["var"]["0.99"] - risk["expected_loss"])


def test_sql_has_both(recorded):
    expected = unexpected_loss(recorded.books.last["main"])
    figures = select_rows(recorded.repository, select(tables.figures).filter_by(measure="unexpected_loss"))
    assert {row["model"]: row["value"] for row in figures} == {"average": expected, "toy": expected}
    beliefs = select_rows(recorded.repository, select(tables.beliefs))
    assert {(row["model"], row["factor"]) for row in beliefs} == {("toy", 3.0)}


def test_the_metrics_have_both(recorded):
    snapshot = recorded.books.last["main"]
    samples = [*book_samples(snapshot), *market_samples(recorded.archive.newest("main").state)]
    values = {(sample.name, sample.labels.get("model")): sample.value for sample in samples}
    assert values["unexpected_loss", None] == unexpected_loss(snapshot)
    assert values["model_unexpected_loss", "toy"] == unexpected_loss(snapshot)
    assert values["model_factor", "toy"] == 3.0


def test_a_limit_on_the_measure_raises_an_alert(recorded):
    (alert,) = [alert for alert in recorded.alerts() if "unexpected loss" in str(alert)]
    assert alert["value"] == unexpected_loss(recorded.books.last["main"])


def test_a_change_in_the_measure_is_explained(recorded):
    recorded.feed({"type": "default", "time": "2020-01-10", "name": "N1"})
    *_, row = select_rows(recorded.repository, select(tables.explanations).order_by("snapshot_id"))
    move = row["explanation"]["horizons"]["1y"]["unexpected_loss"]["0.99"]
    assert move["after"] == unexpected_loss(recorded.books.last["main"])
    assert move["parts"]["realized_defaults"] == pytest.approx(move["after"] - move["before"])
    assert move["after"] != pytest.approx(move["before"])


def test_verify_checks_the_measure(recorded, url, aftershock):
    aftershock("verify", "--all", "--db", url)
    with recorded.repository.database.writing() as connection:
        connection.execute(tables.figures.update().filter_by(measure="unexpected_loss", model="toy").values(value=1.0))
    assert "unexpected_loss" in aftershock("verify", "--db", url, fails=True).output


def test_the_backtest_has_both(aftershock, files):
    flags = "--fit-until", "1995-01-01", "--until", "1996-06-30", "--no-refit", "--json"
    document = aftershock("backtest", *files, *flags).document
    # The toy has no fitter, so it forecasts twice the defaults that there were.
    assert document["log_score"]["toy"] < document["log_score"]["gamma_frailty"]
    values = {series["measure"]: np.array(series["values"]) for series in document["figures"]["main"]["series"]}
    assert list(values) == [name for name, measure in MEASURES.items() if measure.risk == "default"]
    assert values["unexpected_loss"] == pytest.approx(values["var"] - values["expected_loss"])
    page = Path("backtest.html").read_text()
    assert ">unexpected loss</td>" in page
    assert json.dumps({"color": COLOUR}) in page


def test_a_model_is_fitted_by_the_fitter_in_its_entry(aftershock, files, monkeypatch):
    assert aftershock("fit", *files, "--json").document["settings"]["models"]["toy"] == {}
    monkeypatch.setitem(MODELS, "toy", MODELS["toy"]._replace(fitter=f"{__name__}:ToyFitter"))
    document = aftershock("fit", *files, "--json").document
    factor = pytest.approx(document["fit"]["universe"]["mean_factor"], rel=1e-5)
    assert document["settings"]["models"]["toy"] == {"factor": factor}
