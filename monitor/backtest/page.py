"""A backtest as one HTML file that needs nothing else."""

import json
from html import escape

from filters.base import PlainData
from monitor.backtest.plots import Plot, plots
from monitor.backtest.summary import TextTable, headline, input_lines, tables

POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2733; background: #f4f6f8; margin: 0 auto; padding: 24px;
       max-width: 1280px }
h1 { font-size: 24px; margin: 0 0 4px }
h2 { font-size: 16px; margin: 0 0 4px }
main { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 520px), 1fr)); gap: 16px;
       margin: 16px 0 }
section { background: white; border: 1px solid #dde2e8; border-radius: 6px; padding: 14px 16px; overflow-x: auto }
section p { color: #566473; font-size: 13px; margin: 0 }
table { border-collapse: collapse; width: 100%; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: 4px 8px; text-align: right; border-bottom: 1px solid #eceff3 }
th { color: #566473; font-weight: 600 }
.text { text-align: left; white-space: nowrap }
#verdict { margin-top: 12px; overflow-wrap: anywhere }
#verdict p { color: inherit; font-size: 18px; font-weight: 600 }
dl, dd { margin: 0 }
dt { margin-top: 8px; font-weight: 600; color: #8a5a00 }
dt.passed { color: #1f7a4d }
dt.failed { color: #c8372d }
.plot { height: 320px }
ul { margin: 0; padding-left: 20px; font-size: 13px; overflow-wrap: anywhere }
"""
SCRIPT = """
const plots = JSON.parse(document.getElementById("plots").textContent);
document.querySelectorAll(".plot").forEach((place, number) =>
    Plotly.newPlot(place, plots[number].data, plots[number].layout, {responsive: true, displayModeBar: false}));
"""


def backtest_page(document: PlainData) -> str:
    """Give the HTML of a backtest's document, with plotly.js inside it."""
    from plotly.offline import get_plotlyjs

    drawn = list(plots(document))
    plots_data = json.dumps([plot.for_plotly for plot in drawn]).replace("<", "\\u003c")
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<title>Aftershock backtest</title><style>{STYLE}</style></head>
<body><h1>Aftershock backtest</h1>{_verdict(document["verdict"])}
<main>{_list("Inputs", [headline(document), *input_lines(document)])}{_list("Warnings", document["warnings"])}</main>
<main>{"".join(map(_table, tables(document)))}</main>
<main>{"".join(map(_plot, drawn))}</main>
<script type="application/json" id="plots">{plots_data}</script>
<script>{get_plotlyjs()}</script><script>{SCRIPT}</script></body></html>
"""


def _table(table: TextTable) -> str:
    def row(cells: list[str], tag: str) -> str:
        kinds = ["text" if place < table.text_columns else "number" for place in range(len(cells))]
        return "".join(f'<{tag} class="{kind}">{escape(cell)}</{tag}>' for kind, cell in zip(kinds, cells, strict=True))

    body = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in table.rows)
    return f"<section><h2>{escape(table.title)}</h2><table><tr>{row(table.headers, 'th')}</tr>{body}</table></section>"


def _plot(plot: Plot) -> str:
    return f'<section><h2>{escape(plot.title)}</h2><p>{escape(plot.caption)}</p><div class="plot"></div></section>'


def _verdict(verdict: PlainData) -> str:
    findings = "".join(
        f'<dt class="{one["result"].replace(" ", "-")}">{one["result"].capitalize()}: {escape(one["subject"])}</dt>'
        f"<dd>{escape(one['text'])}</dd>"
        for one in verdict["findings"]
    )
    return f'<section id="verdict"><p>{escape(verdict["summary"])}</p><dl>{findings}</dl></section>'


def _list(title: str, lines: list[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f"<section><h2>{title}</h2><ul>{items}</ul></section>" if lines else ""
