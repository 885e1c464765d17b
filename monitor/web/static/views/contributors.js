// Where the book's risk sits, and how a default in one sector reaches the others.

import { get } from "../core/api.js";
import { empty, h, note } from "../core/dom.js";
import * as format from "../core/format.js";
import { panel, PHYSICAL, stack } from "../core/panel.js";
import { column, table } from "../core/table.js";
import { groupColumn, groupLabel, nameColumns, optional } from "../parts/columns.js";

const MOST_GROUPS = 12;
const STRONG = 0.1; // A rise has the full colour only from here.
const NAMES = 14;
const HEDGES = 6;
const FEW_SECTORS = 10;
const LARGEST = 6;
const ALIKE = 0.25;

function byGroup(scope, by) {
  const { exposure, expectedLoss, contribution, share } = nameColumns(scope);
  const request = ["contributions", { ...scope.inFigure, by, sort: by === "rating" ? "group" : null }];
  return panel({
    title: `ES by ${by}, ${scope.label}`,
    tag: PHYSICAL,
    span: 6,
    load: () => get(...request),
    csv: () => request,
    render: ({ rows }) =>
      rows.length
        ? table(
            `ES by ${by}`,
            [
              groupColumn(by),
              column.number("names", "Names", format.count, { optional: true }),
              exposure,
              optional(expectedLoss),
              contribution,
              share,
              column.bar("es_contribution"),
            ],
            by === "rating" ? rows : withRest(rows),
          )
        : empty("The book has no living name."),
  });
}

function withRest(rows) {
  if (rows.length <= MOST_GROUPS + 1) return rows;
  const rest = rows.slice(MOST_GROUPS);
  const sums = Object.keys(rows[0]).map((key) => [key, format.sum(rest.map((row) => row[key]))]);
  return [...rows.slice(0, MOST_GROUPS), { ...Object.fromEntries(sums), group: `${rest.length} others` }];
}

/** A book without hedges has none, and the panel is then hidden. */
function hedges(scope) {
  const { name, exposure, pd, contribution, share } = nameColumns(scope);
  const request = ["names", { ...scope.inFigure, descending: false }];
  return panel({
    title: `Hedges that lower ES most, ${scope.label}`,
    tag: PHYSICAL,
    load: () => get("names", { ...request[1], limit: HEDGES }),
    csv: () => request,
    render(found) {
      const rows = found.rows.filter((row) => row.es_contribution < 0);
      return rows.length ? table("Hedges", [name, optional(exposure), optional(pd), contribution, share], rows) : null;
    },
  });
}

function byName(scope) {
  const { name, exposure, pd, contribution, share } = nameColumns(scope);
  return panel({
    title: `ES by name, ${scope.label}`,
    tag: PHYSICAL,
    span: 6,
    load: () => get("names", { ...scope.inFigure, limit: NAMES }),
    csv: () => ["names", scope.inFigure],
    render: ({ rows }) =>
      rows.length
        ? table("ES by name", [name, optional(exposure), pd, contribution, share, column.bar("es_contribution")], rows)
        : empty("The book has no living name."),
  });
}

/** Neither figure follows quotes or the cycle. */
function throughTheCycle(scope) {
  const { name, rating, exposure, ttcContribution, capital } = nameColumns(scope);
  const request = ["names", { ...scope.inFigure, sort: "irb_capital" }];
  const columns = [name, rating, optional(exposure), ttcContribution, capital];
  return panel({
    title: `Through the cycle, by name, ${scope.label}`,
    load: () => get("names", { ...request[1], limit: LARGEST }),
    csv: () => request,
    render: ({ rows }) => (rows.length ? table("Through the cycle", columns, rows) : null),
  });
}

function heatMap(rows) {
  const sources = [...Map.groupBy(rows, (row) => row.default_in)];
  const rises = rows.map((row) => row.hazard_rise);
  const [least, most] = [Math.min(...rises), Math.max(...rises)];
  const cell = (row) =>
    h(
      "td",
      {
        style: { "--heat": `${Math.round((45 * Math.max(row.hazard_rise, 0)) / Math.max(most, STRONG))}%` },
        title: `If ${row.name} defaults: ${format.money(row.loss_rate_change, true)} of expected loss a year`,
      },
      row.hazard_rise ? format.percent(row.hazard_rise, most < STRONG ? 1 : 0, true) : format.NOTHING,
    );
  const heading = (sector, scope) => h("th", { scope, title: sector }, h("span", null, groupLabel(sector)));
  return [
    h(
      "div.scroll",
      { tabindex: 0, role: "group", "aria-label": "Sector contagion" },
      h(
        "table.heat",
        { class: sources.length > FEW_SECTORS && "many", style: { "--columns": sources.length } },
        h(
          "thead",
          null,
          h(
            "tr",
            null,
            h("th", { scope: "col" }, "Default in"),
            sources.map(([sector]) => heading(sector, "col")),
          ),
        ),
        h(
          "tbody",
          null,
          sources.map(([sector, cells]) => h("tr", null, heading(sector, "row"), cells.map(cell))),
        ),
      ),
    ),
    note(
      "The rise in each column's hazards, by contagion and learning, if a typical name of the row's sector defaults now.",
      sources.length > 1 &&
        most - least <= ALIKE * most &&
        " These models treat sectors alike; [sectors] in the settings tells them apart.",
    ),
  ];
}

const contagion = (scope) =>
  panel({
    title: "Sector contagion",
    tag: PHYSICAL,
    rest: 5000,
    load: () => get("contagion", scope.inBook),
    csv: () => ["contagion", scope.inBook],
    render: ({ rows }) => (rows.length ? heatMap(rows) : empty("The book has no name at risk.")),
  });

export const contributors = (scope) => [
  stack(6, byName(scope), hedges(scope), throughTheCycle(scope)),
  stack(6, byGroup(scope, "sector"), byGroup(scope, "rating")),
  contagion(scope),
];
