// What the figures rest on: notices, the age of each feed, the defaults that count, and the records that were refused.

import { get } from "../core/api.js";
import { caution, empty, facts, h } from "../core/dom.js";
import * as format from "../core/format.js";
import { live } from "../core/live.js";
import { panel } from "../core/panel.js";
import { marketTime, nameLink } from "../core/route.js";
import { column, pager, table } from "../core/table.js";

const notices = (scope) =>
  panel({
    title: "Notices and cautions",
    load: () => Promise.all([get("market", scope.inMarket), scope.book != null && get("book", scope.inBook)]),
    asOf: ([market]) => market.as_of,
    render([market, { basis }]) {
      const own = (basis?.cautions ?? []).map((text) => `Book ${scope.book}: ${text}`);
      const all = [...market.notices.map((one) => one.message), ...own];
      return all.length ? all.map(caution) : empty("Nothing is known to be wrong with the data.");
    },
  });

const conflicts = (scope) =>
  panel({
    title: "Conflicts",
    load: () => get("conflicts", scope.inMarket),
    asOf: () => marketTime(scope),
    remark: () => "To correct an event, send it again with a higher revision.",
    csv: () => ["conflicts", scope.inMarket],
    render({ rows }) {
      const event = (key, label) => ({ label, kind: "words", cell: (row) => h("code", null, row[key]) });
      const columns = [
        column.text("id", "Id"),
        event("standing", "Stands"),
        event("ignored", "Came again, and was ignored"),
      ];
      return rows.length ? table("Conflicts", columns, rows, { key: (row) => row.ignored }) : null;
    },
  });

function waiting(scope) {
  const page = { offset: 0, limit: 12 };
  const columns = [column.text("name", "Name"), column.text("book", "Book"), column.money("exposure", "Exposure")];
  return panel({
    title: "Positions that wait for a PD",
    load: () => get("waiting", { ...scope.inMarket, ...page }),
    asOf: () => marketTime(scope),
    remark: () => "They are in no figure until their names get a rating or a PD.",
    csv: () => ["waiting", scope.inMarket],
    render: (found, again) =>
      found.total
        ? [table("Waiting", columns, found.rows, { key: (row) => `${row.book} ${row.name}` }), pager(page, found, again)]
        : null,
  });
}

const feeds = (scope) =>
  panel({
    title: "Feeds",
    span: 4,
    load: () => get("market", scope.inMarket),
    render({ newest, as_of: now }) {
      const rows = Object.entries(newest).map(([type, time]) => ({
        type: format.words(type),
        time,
        age: (Date.parse(now) - Date.parse(time)) / 1000,
      }));
      const columns = [
        column.text("type", "Event"),
        column.number("time", "Newest", format.time),
        column.number("age", "Age in market time", format.span),
      ];
      return rows.length ? table("Feeds", columns, rows) : empty("No event has arrived yet.");
    },
  });

const quotes = (scope) =>
  panel({
    title: "Quotes",
    span: 4,
    load: () => Promise.all([get("market", scope.inMarket), scope.book != null && get("book", scope.inBook)]),
    asOf: ([market]) => market.as_of,
    render: ([{ quotes }, { quoted_exposure: cover }]) =>
      facts([
        ["Quoted names in the market", format.count(quotes.names)],
        ["Waiting for confirmation", format.count(quotes.waiting)],
        ["Spread index", format.times(quotes.index)],
        cover && ["Exposure on fresh quotes", format.percent(cover.fresh)],
        cover && ["Exposure on stale quotes", format.percent(cover.stale)],
        cover && ["Exposure without quotes", format.percent(cover.unquoted)],
      ]),
  });

const record = (scope) =>
  panel({
    title: `Market ${scope.market}`,
    span: 4,
    load: () => get("market", scope.inMarket),
    render: (market) =>
      facts([
        ...Object.entries(market.events).map(([outcome, count]) => [
          `${format.words(outcome)} events`,
          format.count(count),
        ]),
        ["Usual defaults a year, in the books", format.fixed(market.universe.listed, 1)],
        [`And outside them, ${market.universe.learnt ? "learnt" : "as set"}`, format.fixed(market.universe.outside, 1)],
        ["Time moves with", live.status.clock === "wall" ? "the wall clock" : "events"],
        ["Settings", h("code", null, market.settings_version)],
        ["Portfolio", h("code", null, market.portfolio_version)],
        ["Release", live.status.version],
      ]),
  });

function listed(scope, { title, span, route, until, columns, key, none }) {
  const [page, query] = [
    { offset: 0, limit: 12 },
    { market: scope.market, until },
  ];
  return panel({
    title,
    span,
    load: () => get(route, { ...query, ...page }),
    asOf: () => marketTime(scope),
    csv: () => [route, query],
    render: (found, again) => [
      found.rows.length ? table(title, columns, found.rows, { key }) : empty(none),
      pager(page, found, again),
    ],
  });
}

const defaults = (scope) =>
  listed(scope, {
    title: "Defaults",
    span: 5,
    route: "defaults",
    until: scope.as_of,
    none: "There has been no default.",
    key: (row) => row.time + row.name,
    columns: [
      { label: "Name", cell: (row) => nameLink(row.name) },
      column.text("sector", "Sector", { optional: true }),
      column.number("time", "Time", format.time),
      column.number("recovery", "Recovery", (share) => format.percent(share, 0)),
    ],
  });

const rejects = (scope) =>
  listed(scope, {
    title: "Refused records",
    span: 7,
    route: "rejects",
    none: "No record has been refused.",
    key: (row) => row.id,
    columns: [
      {
        label: "Cause and record",
        kind: "words",
        cell: (row) => [h("p", null, row.cause), h("code.soft", null, row.record.slice(0, 200))],
      },
      { label: "Source", optional: true, cell: (row) => `${row.source}, ${row.source_offset}` },
      column.number("created_at", "Received", format.time, { optional: true }),
    ],
  });

export const data = (scope) =>
  [notices, feeds, quotes, record, waiting, conflicts, defaults, rejects].map((part) => part(scope));
