// Alerts: listing the open ones, acknowledging one, and its history.

import { forget, fresh, get, post, writing } from "../core/api.js";
import { bound, dialog, field } from "../core/controls.js";
import { badge, empty, h, prose } from "../core/dom.js";
import * as format from "../core/format.js";
import { live } from "../core/live.js";
import { panel } from "../core/panel.js";
import { bookLink, href } from "../core/route.js";

const AUTHOR = "aftershock.author";
const MOST_OPEN = 1000;
const URGENCY = { breach: 0, warning: 1, info: 2 };

export const openAlerts = async () => (await get("alerts", { limit: MOST_OPEN })).rows;

/** The gravest first, so that an acknowledged breach stays above any warning; then the unseen, then limits. */
export function byUrgency(one, other) {
  const rank = (alert) => 4 * URGENCY[alert.severity] + 2 * Boolean(alert.acknowledged_at) + (alert.kind !== "limit");
  return rank(one) - rank(other);
}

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
  async function submit() {
    await writing(() => post(`alerts/${alert.id}/acknowledge`, null, body));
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
      prose(one.message),
    );
  const content = await fresh(`alerts/${alert.id}`).then(
    ({ history }) => h("ul.list", null, history.map(entry)),
    (error) => h("p.error", null, error.message),
  );
  dialog("The alert's history", content);
}

/** The alert's message, with the time of its figure if the market has moved on since. */
export function message({ message: text, as_of: time, market, resolved_at: resolved }) {
  const isOld = !resolved && time && format.time(time) < format.time(live.status.markets[market]?.as_of);
  return h(
    "p",
    null,
    prose(format.capital(text)),
    isOld && h("span.soft", null, prose(` (as of ${format.time(time)})`)),
  );
}

/** The open alerts of a `book` and of its whole market, or without one, all of them. */
export const openAlertsPanel = (scope, span, most, book) =>
  panel({
    title: "Open alerts",
    span,
    controls: h("a", { href: href("alerts") }, "All alerts"),
    load: openAlerts,
    remark: (all) => all.length > 0 && `${format.count(all.length)} open in all`,
    asOf: () => live.status.markets[scope.market].as_of,
    render(all, again) {
      const own = all.filter((alert) => !book || (alert.market === scope.market && [book, ""].includes(alert.book)));
      const shown = own.sort(byUrgency).slice(0, most);
      const item = (alert) =>
        h(
          "li.alert",
          { class: alert.severity, "data-key": alert.id },
          message(alert),
          h(
            "div.row.note",
            null,
            h(
              "span",
              null,
              severityBadge(alert),
              prose(` opened ${format.time(alert.opened_at)}`),
              !book && alert.book && [" in ", bookLink(alert.book)],
            ),
            acknowledgement(alert, again),
          ),
        );
      return shown.length
        ? h("ul.list", null, shown.map(item))
        : empty(`No alert is open${book ? " for this book" : ""}.`);
    },
  });
