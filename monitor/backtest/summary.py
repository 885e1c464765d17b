"""A backtest's document as tables of text, for the terminal and for the page."""

from collections.abc import Iterator
from typing import NamedTuple

from filters.base import PlainData
from monitor.backtest.scoring import BASELINE
from monitor.domain.figures import MEASURES
from monitor.domain.money import format_money


class TextTable(NamedTuple):
    """The first `text_columns` columns hold text, and the rest numbers."""

    title: str
    headers: list[str]
    rows: list[list[str]]
    text_columns: int = 1


def label(model: str) -> str:
    return f"{model} (baseline)" if model == BASELINE else model


def percent(level: float) -> str:
    return f"{level * 100:.10g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def headline(document: PlainData) -> str:
    """Say in a line what was fitted and scored."""
    counts = ", ".join(counted(document[f"{noun}s"], noun) for noun in ("month", "default", "refit"))
    return f"Fitted on {' to '.join(document['fitted'])}. Scored on {' to '.join(document['scored'])}: {counts}."


def input_lines(document: PlainData) -> list[str]:
    """Name each file that a backtest read, and the options that it was given."""
    lines = [
        f"{one['role'].capitalize()}: {one['file']}" + (f" (SHA-256 {one['sha256'][:12]})" if one["sha256"] else "")
        for one in document["inputs"]["files"]
    ]
    return [*lines, f"Options: {document['inputs']['options']}"]


def tables(document: PlainData) -> list[TextTable]:
    """Give the tables of a backtest's document, without those that have no rows."""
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
            "Spread VaR",
            ["VaR", "Exceeded", "Rate", "Kupiec p", "Worst light", "Quantile loss", "Best constant VaR's"],
            list(_spread_var(document)),
        ),
        *(
            TextTable(
                f"One-year counts of defaults by {kind}",
                [kind.capitalize(), "Defaults", "Expected", "Log score", "Beyond the 99% VaR", "Binomial p"],
                list(_groups(document[f"by_{kind}"])),
            )
            for kind in ("grade", "sector")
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
            list(_rankings(document)),
        ),
        TextTable(
            "The spread index on the days of credit events",
            ["Days", "Move beyond other days'", "Standard error", "p"],
            list(_event_study(document)),
        ),
        TextTable(
            "The books' figures at the quarters' starts",
            ["Book", "Measure", "Horizon", "Level", "Lowest", "Highest", "Last"],
            list(_book_figures(document)),
            text_columns=2,
        ),
    )
    return [table for table in every if table.rows]


def tested_books(document: PlainData) -> PlainData:
    """Give `loss_var` without the books that could not have lost, since the files know none of their names."""
    return {book: one for book, one in document["loss_var"].items() if document["names"][book]["in_files"]}


def _spread_var(document: PlainData) -> Iterator[list[str]]:
    for book, horizons in document["spread_var"].items():
        for horizon, one in horizons.items():
            for test in one["levels"].values():
                yield [
                    f"{book}, {horizon}, {percent(test['level'])}",
                    f"{test['exceeded']:,} of {test['windows']:,}",
                    f"{test['exceeded'] / test['windows']:.2%}",
                    f"{test['p_values']['kupiec']:.2g}",
                    test["traffic_light"]["worst"] if test["traffic_light"] else "",
                    *(format_money(test[key]) for key in ("quantile_loss", "quantile_loss_of_best_constant")),
                ]


def _groups(groups: PlainData) -> Iterator[list[str]]:
    for group, one in groups.items():
        test = one["var"]
        counts = [f"{one['defaults']:,}", f"{one['expected']:,.1f}", _decimal(one["log_score"])]
        yield [group, *counts, f"{test['exceeded']} of {test['windows']}", f"{test['p_values']['binomial']:.2g}"]


def _decimal(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"


def _scores(document: PlainData) -> Iterator[list[str]]:
    keys = ("log_score", "log_score_without_refits", "log_score_in_sample")
    for model in document["log_score"] if document["has_defaults"] else ():
        yield [label(model), *(_decimal(document[key].get(model)) for key in keys)]


def _exceptions(document: PlainData) -> Iterator[list[str]]:
    tests = [(f"Count, {horizon}", test) for horizon, test in document["count_var"].items() if test]
    tests = tests if document["has_defaults"] else []
    for book, horizons in tested_books(document).items():
        tests += [(f"Loss of {book}, {key}", test) for key, one in horizons.items() for test in one["levels"].values()]
    for name, test in tests:
        yield [
            f"{name}, {percent(test['level'])}",
            f"{test['exceeded']} of {test['windows']}",
            f"{test['separate_exceeded']} of {test['separate_windows']}",
            *(f"{p_value:.2g}" for p_value in test["p_values"].values()),
        ]


def _time_changes(document: PlainData) -> Iterator[list[str]]:
    for sample, checks in document["time_change"].items():
        for model, check in checks.items():
            numbers = [f"{check['mean_gap']:.2f}", f"{check['ks_p_value']:.2g}", f"{check['prahl_deviations']:+.1f}"]
            yield [model, sample.replace("_", " "), *numbers, "yes" if check["rejected"] else "no"]


def _rankings(document: PlainData) -> Iterator[list[str]]:
    for horizon, ranking in document["ranking"].items():
        numbers = (_decimal(ranking[key]) for key in ("auc", "standard_error", "accuracy_ratio"))
        yield [horizon, f"{ranking['defaults']:,}", *numbers]


def _event_study(document: PlainData) -> Iterator[list[str]]:
    if study := document["event_study"]:
        move = f"{study['excess_move']:+.2%}"
        yield [f"{study['events']:,}", move, f"{study['standard_error']:.2%}", f"{study['p_value']:.2g}"]


def _book_figures(document: PlainData) -> Iterator[list[str]]:
    for book, figures in document["figures"].items():
        for series in figures["series"]:
            level = percent(series["level"]) if series["level"] else ""
            values = [value for value in series["values"] if value is not None]
            if not any(values) and series["risk"] != "default":
                continue
            shown = format_money if MEASURES[series["measure"]].is_money else "{:.3g}".format
            amounts = map(shown, (min(values), max(values), values[-1]))
            yield [book, MEASURES[series["measure"]].title, series["horizon"] or "", level, *amounts]
