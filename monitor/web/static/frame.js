// What surrounds every view: the choice of book and figure, the tabs, and the state of the connection.

import { askForToken } from "./core/api.js";
import { optionsOf } from "./core/controls.js";
import { badge, h, update } from "./core/dom.js";
import * as format from "./core/format.js";
import { live } from "./core/live.js";
import { choose, href } from "./core/route.js";
import { openAlerts } from "./parts/alerts.js";
import { VIEWS } from "./views/index.js";

const LINKS = {
  live: ["ok", "Live"],
  unready: ["warning", "Not ready"],
  locked: ["warning", "Locked"],
  away: ["breach", "Disconnected"],
};
const element = (id) => document.getElementById(id);
let [unacknowledged, announced, past] = [[], null, undefined];

export function showFrame(scope, view) {
  const { markets, horizons, levels, simulated } = live.status;
  const books = Object.entries(markets).flatMap(([market, { books }]) =>
    books.map((book) => [book, Object.keys(markets).length > 1 ? `${book} (${market})` : book]),
  );
  const pick = (label, key, pairs) =>
    h("label", null, label, h("select", { name: key, onchange }, optionsOf(pairs, scope[key])));
  update(element("scope"), [
    pick("Book", "book", books),
    pick(
      "Horizon",
      "horizon",
      horizons.map((one) => [one, one]),
    ),
    pick(
      "Level",
      "level",
      levels.map((one) => [one, format.level(one)]),
    ),
    h(
      "label",
      null,
      "As of",
      h("input", { type: "date", name: "as_of", min: "1900-01-01", max: "9999-12-31", onchange }),
    ),
  ]);
  for (const input of element("scope").querySelectorAll("[name]")) {
    const [isDate, value] = [input.name === "as_of", input.name === "as_of" ? scope.day : scope[input.name]];
    if (!(isDate && input === document.activeElement) && input.value !== (value ?? "")) input.value = value ?? "";
  }
  element("simulated").hidden = !simulated;
  past = scope.day;
  showTabs(scope, view);
  showLink();
}

function onchange({ target }) {
  if (target.checkValidity()) choose({ [target.name]: target.value });
}

function showTabs(scope, view) {
  const tone = unacknowledged.some((alert) => alert.severity === "breach") ? "breach" : "warning";
  const count =
    unacknowledged.length > 0 && badge(tone, [unacknowledged.length, h("span.unseen", null, " unacknowledged")]);
  update(
    element("views"),
    [...VIEWS]
      .filter(([, one]) => !one.under)
      .map(([key, one]) =>
        h(
          "a",
          { href: href(key), "aria-current": (one === view || key === view.under) && "page" },
          one.title,
          key === "alerts" && count,
        ),
      ),
  );
  const marks = unacknowledged.length ? `(${unacknowledged.length}) ` : "";
  document.title = marks + [scope.name ?? view.title, scope.book, "Aftershock"].filter(Boolean).join(" · ");
}

/** Counts the alerts that nobody has acknowledged, in every book, and reads new ones out to a screen reader. */
export async function showAlertCount(scope, view) {
  const hash = location.hash;
  const rows = await openAlerts().catch(() => null);
  if (!rows || hash !== location.hash) return;
  unacknowledged = rows.filter((alert) => !alert.acknowledged_at && alert.severity !== "info");
  const news = announced ? unacknowledged.filter((alert) => !announced.has(alert.id + alert.severity)) : [];
  if (news.length)
    update(
      element("news"),
      news.slice(0, 3).map((alert) => `${alert.severity}: ${alert.message}. `),
    );
  announced = new Set(rows.map((alert) => alert.id + alert.severity));
  showTabs(scope, view);
}

export function showLink() {
  const [tone, text] = live.link === "live" && past ? ["info", "Past"] : LINKS[live.link];
  const message = notice();
  element("link").className = `link ${tone}`;
  update(element("link"), text);
  Object.assign(element("banner"), { className: `banner ${tone}`, hidden: !message });
  update(element("banner"), message);
  document.body.classList.toggle("away", live.link === "away" || live.link === "locked");
}

function notice() {
  const action = (text, onclick) => h("button", { type: "button", onclick }, text);
  const since = live.heardAt ? ` Nothing here has been updated since ${live.heardAt.slice(11, 19)} UTC.` : "";
  if (live.link === "away") return `Disconnected. ${live.fault.replace(/\.?$/, ".")}${since} Trying again.`;
  if (live.link === "locked") return ["The monitor needs a token. ", action("Enter it", () => askForToken("read"))];
  if (live.link === "unready") return "The monitor is starting, or has a fault, so figures may be behind.";
  return (
    past && [`Showing the end of ${past}. Alerts are today's. `, action("Back to live", () => choose({ as_of: "" }))]
  );
}
