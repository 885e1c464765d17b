"""The report as tables for a terminal."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from monitor.domain.money import format_money
from monitor.engine.report import Document
from monitor.readers.account import printable

TOP_SECTORS = 3
TOP_NAMES = 10


def plain(text: str) -> Text:
    """Users' text, with no markup read in it."""
    return Text(printable(text))


def table(title: str, headers: list[str], rows: Iterable[list[str]], text_columns: int = 1) -> Table:
    """The first columns hold text, and the rest numbers."""
    made = Table(title=plain(title), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False, min_width=len(title))
    for place, header in enumerate(headers):
        made.add_column(plain(header), justify="left" if place < text_columns else "right", overflow="fold")
    for row in rows:
        made.add_row(*map(plain, row))
    return made


def percent(level: str) -> str:
    return f"{float(level) * 100:.10g}%"


def wide_console() -> Console:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = max(console.width, 160)
    return console


def print_report(report: Document) -> None:
    console = wide_console()
    events = ", ".join(f"{count:,} {outcome}" for outcome, count in report["events"].items())
    console.print(plain(f"As of {report['as_of']}. Events: {events}. Defaults: {report['defaults']:,}."), "")
    models = (
        [name, _beliefs(model), f"{model['weight']:.1%}", f"{model['factor']:.3f}"]
        for name, model in report["models"].items()
    )
    console.print(table("Models", ["Model", "Beliefs", "Weight", "Factor"], models, text_columns=2))
    ranked = sorted(report["sectors"].items(), key=lambda entry: -entry[1]["factor"])[:TOP_SECTORS]
    if ranked:
        factors = ", ".join(f"{sector} {one['factor']:.2f}" for sector, one in ranked)
        console.print(plain(f"Highest sector factors: {factors}."), "")
    for name, book in report["books"].items():
        console.print(_risk_table(name, book))
        if "spread_risk" in book:
            console.print(_spread_table(book["spread_risk"]))
        if book.get("names"):
            console.print(_names_table(book))


def _beliefs(model: Document) -> str:
    likeliest = sorted(model.get("beliefs", {}).items(), key=lambda belief: -belief[1])[:3]
    parts = [f"{state} {probability:.1%}" for state, probability in likeliest]
    if "intensity" in model:
        parts.append(f"{model['intensity']:.3g} default days a year")
    return ", ".join([*parts, "explosive"] if model.get("explosive") else parts)


def _risk_table(name: str, book: Document) -> Table:
    rows = (
        [horizon, format_money(risk["expected_loss"]), *_tail_cells(risk).values()]
        for horizon, risk in book["horizons"].items()
    )
    title = (
        f"Book {name}: exposure {format_money(book['exposure'])}, realised loss {format_money(book['realized_loss'])}"
    )
    made = table(title, ["Horizon", "Expected loss", *_tail_cells(next(iter(book["horizons"].values())))], rows)
    horizon = _main_horizon(book)
    by_level = book["horizons"][horizon]["ttc_var"]
    ttc_var = ", ".join(f"{format_money(var)} at {percent(level)}" for level, var in by_level.items())
    made.caption = f"{horizon} VaR through the cycle: {ttc_var}. IRB capital: {format_money(book['irb_capital'])}"
    made.caption_justify = "left"
    return made


def _main_horizon(book: Document) -> str:
    return "1y" if "1y" in book["horizons"] else str(next(reversed(book["horizons"])))


def _spread_table(risk: Document) -> Table:
    cells = {horizon: _tail_cells(tail) for horizon, tail in risk["horizons"].items()}
    value, pnl, cs01 = (format_money(risk[key]) for key in ("value", "pnl", "cs01"))
    rows = ([horizon, *row.values()] for horizon, row in cells.items())
    made = table(
        f"Spread risk: value {value}, today's P&L {pnl}, CS01 {cs01}", ["Horizon", *next(iter(cells.values()))], rows
    )
    made.caption = "Of exposure: " + ", ".join(f"{share:.0%} {kind}" for kind, share in risk["coverage"].items())
    made.caption_justify = "left"
    return made


def _tail_cells(risk: Document) -> dict[str, str]:
    """One horizon's VaR and ES at each level, by their headers."""
    return {
        f"{title} {percent(level)}": format_money(risk[measure][level])
        for level in risk["var"]
        for measure, title in (("var", "VaR"), ("es", "ES"))
    }


def _names_table(book: Document) -> Table:
    horizon = _main_horizon(book)
    level = next(iter(book["horizons"][horizon]["es"]))
    ranked = sorted(
        book["names"].items(),
        key=lambda entry: (-entry[1]["es_contribution"][horizon][level], -abs(entry[1]["exposure"])),
    )
    rows = (
        [
            name,
            format_money(one["exposure"]),
            f"{one['pd'][horizon]:.2%}",
            format_money(one["es_contribution"][horizon][level]),
        ]
        for name, one in ranked[:TOP_NAMES]
    )
    headers = ["Name", "Exposure", "Physical PD", "ES contribution"]
    return table(f"Largest contributions to {horizon} ES {percent(level)}", headers, rows)
