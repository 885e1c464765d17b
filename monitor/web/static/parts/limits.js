// A book's use of its limits.

import { get } from "../core/api.js";
import { badge, empty, h, track } from "../core/dom.js";
import * as format from "../core/format.js";
import { panel } from "../core/panel.js";
import { href, nameLink } from "../core/route.js";
import { MEASURES } from "./explanation.js";

const SCALE = 1.25; // The bar runs past the limit, so that a breach shows how far.

/** The limit on the whole book's measure at the scope's horizon and level, the most used if there are two. */
export function limitOn(rows, measure, { horizon, level }) {
  const matching = rows.filter(
    (row) => row.measure === measure && (row.horizon ?? horizon) === horizon && (row.level ?? level) === level,
  );
  return matching.sort((one, other) => other.use - one.use)[0];
}

export function useBadge({ status, use }) {
  return badge(status, `${status === "ok" ? "" : `${format.words(status)} · `}${format.percent(use, 0)} of limit`);
}

function title(row) {
  const figure = [row.horizon, row.level && format.level(row.level)].filter(Boolean).join(" ");
  const measure = MEASURES[row.measure] ?? format.words(row.measure);
  if (!row.by) return `${measure} ${figure}`.trim() + (row.share ? ", of exposure" : "");
  const member = row.of && (row.by === "name" ? nameLink(row.of) : row.of);
  return [member ?? format.words(row.by), `, in ES ${figure}`];
}

function gauge(row) {
  const write = row.share ? format.percent : format.moneyLike([row.value, row.breach]);
  return h(
    "li",
    { "data-key": row.limit },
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
    track(row.use / SCALE, { mark: 1 / SCALE, tone: row.status }),
    h(
      "p.note",
      null,
      `${write(row.value)} of ${write(row.breach)}; warns at ${write(row.warning)}`,
      row.over_warning > 1 && `. ${format.count(row.over_warning)} are over that`,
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
