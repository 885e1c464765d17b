// The names that the market doubts, and those whose default would cost most.

import { get } from "../core/api.js";
import { empty, note } from "../core/dom.js";
import * as format from "../core/format.js";
import { panel } from "../core/panel.js";
import { column, pager, table } from "../core/table.js";
import { nameColumns, optional } from "../parts/columns.js";

function watched(scope, title, by, columns) {
  const [page, query] = [
    { offset: 0, limit: 10 },
    { ...scope.inFigure, by },
  ];
  return panel({
    title,
    span: 6,
    load: () => get("watchlist", { ...query, ...page }),
    csv: () => ["watchlist", query],
    render: (found, again) => [
      found.rows.length ? table(title, columns, found.rows) : empty("No quoted name stands out."),
      pager(page, found, again),
    ],
  });
}

function costsMost(scope) {
  const { name, sector, rating, hazard, loss, esChange, varChange, hurt } = nameColumns(scope);
  return panel({
    title: `Whose default would cost most, ${scope.label}`,
    rest: 10_000,
    load: () => get("worst-defaults", scope.inFigure),
    csv: () => ["worst-defaults", scope.inFigure],
    render: ({ rows }) =>
      rows.length
        ? [
            table(
              "Worst defaults",
              [
                name,
                sector,
                rating,
                optional(hazard),
                loss,
                optional(varChange),
                optional(esChange),
                hurt,
                column.bar("hurt"),
              ],
              rows,
            ),
            note(
              "The total impact is the loss on the name, plus the change in the ES of what is left, with contagion and learning.",
            ),
          ]
        : empty("The market has no living name."),
  });
}

export function watchlist(scope) {
  const { name, rating, spread, dayChange, timesUsual, timesPeers, implied, exposure } = nameColumns(scope);
  const deviations = column.number("deviations", "Std devs", (value) => format.fixed(value, 1), {
    optional: true,
    help: "The widening, in standard deviations of the name's own moves.",
  });
  return [
    watched(scope, "Widening", "change", [name, spread, optional(dayChange), timesUsual, deviations, exposure]),
    watched(scope, "Wide of peers", "level", [
      name,
      rating,
      implied,
      timesPeers,
      column.text("peers", "Peers", { optional: true }),
      exposure,
    ]),
    costsMost(scope),
  ];
}
