// The distribution of loss, its term structure, and what each model alone would say.

import { get } from "../core/api.js";
import { chart, faded, line, moneyAxis, rule } from "../core/chart.js";
import { badge, empty, facts, note } from "../core/dom.js";
import * as format from "../core/format.js";
import { live } from "../core/live.js";
import { panel, PHYSICAL } from "../core/panel.js";
import { column, table } from "../core/table.js";
import { measureOf, MEASURES } from "../parts/explanation.js";

const BINS = 90;
const ERRORS = {
  grid: "The grid of losses",
  truncation: "The truncated series",
  pooling: "Pooling like names",
  lgd: "The law of LGD",
  scenarios: "The models' scenarios",
  sampling: "Sampling, one standard error",
};
const GAINS = { zeroline: true, title: { text: "Loss. Below zero, the book gains." } };
const KEYS = ["expected_loss", "var", "es"];

const measures = (figures, level) => ({
  expected_loss: figures.expected_loss,
  var: figures.var[level],
  es: figures.es[level],
});
const measureColumns = (spare) =>
  KEYS.map((key) => column.money(key, MEASURES[key], { like: KEYS, optional: key === spare }));

function distributionPanel(scope, title, describe) {
  const request = ["distribution", { ...scope.inFigure, bins: BINS }];
  return panel({
    title,
    tag: PHYSICAL,
    span: 6,
    load: () => Promise.all([get(...request), get("book", scope.inBook)]),
    asOf: ([distribution]) => distribution.as_of,
    csv: () => request,
    render([{ rows }, book]) {
      if (rows.length < 2) return empty("The book has next to no chance of a loss or a gain at this horizon.");
      const unit = format.unitOf([rows[0].loss, rows.at(-1).loss]);
      const at = (measure) => measureOf(book, measure, scope) / unit.size;
      return chart(`${title}. The CSV has the figures.`, 280, (colours) => {
        const { trace, yaxis } = describe(
          rows,
          rows.map((row) => row.loss / unit.size),
          at,
          colours,
        );
        const marks = [
          ["expected_loss", colours.soft],
          ["var", colours.accent],
          ["es", colours.market],
        ];
        const shapes = marks.map(([measure, colour]) =>
          rule(`${MEASURES[measure]} ${format.money(at(measure) * unit.size)}`, { x: at(measure) }, colour),
        );
        return {
          data: [{ ...trace, showlegend: false }],
          layout: { xaxis: { ...moneyAxis(unit), ...(rows[0].loss < 0 && GAINS) }, yaxis, shapes, bargap: 0.1 },
        };
      });
    },
  });
}

const density = (rows, x, at, colours) => ({
  trace: {
    type: "bar",
    name: "Chance of this step",
    x,
    y: rows.map((row) => row.probability),
    marker: {
      color: x.map((loss) =>
        loss > at("var") ? colours.breach : faded(loss < 0 ? colours.down : colours.accent, 0.6),
      ),
      line: { width: 0 },
    },
  },
  yaxis: { tickformat: ".3~%", hoverformat: ".3%" },
});

const tail = (rows, x, at, colours) => ({
  trace: line(
    "Chance of losing more",
    x,
    rows.map((row) => (row.exceedance > 1e-12 ? row.exceedance : null)),
    colours.accent,
  ),
  yaxis: { type: "log", dtick: 1, tickformat: ".6~%", hoverformat: ".3%" },
});

const termStructure = (scope) =>
  panel({
    title: `Term structure, ${format.level(scope.level)}`,
    tag: PHYSICAL,
    span: 6,
    load: () => get("book", scope.inBook),
    render({ horizons }) {
      const rows = live.status.horizons
        .filter((horizon) => horizon in horizons)
        .map((horizon) => ({
          horizon,
          ...measures(horizons[horizon], scope.level),
          ttc_var: horizons[horizon].ttc_var[scope.level],
          error: format.sum(Object.values(horizons[horizon].error)),
        }));
      const unit = format.unitOf(rows.flatMap((row) => [row.es, row.expected_loss]));
      const bars = (key, color) => ({
        type: "bar",
        name: MEASURES[key],
        x: rows.map((row) => row.horizon),
        y: rows.map((row) => row[key] / unit.size),
        marker: { color, line: { width: 0 } },
      });
      return [
        chart("Loss by horizon. The table below has the figures.", 180, (colours) => ({
          data: [bars("expected_loss", colours.edge), bars("var", colours.accent), bars("es", colours.market)],
          layout: { xaxis: { type: "category" }, yaxis: moneyAxis(unit), bargap: 0.5, bargroupgap: 0.08 },
        })),
        table(
          "Loss by horizon",
          [
            column.text("horizon", "Horizon"),
            ...measureColumns(),
            column.money("ttc_var", "Through-the-cycle VaR", { like: KEYS }),
            column.number("error", "Numerical error", format.errorOf, { optional: true }),
          ],
          rows,
        ),
      ];
    },
  });

const byModel = (scope) =>
  panel({
    title: `By model, ${scope.label}`,
    tag: PHYSICAL,
    span: 6,
    load: () => Promise.all([get("book", scope.inBook), get("market", scope.inMarket)]),
    asOf: ([book]) => book.as_of,
    render([book, market]) {
      const figures = book.horizons[scope.horizon];
      const alone = Object.entries(figures.models).map(([model, own]) => ({
        model,
        weight: market.models[model]?.weight,
        ...measures(own, scope.level),
      }));
      const isWorst = (row) => alone.length > 1 && row.model === figures.worst[scope.level].model;
      const model = {
        key: "model",
        label: "Model",
        cell: (row) => [format.model(row.model), " ", isWorst(row) && badge("info", "Highest VaR")],
      };
      return [
        table(
          "Loss by model",
          [model, column.number("weight", "Weight", format.percent), ...measureColumns("expected_loss")],
          [{ model: "published", weight: 1, ...measures(figures, scope.level) }, ...alone],
        ),
        note(
          "The published figures mix the models' distributions by weight. Their numerical error, which says nothing of how right the data or the models are, by source:",
        ),
        facts(
          Object.entries(figures.error).map(([source, size]) => [
            ERRORS[source] ?? format.words(source),
            format.percent(size, 3),
          ]),
        ),
      ];
    },
  });

export const loss = (scope) => [
  distributionPanel(scope, `Distribution of ${scope.horizon} loss`, density),
  distributionPanel(scope, `Chance of a greater ${scope.horizon} loss`, tail),
  termStructure(scope),
  byModel(scope),
];
