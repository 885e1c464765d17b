// What moves in spreads have cost a book today, and what they could cost.

import { get } from "../core/api.js";
import { choice } from "../core/controls.js";
import { empty, h, note } from "../core/dom.js";
import * as format from "../core/format.js";
import { live } from "../core/live.js";
import { panel } from "../core/panel.js";
import { choose } from "../core/route.js";
import { column, pager, sortingOf, table } from "../core/table.js";
import { groupColumn, nameColumns, optional, spare } from "../parts/columns.js";
import { whatChanged } from "../parts/what-changed.js";
import { coverage, spreadFigures } from "../parts/spread-figures.js";

const PNL_CAUSES = {
  market: "The whole market",
  sector: "Sectors, beyond that",
  name: "Names' own moves",
  defaults: "Defaults and contagion",
};
const NOTHING_TO_VALUE =
  "This book has nothing to value. Spread risk needs bonds or CDS with a coupon and a maturity, or a spread duration.";
const order = { sort: "spread_es_contribution", descending: true };
const grouping = { by: "sector" };
const explaining = { period: "day", measure: "spread_var" };

/** A panel that is hidden for a book with nothing to value. `render` takes the book's spread risk and `more()`'s answer. */
function valued(scope, { more, render, ...options }) {
  return panel({
    ...options,
    async load() {
      const { spread_risk: risk, as_of } = await get("book", scope.inBook);
      return { risk, as_of, found: risk && (await more?.()) };
    },
    render: ({ risk, found }, again) => (risk ? render(risk, found, again) : null),
  });
}

function summary(scope) {
  const picked = { horizon: scope.spreadHorizon };
  const horizons = Object.fromEntries(live.status.spread_horizons.map((one) => [one, one]));
  return panel({
    title: `Spread risk of ${scope.book}`,
    controls: h(
      "span",
      { oninput: () => choose({ spread_horizon: picked.horizon }) },
      choice("Trading days", picked, "horizon", horizons),
    ),
    load: () => Promise.all([get("book", scope.inBook), get("limits", scope.inBook)]),
    asOf: ([book]) => book.as_of,
    render: ([{ spread_risk: risk }, limits]) =>
      risk
        ? [h("dl.figures", null, Object.values(spreadFigures(risk, limits.rows, scope))), coverage(risk)]
        : empty(NOTHING_TO_VALUE),
  });
}

const pnlByCause = (scope) =>
  valued(scope, {
    title: "P&L today, by cause",
    span: 4,
    render(risk) {
      const rows = Object.entries(PNL_CAUSES).map(([key, cause]) => ({ cause, pnl: risk.pnl_by_cause[key] }));
      const columns = [{ key: "cause", label: "Cause", cell: (row) => row.cause }, column.gain("pnl", "P&L")];
      const mark = (row) => row.cause === "All" && "total";
      return [
        table("P&L by cause", columns, [...rows, { cause: "All", pnl: risk.pnl }], { mark }),
        note("Since 00:00 UTC. Interest and the passing of time are left out."),
      ];
    },
  });

const cs01ByTenor = (scope) =>
  valued(scope, {
    title: "CS01 by tenor",
    span: 3,
    render(risk) {
      const rows = Object.entries(risk.cs01_by_tenor).map(([tenor, cs01]) => ({ tenor, cs01 }));
      const bar = { ...column.bar("cs01"), optional: false };
      return table("CS01 by tenor", [column.text("tenor", "Tenor"), bar, column.money("cs01", "CS01")], rows);
    },
  });

function byName(scope) {
  const c = nameColumns(scope);
  const page = { offset: 0, limit: 15 };
  const columns = [
    c.name,
    c.rating,
    spare(c.exposure),
    spare(c.value),
    optional(c.valuedAt),
    c.pnl,
    c.cs01,
    optional(c.jump),
    spare(c.contagionLoss),
    c.spreadContribution,
  ];
  return valued(scope, {
    title: `Spread risk by name, ${scope.spreadLabel}`,
    more: () => get("names", { ...scope.inFigure, ...order, ...page }),
    csv: () => ["names", { ...scope.inFigure, ...order }],
    render: (risk, found, again) => [
      table("Spread risk by name", columns, found.rows, { sorting: sortingOf(order, page, again) }),
      pager(page, found, again),
    ],
  });
}

function byGroup(scope) {
  const c = nameColumns(scope);
  const request = () => ["contributions", { ...scope.inFigure, ...grouping, sort: "group" }];
  const largestFirst = (one, other) => other.spread_es_contribution - one.spread_es_contribution;
  return valued(scope, {
    title: `Spread risk by sector and rating, ${scope.spreadLabel}`,
    controls: choice("Group", grouping, "by", { sector: "Sector", rating: "Rating" }),
    more: () => get(...request()),
    csv: request,
    render: (risk, { rows }) =>
      table(
        "Spread risk by group",
        [
          groupColumn(grouping.by),
          optional(c.exposure),
          optional(c.value),
          c.pnl,
          c.cs01,
          c.spreadContribution,
          column.bar("spread_es_contribution"),
        ],
        grouping.by === "rating" ? rows : rows.toSorted(largestFirst),
      ),
  });
}

export const spreads = (scope) => [
  summary(scope),
  pnlByCause(scope),
  cs01ByTenor(scope),
  whatChanged(scope, explaining, { spread_var: "VaR", cs01: "CS01" }),
  byName(scope),
  byGroup(scope),
];
