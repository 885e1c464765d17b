// Every alert of every book, the notices that did not get through, and the limits of the chosen one.

import { get } from "../core/api.js";
import { choice } from "../core/controls.js";
import { badge, empty, h, prose } from "../core/dom.js";
import * as format from "../core/format.js";
import { live } from "../core/live.js";
import { panel } from "../core/panel.js";
import { filters, pager } from "../core/table.js";
import { acknowledgement, byUrgency, message, severityBadge, showHistory } from "../parts/alerts.js";
import { limitsPanel } from "../parts/limits.js";

const STATUSES = { open: "Open", unacknowledged: "Unacknowledged", resolved: "Resolved", all: "All" };
const chosen = { status: "open" };

function item(alert, again) {
  const place = alert.book ? `Book ${alert.book}` : `Market ${alert.market}`;
  const times = `opened ${format.time(alert.opened_at)}${alert.resolved_at ? `, resolved ${format.time(alert.resolved_at)}` : ""}`;
  return h(
    "li.alert",
    { class: !alert.resolved_at && alert.severity, "data-key": alert.id },
    message(alert),
    h(
      "div.row.note",
      null,
      h(
        "span",
        null,
        severityBadge(alert),
        prose(` ${format.words(alert.kind)} · ${place} · ${times} · `),
        h("button.plain", { type: "button", onclick: () => showHistory(alert) }, "History"),
      ),
      acknowledgement(alert, again),
    ),
  );
}

/** Hidden while every notice has reached its receiver. */
function undelivered() {
  const page = { offset: 0, limit: 5 };
  const entry = (row) =>
    h(
      "li.alert.breach",
      { "data-key": `${row.receiver} ${row.notice}` },
      h("p", null, prose(format.capital(row.message))),
      h(
        "p.note",
        null,
        row.status === "given_up" ? badge("breach", "Given up") : badge("warning", "Retrying"),
        prose(
          ` To ${row.receiver}, since ${format.time(row.created_at)}, after ${format.plural(row.attempts, "attempt")}: `,
        ),
        row.cause ?? "it waits behind an earlier notice",
      ),
    );
  return panel({
    title: "Notices not delivered",
    load: () => get("undelivered", page),
    csv: () => ["undelivered", {}],
    render: (found, again) =>
      found.total ? [h("ul.list", null, found.rows.map(entry)), pager(page, found, again)] : null,
  });
}

export function alerts(scope) {
  const page = { offset: 0, limit: 50 };
  const list = panel({
    title: "Alerts in all books",
    span: scope.book == null ? 12 : 8,
    controls: filters(page, choice("Status", chosen, "status", STATUSES)),
    load: () => get("alerts", { ...chosen, ...page }),
    asOf: () => live.status.markets[scope.market].as_of,
    csv: () => ["alerts", chosen],
    render(found, again) {
      const rows = found.rows.some((alert) => alert.resolved_at) ? found.rows : found.rows.toSorted(byUrgency);
      const list = rows.length
        ? h(
            "ul.list",
            null,
            rows.map((alert) => item(alert, again)),
          )
        : empty("There are none.");
      return [list, pager(page, found, again)];
    },
  });
  return [undelivered(), list, scope.book != null && limitsPanel(scope, 4)];
}
