// What is on screen is in the URL's fragment, so that it can be bookmarked and sent.

import { clipped, h } from "./dom.js";
import * as format from "./format.js";
import { live } from "./live.js";

const SHARED = ["book", "horizon", "level", "spread_horizon", "as_of"];
const USUAL_HORIZON = "1y";

function parsed() {
  const [, view, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/s);
  return { view: view || "firm", given: Object.fromEntries(new URLSearchParams(query)) };
}

/** A link to a view. It keeps the book, horizon, level and time, unless `changes` gives others. */
export function href(view, changes = {}) {
  const { given } = parsed();
  const all = { ...Object.fromEntries(SHARED.map((key) => [key, given[key]])), ...changes };
  const query = String(new URLSearchParams(Object.entries(all).filter(([, value]) => value)));
  return `#/${view}${query && "?"}${query}`;
}

export function choose(changes) {
  const { view, given } = parsed();
  location.hash = href(view, { ...given, ...changes });
}

export const nameLink = (name, more) => h("a", { href: href("name", { name, ...more }) }, clipped(name));
export const bookLink = (book, view = "overview", more = {}) =>
  h("a", { href: href(view, { book, ...more }) }, clipped(book));

/** The URL's choices, with the monitor's own in place of any that it does not have. */
export function currentScope() {
  const [{ view, given }, { markets, horizons, levels, totals }] = [parsed(), live.status];
  const among = (options, ...wanted) => wanted.find((one) => options.includes(one)) ?? options[0];
  const book = among(
    Object.values(markets).flatMap((market) => market.books),
    given.book,
    Object.keys(totals).find((total) => !Object.values(totals).flat().includes(total)),
    "main",
  );
  const market = Object.keys(markets).find((name) => markets[name].books.includes(book)) ?? "main";
  const horizon = among(horizons, given.horizon, USUAL_HORIZON, horizons.at(-1));
  const level = among(levels, given.level);
  const spreadHorizon = among(live.status.spread_horizons, given.spread_horizon);
  const day = /^\d{4}-\d\d-\d\d$/.test(given.as_of) ? given.as_of : undefined;
  const as_of = day && `${day}T23:59:59.999999Z`;
  return {
    view,
    book,
    market,
    horizon,
    level,
    spreadHorizon,
    day,
    as_of,
    name: given.name,
    stress: given.stress,
    scenario: given.scenario,
    label: `${horizon} ${format.level(level)}`,
    spreadLabel: `${spreadHorizon} ${format.level(level)}`,
    inMarket: { market, as_of },
    inBook: { book, as_of },
    inFirm: { as_of, horizon, level, spread_horizon: spreadHorizon },
    inFigure: { book, as_of, horizon, level, spread_horizon: spreadHorizon },
  };
}

/** For figures that carry no time of their own. */
export const marketTime = (scope) => [scope.as_of, live.status.markets[scope.market].as_of].filter(Boolean).sort()[0];

/** The bounds of the last so many days of the market's own time. Without `days` there is no lower one. */
export function lastDays(scope, days) {
  const end = marketTime(scope);
  return { since: end && days ? format.daysBefore(end, days) : undefined, until: scope.as_of };
}
