// A book's use of its limits.

import { get } from "../core/api.js";
import { badge, empty, figure, h, track } from "../core/dom.js";
import * as format from "../core/format.js";
import { panel } from "../core/panel.js";
import { href, nameLink } from "../core/route.js";

const SCALE = 1.25; // The bar runs past the limit, so that a breach shows how far.

/** The limit on the whole book's measure at the scope's horizon and level, the most used if there are two. */
export function limitOn(rows, measure, { horizon, level }) {
  const matching = rows.filter(
    (row) =>
      row.measure === measure && !row.by && (row.horizon ?? horizon) === horizon && (row.level ?? level) === level,
  );
  return matching.sort((one, other) => other.use - one.use)[0];
}

function useBadge({ status, use }) {
  return badge(status, `${status === "ok" ? "" : `${format.words(status)} · `}${format.percent(use, 0)} of limit`);
}

/** A figure with the use of any of the `limits` that is on its `measure`, `at` a horizon and level. */
export function limitedFigure(label, value, details, limits, measure, at) {
  const limit = limitOn(limits, measure, at);
  return figure(label, value, [...details, limit && useBadge(limit)], limit && limit.status !== "ok" && limit.status);
}

function title(row) {
  const member = row.of && (row.by === "name" ? nameLink(row.of) : row.of);
  if (row.by) return [format.capital(row.title), member ? [" of ", member] : ` by ${row.by}`];
  return format.capital(row.title) + (row.share ? ", as a share of exposure" : "");
}

export function gauge(row) {
  const write = row.share ? format.percent : format.moneyLike([row.value, row.breach]);
  return h(
    "li",
    { class: "gauge", "data-key": row.limit },
    h(
      "div.row",
      null,
      h("span", null, title(row)),
      h(
        "span.number",
        null,
        row.status !== "ok" && [badge(row.status, format.words(row.status)), " "],
        format.percent(row.use, 0),
      ),
    ),
    track(row.use / SCALE, { mark: 1 / SCALE, label: "limit", tone: row.status }),
    h(
      "p.note",
      null,
      `${write(row.value)}; limit ${write(row.breach)}, warning ${write(row.warning)}`,
      row.over_warning > 1 && `. ${format.plural(row.over_warning, row.by)} are over that`,
    ),
  );
}

export const limitsPanel = (scope, span, most = Infinity) =>
  panel({
    title: "Limits",
    span,
    load: () => get("limits", scope.inBook),
    csv: () => ["limits", scope.inBook],
    render({ rows }) {
      if (!rows.length)
        return empty("This book has no limits. Set them with ", h("code", null, "[[limits]]"), " in the settings.");
      const fullest = rows.toSorted((one, other) => other.use - one.use).slice(0, most);
      return [
        h("ul.list", null, fullest.map(gauge)),
        rows.length > most && h("a", { href: href("alerts") }, `All ${rows.length} limits`),
      ];
    },
  });
