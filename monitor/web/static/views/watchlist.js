// The names that the market doubts, and those whose default would cost most.

import { get } from "../core/api.js";
import { choice } from "../core/controls.js";
import { empty, note } from "../core/dom.js";
import * as format from "../core/format.js";
import { panel } from "../core/panel.js";
import { column, pager, table } from "../core/table.js";
import { nameColumns, optional } from "../parts/columns.js";

const RANKINGS = { hurt: "Total impact", value_loss: "Loss of value", contagion_loss: "Contagion loss" };
const TOTAL_IMPACT =
  "The total impact is the loss on the name, plus the change in the ES of what is left, with contagion and learning.";
const LOSS_OF_VALUE =
  "The loss of value is the name's jump to default, plus the contagion loss as the other names' spreads widen.";
const ranking = { sort: "hurt" };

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
  const { name, sector, rating, hazard, loss, esChange, varChange, hurt, jump, contagionLoss } = nameColumns(scope);
  const like = { like: ["value_loss", "jump_to_default"] };
  const ofValue = [
    optional(column.money(jump.key, jump.label, like)),
    column.money(contagionLoss.key, contagionLoss.label, like),
    column.money("value_loss", "Loss of value", like),
  ];
  const columns = { hurt: [loss, optional(varChange), optional(esChange), hurt] };
  const controls = choice("Ranked by", ranking, "sort", RANKINGS);
  let sort;
  const request = () => ["worst-defaults", { ...scope.inFigure, sort }];
  return panel({
    title: `Whose default would cost most, ${scope.label}`,
    controls,
    rest: 10_000,
    async load() {
      controls.hidden = !(await get("book", scope.inBook)).spread_risk;
      sort = controls.hidden ? "hurt" : ranking.sort;
      return get(...request());
    },
    csv: request,
    render: ({ rows }) =>
      rows.length
        ? [
            table(
              "Worst defaults",
              [name, sector, rating, optional(hazard), ...(columns[sort] ?? ofValue), column.bar(sort)],
              rows,
            ),
            note(sort === "hurt" ? TOTAL_IMPACT : LOSS_OF_VALUE),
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
