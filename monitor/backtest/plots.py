"""A backtest's plots, as the plain data that plotly.js takes."""

import html
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from filters.base import PlainData
from filters.registry import MODELS
from monitor.backtest.scoring import BASELINE
from monitor.backtest.summary import label, percent, tested_books
from monitor.domain.figures import AVERAGE
from monitor.fit.groups import INVESTMENT_GRADE, SPECULATIVE_GRADE

INK = "#1c2733"
GREY = "#aab4bf"
RED = "#c8372d"
BLUE = "#2266b3"
HORIZON_COLOURS = (BLUE, "#e0821f", "#2e9469", "#8a5cb8", "#b5527e", "#7b6a4f")
MOST_BOOKS = 12


class Plot(NamedTuple):
    title: str
    caption: str
    traces: list[PlainData]
    x_title: str = ""
    y_title: str = ""

    @property
    def for_plotly(self) -> PlainData:
        def axis(title: str) -> PlainData:
            return {"title": {"text": title}, "gridcolor": "#eceff3", "zerolinecolor": GREY, "automargin": True}

        layout = {
            "xaxis": axis(self.x_title),
            "yaxis": axis(self.y_title),
            "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
            "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
            "hovermode": "x unified",
        }
        return {"data": self.traces, "layout": layout}


def plots(document: PlainData) -> Iterator[Plot]:
    """Give every plot that a backtest's document has the data for."""
    if document["has_defaults"]:
        yield from _counts(document)
    yield from _books(document)
    if study := document["event_study"]:
        yield _event_study(study)


def _counts(document: PlainData) -> Iterator[Plot]:
    yield from _monthly(document["by_month"])
    yield _pit(document["pit"])
    if yearly := document["count_var"]["1y"]:
        traces = _against_var(yearly["dates"], yearly["defaults"], {"0.99": yearly["var"]}, "defaults")
        yield Plot("One-year count VaR", "From each month's start, for the twelve months that follow.", traces)
    if path := document["intensity"]:
        yield Plot(
            "Intensity of the self-exciting model",
            "At the last fit. The filtered intensity knows only the past, and the smoothed one the whole history.",
            [
                _line(path["dates"], path["filtered"], "filtered", GREY),
                _line(path["dates"], path["smoothed"], "smoothed", _colour("self_exciting")),
            ],
            y_title="days with defaults a year",
        )
    for grade in (INVESTMENT_GRADE, SPECULATIVE_GRADE):
        if group := document["by_grade"].get(grade):
            dates, defaults, var = ([year[key] for year in group["years"]] for key in ("date", "defaults", "var"))
            caption = "Among the names that were rated so as each year began."
            yield Plot(f"Defaults in {grade}", caption, _against_var(dates, defaults, {"0.99": var}, "defaults"))


def _colour(model: str) -> str:
    return {AVERAGE: INK, BASELINE: GREY}.get(model) or MODELS[model].colour


def _line(x: Sequence[Any], y: Any, name: str, colour: str, dash: str = "solid", **more: Any) -> PlainData:
    style = {"color": colour, "width": 1.8, "dash": dash}
    # plotly reads some HTML in names.
    return {"x": list(x), "y": list(y), "name": html.escape(name), "mode": "lines", "line": style, **more}


def _bars(x: Sequence[Any], y: Sequence[float], name: str, colour: str) -> PlainData:
    return {"type": "bar", "x": list(x), "y": list(y), "name": html.escape(name), "marker": {"color": colour}}


def _monthly(months: PlainData) -> Iterator[Plot]:
    dates = months["dates"]
    logs = months["log_probability"]
    yield Plot(
        "Defaults by month",
        "The forecast is the average model's mean, made at the month's start.",
        [_bars(dates, months["defaults"], "defaults", GREY), _line(dates, months["expected"], "forecast", INK)],
    )
    if BASELINE in logs:
        gains = {name: np.cumsum(np.subtract(own, logs[BASELINE])).tolist() for name, own in logs.items()}
        yield Plot(
            "Log score against the baseline",
            "Summed over time. A line rises in the months that its model forecast better than the INGARCH.",
            [_line(dates, gain, name, _colour(name)) for name, gain in gains.items() if name != BASELINE],
        )
    weights = [
        _line(dates, own, name, _colour(name), stackgroup="all") for name, own in months["weights"].items() if any(own)
    ]
    yield Plot("Weights of the models", "As they stood at each month's start.", weights)


def _pit(histograms: PlainData) -> Plot:
    tenths = [f"≤{tenth * 10 + 10}%" for tenth in range(10)]
    bars = [_bars(tenths, shares, label(name), _colour(name)) for name, shares in histograms.items()]
    caption = "Where each month's count fell in its forecast. A U shape means forecasts too narrow, and a slope a bias."
    return Plot(
        "PIT histograms", caption, [*bars, _line(tenths, [0.1] * 10, "ideal", RED, "dot")], y_title="share of months"
    )


def _against_var(dates: list[str], outcomes: list[float], var: dict[str, list[float]], name: str) -> list[PlainData]:
    """Give the traces of the outcomes, of the VaR at each level, and of the exceptions to the lowest."""
    dashes = ("solid", "dash", "dot")
    lines = [
        _line(dates, values, f"{percent(float(level))} VaR", BLUE, dashes[place % len(dashes)])
        for place, (level, values) in enumerate(var.items())
    ]
    over = np.flatnonzero(np.greater(outcomes, np.min(list(var.values()), axis=0))).tolist()
    marks = _line([dates[at] for at in over], [outcomes[at] for at in over], "exception", RED, mode="markers")
    return [_line(dates, outcomes, name, INK), *lines, marks]


def _books(document: PlainData) -> Iterator[Plot]:
    for book, horizons in list(tested_books(document).items())[:MOST_BOOKS]:
        for horizon, one in horizons.items():
            var = {level: test["var"] for level, test in one["levels"].items()}
            caption = "From each quarter's start, on the book as it then stood."
            yield Plot(f"Loss VaR of {book}, {horizon}", caption, _against_var(one["dates"], one["loss"], var, "loss"))
    for book, horizons in list(document["spread_var"].items())[:MOST_BOOKS]:
        for horizon, one in horizons.items():
            var = {level: test["var"] for level, test in one["levels"].items()}
            caption = "From each trading day's close, on the positions as they then stood."
            yield Plot(
                f"Spread VaR of {book}, {horizon}", caption, _against_var(one["dates"], one["loss"], var, "loss")
            )
    if document["ranking"]:
        curves = [
            _line(range(len(one["curve"])), np.multiply(one["curve"], 100).tolist(), f"{horizon} PD", colour)
            for (horizon, one), colour in zip(document["ranking"].items(), cycle(HORIZON_COLOURS), strict=False)
        ]
        traces = [*curves, _line([0, 100], [0, 100], "no power", GREY, "dot")]
        caption = "How many of the defaults had a PD as high as the riskiest survivors'."
        yield Plot("Ranking power of name PDs", caption, traces, "riskiest % of survivors", "% of defaults")


def _event_study(study: PlainData) -> Plot:
    path = np.multiply(study["path"], 100)
    reach = np.multiply(study["path_errors"], 200)
    edges = (("+2 errors", path + reach), ("-2 errors", path - reach))
    traces = [_line(study["offsets"], edge.tolist(), name, GREY, "dot") for name, edge in edges]
    return Plot(
        "The spread index around credit events",
        "Its mean move from the day before, net of its usual move. Where windows overlap the errors are too small.",
        [_line(study["offsets"], path.tolist(), "mean", BLUE), *traces],
        "quoted days from the event",
        "%",
    )
