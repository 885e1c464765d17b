"""A book under sector factors, against a peer's multi-factor simulation and against our own path simulator."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.harness import Row, ask_peer, fresh_outlook, median_seconds, speed_row
from benchmarks.workloads import START, obligors
from monitor.domain.books import Book
from monitor.domain.portfolio import Portfolio
from monitor.domain.portfolio import Row as Position
from monitor.engine.replay import Replay
from monitor.risk.assess import Assessor
from monitor.risk.inputs import Outlook
from monitor.risk.law import Mixture
from monitor.risk.simulation import SimulatedLaw
from monitor.settings.loading import settings_from
from monitor.settings.setup import Setup

NAMES = 1000
SECTORS = 11
DRAWS = 100_000
LEVEL = 0.999
ACCURACY = 0.01
"""Of the simulated VaR and ES, as two standard errors."""


def simulated(book: Book, outlook: Outlook, paths: int) -> list[tuple[float, SimulatedLaw]]:
    """Each model's weight and simulated law, on one core as the transform is."""
    settings = settings_from({"risk": {"horizons": ["1y"], "paths": paths}}).risk
    own = replace(outlook, settings=settings)
    return [(own.weights[name], SimulatedLaw(model, book, own, 1.0, 1)) for name, model in own.filters.items()]


def rows() -> Iterator[Row]:
    names = obligors(NAMES, SECTORS)
    positions = [Position(row["name"], row["exposure"], row["pd"], row["lgd"], sector=row["sector"]) for row in names]
    settings = settings_from({"start": START, "risk": {"horizons": ["1y"]}})
    state = Replay(Setup(settings, Portfolio.of(positions))).state()
    book = state.books["main"]
    outlook = state.outlook
    ours = median_seconds(lambda: Assessor().assess(book, fresh_outlook(state)))
    work = f"Loss distribution, {NAMES:,} names in {SECTORS} sectors, both default models, nothing kept"
    theirs = ask_peer("creditriskengine_loss.py", {"names": names, "draws": DRAWS, "level": LEVEL})
    yield speed_row(work, ours, f"creditriskengine, {DRAWS:,} draws of its own model", theirs["seconds"], 200)

    paths = 4096
    laws = simulated(book, outlook, paths)
    while 2 * max(max(law.standard_errors(LEVEL)) for _, law in laws) > ACCURACY:
        paths = paths * 5 // 4
        laws = simulated(book, outlook, paths)
    found = Mixture([(weight, law.distribution(LEVEL)) for weight, law in laws]).tail(LEVEL)
    assert abs(found.var / Assessor().assess(book, outlook)["1y"].measures.var[LEVEL] - 1) < 2 * ACCURACY
    against = f"our stratified simulator, {paths:,} paths a model for two standard errors of {ACCURACY:.0%}"
    yield speed_row(work, ours, against, median_seconds(lambda: simulated(book, outlook, paths)), 50)
