// A book's first screen: what changed, why, who is next, and whether a limit broke.

import { get } from "../core/api.js";
import { choice } from "../core/controls.js";
import { empty } from "../core/dom.js";
import { panel } from "../core/panel.js";
import { table } from "../core/table.js";
import { openAlertsPanel } from "../parts/alerts.js";
import { nameColumns, optional } from "../parts/columns.js";
import { historyPanel } from "../parts/history.js";
import { keyFigures } from "../parts/key-figures.js";
import { limitsPanel } from "../parts/limits.js";
import { scenariosPanel } from "../parts/scenarios.js";
import { whatChanged } from "../parts/what-changed.js";

const NEXT = { likely: "Likeliest", change: "Widening", level: "Wide of peers" };
const ROWS = 8;
const chosen = { period: "last", measure: "var", next: "likely" };

function whoIsNext(scope) {
  const { name, pd, lossOnDefault, spread, timesUsual, timesPeers } = nameColumns(scope);
  const columns = { likely: [pd, optional(spread)], change: [timesUsual, spread], level: [timesPeers, spread] };
  const request = () =>
    chosen.next === "likely"
      ? ["names", { ...scope.inFigure, sort: "pd" }]
      : ["watchlist", { ...scope.inFigure, by: chosen.next }];
  return panel({
    title: "Who is next",
    span: 4,
    controls: choice("Ranking", chosen, "next", NEXT),
    load: () => get(request()[0], { ...request()[1], limit: ROWS }),
    csv: request,
    render: ({ rows }) =>
      rows.length
        ? table("Who is next", [name, ...columns[chosen.next], lossOnDefault], rows)
        : empty(chosen.next === "likely" ? "The book has no living name." : "No quoted name stands out."),
  });
}

export const overview = (scope) => [
  keyFigures(scope),
  whatChanged(scope, chosen, { var: "VaR", es: "ES" }),
  whoIsNext(scope),
  limitsPanel(scope, 3, 4),
  historyPanel(scope, 8, 220),
  openAlertsPanel(scope, 4, 3, scope.book),
  scenariosPanel(scope),
];
