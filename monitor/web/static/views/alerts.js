// Every alert of every book, and the limits of the chosen one.

import { get } from "../core/api.js";
import { choice } from "../core/controls.js";
import { empty, h } from "../core/dom.js";
import * as format from "../core/format.js";
import { live } from "../core/live.js";
import { panel } from "../core/panel.js";
import { filters, pager } from "../core/table.js";
import { acknowledgement, AS_RAISED, byUrgency, severityBadge, showHistory } from "../parts/alerts.js";
import { limitsPanel } from "../parts/limits.js";

const STATUSES = { open: "Open", unacknowledged: "Unacknowledged", resolved: "Resolved", all: "All" };
const chosen = { status: "open" };

function item(alert, again) {
  const place = alert.book ? `Book ${alert.book}` : `Market ${alert.market}`;
  const times = `opened ${format.time(alert.opened_at)}${alert.resolved_at ? `, resolved ${format.time(alert.resolved_at)}` : ""}`;
  return h(
    "li.alert",
    { class: !alert.resolved_at && alert.severity, "data-key": alert.id },
    h("p", null, alert.message),
    h(
      "div.row.note",
      null,
      h(
        "span",
        null,
        severityBadge(alert),
        ` ${format.words(alert.kind)} · ${place} · ${times} · `,
        h("button.plain", { type: "button", onclick: () => showHistory(alert) }, "History"),
      ),
      acknowledgement(alert, again),
    ),
  );
}

export function alerts(scope) {
  const page = { offset: 0, limit: 50 };
  const list = panel({
    title: "Alerts in all books",
    span: scope.book == null ? 12 : 8,
    controls: filters(page, choice("Status", chosen, "status", STATUSES)),
    load: () => get("alerts", { ...chosen, ...page }),
    asOf: () => live.status.markets[scope.market].as_of,
    remark: () => AS_RAISED,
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
  return scope.book == null ? [list] : [list, limitsPanel(scope, 4)];
}
