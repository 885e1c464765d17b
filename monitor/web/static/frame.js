// What surrounds every view: the choice of book and figure, the tabs, notices, and how live the figures are.

import { askForToken, getIfAny } from "./core/api.js";
import { optionsOf } from "./core/controls.js";
import { badge, h, prose, update } from "./core/dom.js";
import * as format from "./core/format.js";
import { live, secondsSince } from "./core/live.js";
import { choose, href } from "./core/route.js";
import { openAlerts } from "./parts/alerts.js";
import { VIEWS } from "./views/index.js";

const LINKS = {
  unready: ["warning", "Not ready"],
  locked: ["warning", "Locked"],
  away: ["breach", "Disconnected"],
};
const element = (id) => document.getElementById(id);
const [LIVE_SECONDS, RECENT_SECONDS] = [86400, 5 * 86400]; // Daily closes are this old after a long weekend.
const NOTICES_SHOWN = 2;
let [unacknowledged, announced, past] = [[], null, undefined];
let market; // The one on screen: null if it has no state so early, and undefined until that is known.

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
  if (past !== scope.day) market = undefined;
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
  document.title =
    marks + [scope.name ?? view.title, !view.wholeMarket && scope.book, "Aftershock"].filter(Boolean).join(" · ");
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

/** Shows the notices of every market, and learns how old the data of the chosen one is. */
export async function showMarkets(scope) {
  const hash = location.hash;
  const names = Object.keys(live.status.markets);
  const asked = names.map((name) => getIfAny("market", { market: name, as_of: scope.as_of }));
  const markets = await Promise.all(asked).catch(() => null);
  if (!markets || hash !== location.hash) return;
  market = markets[names.indexOf(scope.market)];
  const notices = markets.flatMap((one) => one?.notices ?? []);
  const more = notices.length - NOTICES_SHOWN;
  element("notices").hidden = !notices.length || scope.view === "data";
  update(element("notices"), [
    notices.slice(0, NOTICES_SHOWN).map((one) => h("p", null, badge("warning", "Data"), " ", inBrief(one))),
    more > 0 && h("p", null, h("a", { href: href("data") }, format.plural(more, "more notice"))),
  ]);
  showLink();
}

function inBrief({ kind, message }) {
  const link = (view, text) => [" ", h("a", { href: href(view) }, text)];
  if (kind === "conflict") return ["Events came again with other content, and were ignored.", link("data", "See them")];
  return [prose(message), ["empty", "matured"].includes(kind) && link("upload", "Upload a portfolio")];
}

/** A connection alone does not make figures live. The clock's own events do not count as data. */
function freshness() {
  if (past) return ["info", "Past"];
  if (!market) return ["", "Connected"];
  const { clock, ...newest } = market.newest;
  const seconds = Math.min(...Object.values(newest).map(secondsSince));
  if (seconds === Infinity) return ["", "No data yet"];
  if (seconds < LIVE_SECONDS) return ["ok", "Live"];
  return [seconds < RECENT_SECONDS ? "info" : "warning", `Data ${format.span(seconds)} old`];
}

export function showLink() {
  const [tone, text] = live.link === "live" ? freshness() : LINKS[live.link];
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
  const kept = market
    ? `The last figures up to ${past} are from ${format.time(market.as_of)}. Alerts are today's. `
    : `${market === null ? "There are no" : "Looking for the"} figures up to ${past}. `;
  return past && [prose(kept), action("Back to live", () => choose({ as_of: "" }))];
}
