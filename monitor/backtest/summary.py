"""A backtest's document as tables of text, for the terminal and for the page."""

from collections.abc import Iterator
from typing import NamedTuple

from filters.base import PlainData
from monitor.backtest.scoring import BASELINE


class TextTable(NamedTuple):
    title: str
    headers: list[str]
    rows: list[list[str]]
    text_columns: int = 1


def label(model: str) -> str:
    return f"{model} (baseline)" if model == BASELINE else model


def headline(document: PlainData) -> str:
    text = (
        f"Fitted on {' to '.join(document['fitted'])}. Scored on {' to '.join(document['scored'])}: "
        f"{document['months']:,} months, {document['defaults']:,} defaults, {document['refits']} refits."
    )
    if (gain := document["gain_over_baseline"]) and gain["standard_error"] is not None:
        text += " The average less the baseline: {mean:+.3f} a month (standard error {standard_error:.3f}).".format(
            **gain
        )
    return text


def tables(document: PlainData) -> list[TextTable]:
    """Those that have rows."""
    every = (
        TextTable(
            "Mean log score of the monthly count (higher is better)",
            ["Model", "Scored", "Without refits", "In sample"],
            list(_scores(document)),
        ),
        TextTable(
            "VaR exceptions",
            ["VaR", "Exceeded", "In separate windows", "Binomial p", "Kupiec p", "Independence p"],
            list(_exceptions(document)),
        ),
        TextTable(
            "Time change of the days with defaults",
            ["Model", "Sample", "Mean gap", "Kolmogorov-Smirnov p", "Prahl's deviations", "Rejected"],
            list(_time_changes(document)),
            text_columns=2,
        ),
        TextTable(
            "Ranking power of name PDs",
            ["Horizon", "Defaults", "AUC", "Standard error", "Accuracy ratio"],
            [
                [
                    horizon,
                    f"{one['defaults']:,}",
                    *(_figure(one[key]) for key in ("auc", "standard_error", "accuracy_ratio")),
                ]
                for horizon, one in document["ranking"].items()
            ],
        ),
        TextTable(
            "The spread index on the days of credit events",
            ["Days", "Move beyond other days'", "Standard error", "p"],
            [
                [
                    f"{one['events']:,}",
                    f"{one['excess_move']:+.2%}",
                    f"{one['standard_error']:.2%}",
                    f"{one['p_value']:.2g}",
                ]
                for one in filter(None, [document["event_study"]])
            ],
        ),
    )
    return [table for table in every if table.rows]


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"


def _scores(document: PlainData) -> Iterator[list[str]]:
    keys = ("log_score", "log_score_without_refits", "log_score_in_sample")
    for model in document["log_score"]:
        yield [label(model), *(_figure(document[key].get(model)) for key in keys)]


def _exceptions(document: PlainData) -> Iterator[list[str]]:
    tests = [(f"Count, {horizon}", test) for horizon, test in document["count_var"].items() if test]
    for book, horizons in document["loss_var"].items():
        tests += [(f"Loss of {book}, {key}", test) for key, one in horizons.items() for test in one["levels"].values()]
    for name, test in tests:
        yield [
            f"{name}, {test['level'] * 100:.10g}%",
            f"{test['exceeded']} of {test['windows']}",
            f"{test['separate_exceeded']} of {test['separate_windows']}",
            *(f"{p_value:.2g}" for p_value in test["p_values"].values()),
        ]


def _time_changes(document: PlainData) -> Iterator[list[str]]:
    for sample, checks in document["time_change"].items():
        for model, check in checks.items():
            figures = f"{check['mean_gap']:.2f}", f"{check['ks_p_value']:.2g}", f"{check['prahl_deviations']:+.1f}"
            yield [model, sample.replace("_", " "), *figures, "yes" if check["rejected"] else "no"]
