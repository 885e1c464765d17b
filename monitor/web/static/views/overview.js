// A book's first screen: what changed, why, who is next, and whether a limit broke.

import { get, getIfAny } from "../core/api.js";
import { choice } from "../core/controls.js";
import { badge, empty } from "../core/dom.js";
import { panel } from "../core/panel.js";
import { lastDays } from "../core/route.js";
import { table } from "../core/table.js";
import { openAlertsPanel } from "../parts/alerts.js";
import { nameColumns, optional } from "../parts/columns.js";
import { explained } from "../parts/explanation.js";
import { historyPanel } from "../parts/history.js";
import { keyFigures } from "../parts/key-figures.js";
import { limitsPanel } from "../parts/limits.js";
import { scenariosPanel } from "../parts/scenarios.js";

const PERIODS = { last: "Last move", day: "Day", week: "Week", month: "Month" };
const DAYS = { week: 7, month: 30 };
const NEXT = { likely: "Likeliest", change: "Widening", level: "Wide of peers" };
const ROWS = 8;
const chosen = { period: "last", measure: "var", next: "likely" };

async function explanationOf(scope) {
  const { book, as_of: until } = scope;
  const [period, published] = await Promise.all([
    getIfAny("explanation", { book, ...lastDays(scope, DAYS[chosen.period]) }),
    get("snapshots", { book, until, limit: 1 }),
  ]);
  const moves =
    chosen.period === "last" && period && (await get("explanations", { book, limit: 1, before: period.snapshot + 1 }));
  return { explanation: moves ? moves.rows[0] : period, isBehind: period?.snapshot < published.rows[0]?.snapshot };
}

const whatChanged = (scope) =>
  panel({
    title: "What changed, and why",
    span: 5,
    controls: [
      choice("Period", chosen, "period", PERIODS),
      choice("Measure", chosen, "measure", { var: "VaR", es: "ES" }),
    ],
    load: () => explanationOf(scope),
    asOf: ({ explanation }) => explanation?.as_of,
    remark: ({ isBehind }) => isBehind && badge("info", "Explaining newer figures"),
    render: ({ explanation }) =>
      explanation ? explained(explanation, chosen.measure, scope) : empty("Nothing has changed yet."),
  });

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
  whatChanged(scope),
  whoIsNext(scope),
  limitsPanel(scope, 3, 4),
  historyPanel(scope, 8, 220),
  openAlertsPanel(scope, 4, 3, scope.book),
  scenariosPanel(scope),
];
