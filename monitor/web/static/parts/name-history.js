// A name's spread, PD and rating over time.

import { get } from "../core/api.js";
import { chart, line } from "../core/chart.js";
import { empty } from "../core/dom.js";
import * as format from "../core/format.js";
import { panel } from "../core/panel.js";
import { column, table } from "../core/table.js";

const DAYS = { type: "date", hoverformat: "%Y-%m-%d" };

function series(name, rows, key, colour, shape) {
  const known = rows.filter((row) => row[key] != null);
  const [days, values] = [known.map((row) => row.day), known.map((row) => row[key])];
  return line(name, days, values, colour, { mode: known.length > 1 ? "lines" : "markers", line: { shape } });
}

function spreads(rows) {
  if (rows.filter((row) => row.spread_bp != null).length < 2) return empty("It has not been quoted on two days yet.");
  return chart("The spread over time. The CSV has the figures.", 190, (colours) => ({
    data: [series("Spread, nearest to 5y", rows, "spread_bp", colours.accent, "linear")],
    layout: { xaxis: DAYS, yaxis: { ticksuffix: " bp", hoverformat: ",.0f" } },
  }));
}

function pds(rows) {
  if (rows.length < 2) return empty("It has no history yet.");
  return chart("The one-year PD over time. The CSV has the figures.", 190, (colours) => ({
    data: [
      series("From portfolio or rating", rows, "own_pd", colours.soft, "hv"),
      series("From quotes", rows, "quoted_pd", colours.accent, "linear"),
    ],
    layout: { xaxis: DAYS, yaxis: { tickformat: ".3~%", hoverformat: ".3%" } },
  }));
}

function ratings(rows) {
  const changes = rows.filter((row, place) => row.rating !== (rows[place - 1]?.rating ?? ""));
  const columns = [
    { key: "day", label: "From", kind: "date", cell: (row) => (row === rows[0] ? "At first" : row.day) },
    column.text("rating", "Rating"),
    column.number("own_pd", "1y PD", format.chance),
  ];
  return changes.length ? table("Ratings", columns, changes.reverse(), { tall: true }) : empty("It has had no rating.");
}

export function historyPanels(scope) {
  const request = ["name-history", { ...scope.inMarket, name: scope.name ?? "" }];
  return Object.entries({ "Spread history": spreads, "1y PD history": pds, "Rating history": ratings }).map(
    ([title, render]) =>
      panel({
        title,
        span: 4,
        rest: 2000,
        load: () => get(...request),
        csv: () => request,
        render: ({ rows }) => render(rows.toReversed()),
      }),
  );
}
