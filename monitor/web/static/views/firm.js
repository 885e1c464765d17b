// The opening page: every total and book in one table, and what needs attention anywhere.

import { get, getIfAny, save } from "../core/api.js";
import { dialog } from "../core/controls.js";
import { badge, h } from "../core/dom.js";
import * as format from "../core/format.js";
import { live } from "../core/live.js";
import { panel } from "../core/panel.js";
import { bookLink, href, marketTime, nameLink } from "../core/route.js";
import { column, pager, table } from "../core/table.js";
import { openAlertsPanel } from "../parts/alerts.js";
import { noPositions } from "../parts/columns.js";
import { restsOn } from "../parts/key-figures.js";
import { scenariosPanel } from "../parts/scenarios.js";
import { zoneBadge } from "../parts/spread-figures.js";

const ALERTS_SHOWN = 4;

const book = (row) => h("span.indented", { style: { "--depth": row.depth } }, bookLink(row.book));

function limitUse(row) {
  if (row.limit == null) return format.NOTHING;
  const status = row.limit_status;
  const text = [
    status !== "ok" && h("span.optional", null, `${format.words(status)} · `),
    row.limit_use < 10 ? format.percent(row.limit_use, 0) : ">999%",
  ];
  return h("a", { href: href("alerts", { book: row.book }), title: format.capital(row.limit) }, badge(status, text));
}

const alerts = (row) =>
  row.alerts ? h("a", { href: href("alerts", { book: row.book }) }, format.count(row.alerts)) : format.NOTHING;

const spreadVar = (scope) => ({
  ...column.money("spread_var", "Spread VaR", { measure: scope.spreadLabel }),
  prepare(rows) {
    const write = format.moneyLike(rows.map((row) => row.spread_var));
    const light = (row) => row.var_zone !== "green" && h("span.optional", null, zoneBadge(row.var_zone), " ");
    return (row) =>
      row.spread_var == null
        ? format.NOTHING
        : [light(row), h("a", { href: href("spreads", { book: row.book }) }, write(row.spread_var))];
  },
});

const columns = (scope) => [
  { key: "book", label: "Book", cell: book },
  column.money("exposure", "Net exposure", { optional: true }),
  column.money("var", "Default VaR", { measure: scope.label, like: ["var", "es"] }),
  column.money("es", "Default ES", { measure: scope.label, like: ["var", "es"], spare: true }),
  spreadVar(scope),
  column.gain("pnl", "P&L today"),
  column.money("cs01", "CS01", { spare: true }),
  column.money("realized_loss", "Realised loss", { spare: true }),
  { label: "Limit use", kind: "number", cell: limitUse, help: "Of the limit that is nearest to a breach." },
  { label: "Alerts", kind: "number", cell: alerts, optional: true },
  column.number("fresh_quotes", "On fresh quotes", format.share, { spare: true }),
  {
    label: "Largest ES contributor",
    optional: true,
    cell: (row) => (row.largest_name ? nameLink(row.largest_name, { book: row.book }) : format.NOTHING),
  },
];

function reportButtons(scope) {
  const button = (text, kind) => {
    async function onclick({ target }) {
      target.setAttribute("aria-disabled", "true");
      const day = (marketTime(scope) ?? live.status.now).slice(0, 10);
      await save(`morning-report-${day}.${kind}`, "morning-report", { as_of: scope.as_of, format: kind }).catch(
        (error) => dialog("The report was not made", h("p.error", null, error.message)),
      );
      target.removeAttribute("aria-disabled");
    }
    return h("button", { type: "button", onclick }, text);
  };
  return [button("Morning report", "html"), button("Workbook", "xlsx")];
}

export function firm(scope) {
  const page = { offset: 0, limit: 100 };
  const books = panel({
    title: "The firm at a glance",
    controls: reportButtons(scope),
    rest: 1000,
    load: () =>
      Promise.all([get("books", { ...scope.inFirm, ...page }), scope.book != null && getIfAny("book", scope.inBook)]),
    asOf: ([{ rows }]) => rows[0]?.as_of,
    csv: () => ["books", scope.inFirm],
    render: ([found, chosen], again) => [
      found.rows.length
        ? table("Books", columns(scope), found.rows, { mark: (row) => row.is_total && "total" })
        : noPositions(),
      pager(page, found, again),
      chosen?.living_names > 0 && restsOn(chosen, scope, scope.book),
    ],
  });
  return [books, openAlertsPanel(scope, 12, ALERTS_SHOWN), scope.book != null && scenariosPanel(scope)];
}
