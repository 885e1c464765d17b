"""A fit as a settings file, with each table's estimates, findings and warnings as comments above it."""

import textwrap
from collections.abc import Iterator

import tomli_w

from filters.base import PlainData
from filters.estimation.likelihood import Estimate
from filters.fitters.base import FittedTable
from monitor.fit.fitting import Fitted
from monitor.readers.account import printable

WIDTH = 110
HEADING = (
    "Written by `aftershock fit`. The starting values (prior, lambda0, trend and scores) describe priors_as_of. "
    "A monitor that starts on or after that day begins from them; one that replays earlier history does not."
)
ESTIMATE_HEADERS = ["Parameter", "Estimate", "Standard error", "95% interval"]


def settings_file(fitted: Fitted) -> str:
    document = fitted.document
    tables = {f"models.{name}": {"models": {name: table}} for name, table in document["models"].items()}
    rest = {key: value for key, value in document.items() if key != "models"}
    tables |= {key: {key: rest.pop(key)} for key in fitted.parts if key in rest}
    # Keys without a table must come first, and so everything that was only passed through does.
    blocks = [_comment([HEADING]) + tomli_w.dumps(rest)]
    for place, part in fitted.parts.items():
        blocks.append(_comments(place, part) + (_table(place, tables[place]) if place in tables else ""))
    return "\n".join(blocks)


def estimate_rows(estimate: Estimate) -> Iterator[list[str]]:
    for name, value in estimate.values.items():
        error = estimate.errors[name]
        (low, high) = estimate.interval(name)
        yield [name, f"{value:.4g}", *(("", "") if error is None else (f"{error:.2g}", f"{low:.3g} to {high:.3g}"))]


def _table(place: str, document: PlainData) -> str:
    text = tomli_w.dumps(document)
    return text if text.startswith(f"[{place}]") else f"[{place}]\n{text}"


def _comments(place: str, part: FittedTable) -> str:
    text = _comment([f"--- {place} ---", *(f"WARNING: {warning}" for warning in part.all_warnings), *part.notes])
    for row in [ESTIMATE_HEADERS, *estimate_rows(part.estimate)] if part.estimate else ():
        text += f"#   {printable(row[0]):<20}{row[1]:>12}{row[2]:>16}   {row[3]}".rstrip() + "\n"
    return text


def _comment(sentences: list[str]) -> str:
    return "".join(f"# {line}\n" for sentence in sentences for line in textwrap.wrap(printable(sentence), WIDTH))
