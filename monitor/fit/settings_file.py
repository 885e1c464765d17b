"""A fit as a settings file, with each table's estimates, findings and warnings as comments above it."""

import textwrap
from collections.abc import Iterator

import tomli_w

from filters.base import PlainData
from filters.estimation.likelihood import Estimate
from filters.fitters.base import FittedTable
from monitor.fit.fitting import FittedSettings
from monitor.readers.account import printable

WIDTH = 110
HEADING = (
    "Written by `aftershock fit`. The starting values (prior, lambda0, trend and scores) describe priors_as_of. "
    "A monitor that starts on or after that day begins from them; one that replays earlier history does not."
)
ESTIMATE_HEADERS = ["Parameter", "Estimate", "Standard error", "95% interval"]


def settings_file(fitted: FittedSettings) -> str:
    """Give the text of the TOML file that `aftershock fit` writes."""
    document = fitted.document
    sections = {f"models.{name}": {"models": {name: table}} for name, table in document["models"].items()}
    rest = {key: value for key, value in document.items() if key != "models"}
    sections |= {key: {key: rest.pop(key)} for key in fitted.tables if key in rest}
    # Keys without a table must come first, and so everything that was only passed through does.
    blocks = [_comment([HEADING]) + tomli_w.dumps(rest)]
    for place, table in fitted.tables.items():
        blocks.append(_comments(place, table) + (_section(place, sections[place]) if place in sections else ""))
    return "\n".join(blocks)


def estimate_rows(estimate: Estimate) -> Iterator[list[str]]:
    """Give a row of text for each parameter, under `ESTIMATE_HEADERS`."""
    for name, value in estimate.values.items():
        error = estimate.errors[name]
        low, high = estimate.interval(name)
        yield [name, f"{value:.4g}", *(("", "") if error is None else (f"{error:.2g}", f"{low:.3g} to {high:.3g}"))]


def _section(place: str, document: PlainData) -> str:
    text = tomli_w.dumps(document)
    return text if text.startswith(f"[{place}]") else f"[{place}]\n{text}"


def _comments(place: str, table: FittedTable) -> str:
    text = _comment([f"--- {place} ---", *(f"WARNING: {warning}" for warning in table.all_warnings), *table.notes])
    for row in [ESTIMATE_HEADERS, *estimate_rows(table.estimate)] if table.estimate else ():
        text += f"#   {printable(row[0]):<20}{row[1]:>12}{row[2]:>16}   {row[3]}".rstrip() + "\n"
    return text


def _comment(sentences: list[str]) -> str:
    return "".join(f"# {line}\n" for sentence in sentences for line in textwrap.wrap(printable(sentence), WIDTH))
