"""The settings' named scenarios, run on a book as it stands."""

from typing import TypedDict, cast

from monitor.desk.scenario_gains import scenario_gains
from monitor.desk.stress import stressed
from monitor.desk.view import BookView
from monitor.domain.errors import InputError
from monitor.engine.assessment import AssessedState, assess_book
from monitor.ingest.decoder import Decoder
from monitor.risk.assess import Assessor


class ScenarioRow(TypedDict):
    """The book's figures after the scenario, and their changes. `default_loss` is the loss on names that default in it.

    `pnl` is its gain in value, and null for a book with nothing to value. All figures are null if the scenario cannot
    apply, and `error` then says why.
    """

    scenario: str
    pnl: float | None
    default_loss: float | None
    expected_loss: float | None
    expected_loss_change: float | None
    var: float | None
    var_change: float | None
    es: float | None
    es_change: float | None
    notes: list[str]
    error: str | None


def scenario_rows(
    current: AssessedState,
    book: str,
    horizon: str | None = None,
    level: float | None = None,
    decoder: Decoder | None = None,
) -> list[ScenarioRow]:
    """A row for each named scenario, in the settings' order, at one horizon and level. `current` is left as it was."""
    live = BookView(current.state, current.results(book), horizon, level)
    before = _figures(live)
    assessor = Assessor()
    rows = []
    for name, terms in current.state.setup.settings.scenarios.items():
        row = dict.fromkeys(ScenarioRow.__annotations__) | {"scenario": name, "notes": []}
        try:
            made = stressed(current.state, terms, decoder)
        except InputError as error:
            row["error"] = str(error)
        else:
            results = assess_book(made.state, made.state.books[book], assessor)
            after = _figures(BookView(made.state, results, live.horizon, live.level))
            row |= after | {f"{key}_change": after[key] - before[key] for key in after}
            row |= {"default_loss": results.realized_loss - live.results.realized_loss, "notes": made.notes}
            if gains := scenario_gains(made.traded, made.state, [book]):
                row["pnl"] = gains[book]["total"]
        rows.append(cast(ScenarioRow, row))
    return rows


def _figures(view: BookView) -> dict[str, float]:
    measures = view.risk.measures
    return {"expected_loss": float(measures.expected_loss), "var": float(measures.var[view.level]), "es": view.es}
