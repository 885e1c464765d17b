// The opening page: every total and book in one table, and what needs attention anywhere.

import { get, save } from "../core/api.js";
import { dialog } from "../core/controls.js";
import { badge, h } from "../core/dom.js";
import * as format from "../core/format.js";
import { live } from "../core/live.js";
import { panel } from "../core/panel.js";
import { bookLink, href, marketTime, nameLink } from "../core/route.js";
import { column, pager, table } from "../core/table.js";
import { openAlertsPanel } from "../parts/alerts.js";
import { noPositions } from "../parts/columns.js";
import { scenariosPanel } from "../parts/scenarios.js";

const ALERTS_SHOWN = 6;

const book = (row) => h("span.indented", { style: { "--depth": row.depth } }, bookLink(row.book));

function limitUse(row) {
  if (row.limit == null) return format.NOTHING;
  const status = row.limit_status;
  const text = [
    status !== "ok" && h("span.optional", null, `${format.words(status)} · `),
    format.percent(row.limit_use, 0),
  ];
  return h("a", { href: href("alerts", { book: row.book }), title: format.capital(row.limit) }, badge(status, text));
}

const alerts = (row) =>
  row.alerts ? h("a", { href: href("alerts", { book: row.book }) }, format.count(row.alerts)) : format.NOTHING;

const columns = (scope) => [
  { key: "book", label: "Book", cell: book },
  column.money("exposure", "Net exposure", { optional: true }),
  column.money("var", `Default VaR, ${scope.label}`, { like: ["var", "es"] }),
  column.money("es", `Default ES, ${scope.label}`, { like: ["var", "es"], optional: true }),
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
      await save(`morning-report-${day}.${kind}`, "morning-report", { ...scope.inMarket, format: kind }).catch(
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
    load: () => get("books", { ...scope.inFirm, ...page }),
    asOf: ({ rows }) => rows[0]?.as_of,
    csv: () => ["books", scope.inFirm],
    render: (found, again) => [
      found.rows.length
        ? table("Books", columns(scope), found.rows, { mark: (row) => row.is_total && "total" })
        : noPositions(),
      pager(page, found, again),
    ],
  });
  return [books, openAlertsPanel(scope, 12, ALERTS_SHOWN), scope.book != null && scenariosPanel(scope)];
}
