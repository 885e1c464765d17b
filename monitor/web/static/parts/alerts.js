// Alerts: listing the open ones, acknowledging one, and its history.

import { askForToken, forget, fresh, get, post } from "../core/api.js";
import { bound, dialog, field } from "../core/controls.js";
import { badge, empty, h } from "../core/dom.js";
import * as format from "../core/format.js";
import { live } from "../core/live.js";
import { panel } from "../core/panel.js";
import { href } from "../core/route.js";

const AUTHOR = "aftershock.author";
const MOST_OPEN = 1000;
const URGENCY = { breach: 0, warning: 1, info: 2 };

export const openAlerts = async () => (await get("alerts", { limit: MOST_OPEN })).rows;

/** First what nobody has seen, then the gravest, then limits. */
export function byUrgency(one, other) {
  const rank = (alert) => 6 * Boolean(alert.acknowledged_at) + 2 * URGENCY[alert.severity] + (alert.kind !== "limit");
  return rank(one) - rank(other);
}

export const AS_RAISED = "An alert's figures are from when it reached its severity.";
export const severityBadge = (alert) => badge(alert.severity, format.words(alert.severity));

export function acknowledgement(alert, again) {
  if (alert.acknowledged_at) {
    return h("span.soft", null, "Acknowledged", alert.acknowledged_by && ` by ${alert.acknowledged_by}`);
  }
  const onclick = async () => (await acknowledge(alert)) && again();
  return (
    !alert.resolved_at && h("button", { type: "button", "aria-description": alert.message, onclick }, "Acknowledge")
  );
}

function acknowledge(alert) {
  const body = { by: localStorage.getItem(AUTHOR) ?? "", note: "" };
  const send = () => post(`alerts/${alert.id}/acknowledge`, null, body);
  async function submit() {
    await send().catch(async (error) => {
      if (![401, 403].includes(error.status) || !(await askForToken("write"))) throw error;
      await send();
    });
    localStorage.setItem(AUTHOR, body.by);
    forget();
  }
  return dialog(
    "Acknowledge this alert",
    [
      h("p", null, severityBadge(alert), " ", alert.message),
      field("Your name", bound("input", body, "by", { maxlength: 200 })),
      field("Note", bound("input", body, "note", { maxlength: 1000 })),
    ],
    { action: "Acknowledge", submit },
  );
}

export async function showHistory(alert) {
  const entry = (one) =>
    h(
      "li",
      null,
      h(
        "div.row",
        null,
        h("strong", null, format.words(one.change), one.author && ` by ${one.author}`),
        h("span.soft.number", null, format.time(one.as_of ?? one.created_at)),
      ),
      one.message,
    );
  const content = await fresh(`alerts/${alert.id}`).then(
    ({ history }) => h("ul.list", null, history.map(entry)),
    (error) => h("p.error", null, error.message),
  );
  dialog("The alert's history", content);
}

/** An alert's message keeps the figures that raised it. */
function useNow({ book, subject }, limits) {
  const limit = book && limits.find((row) => [row.limit, `${row.limit}: ${row.of}`].includes(subject));
  return limit && `; now at ${format.percent(limit.use, 0)}`;
}

/** Those of the book and of its whole market. */
export const openAlertsPanel = (scope, span, most) =>
  panel({
    title: "Open alerts",
    span,
    controls: h("a", { href: href("alerts") }, "All books"),
    load: () => Promise.all([openAlerts(), get("limits", { book: scope.book })]),
    remark: ([all]) => all.length > 0 && `${format.count(all.length)} open in all`,
    asOf: () => live.status.markets[scope.market].as_of,
    render([all, limits], again) {
      const own = all.filter((alert) => alert.market === scope.market && [scope.book, ""].includes(alert.book));
      const shown = own.sort(byUrgency).slice(0, most);
      const item = (alert) =>
        h(
          "li.alert",
          { class: alert.severity, "data-key": alert.id },
          h("p", { title: AS_RAISED }, alert.message),
          h(
            "div.row.note",
            null,
            h("span", null, severityBadge(alert), ` since ${format.time(alert.opened_at)}`, useNow(alert, limits.rows)),
            acknowledgement(alert, again),
          ),
        );
      return shown.length ? h("ul.list", null, shown.map(item)) : empty("No alert is open for this book.");
    },
  });
