// What the models believe about the cycle, and how well each has forecast.

import { get } from "../core/api.js";
import { band, chart, line, literal } from "../core/chart.js";
import { badge, empty, h, note, track } from "../core/dom.js";
import * as format from "../core/format.js";
import { panel, PHYSICAL } from "../core/panel.js";
import { marketTime } from "../core/route.js";
import { column, table } from "../core/table.js";
import { rangeChoice, rangeOf } from "../parts/history.js";

const MOST_ROWS = 100_000;
const DRIFT_LIMIT = 3;
const MOST_STATES = 8;
const DAYS = { type: "date", hoverformat: "%Y-%m-%d" };
const chosen = { range: "2y" };

const modelOf = { key: "model", label: "Model", cell: (row) => format.model(row.model) };
const byModel = (rows) =>
  [...Map.groupBy(rows.toReversed(), (row) => row.model)].sort(([one], [other]) => one.localeCompare(other));

/** A chart of the stored beliefs. `describe(rows by model)` gives a function of the colours, or a message. */
function overTime(scope, title, label, describe, tag = PHYSICAL) {
  const query = () => ({ market: scope.market, ...rangeOf(scope, chosen) });
  return panel({
    title,
    tag,
    span: 6,
    rest: 5000,
    load: () => get("beliefs", { ...query(), limit: MOST_ROWS }),
    asOf: () => marketTime(scope),
    csv: () => ["beliefs", query()],
    render({ rows }) {
      const drawing = rows[0]?.day === rows.at(-1)?.day ? "This range has no history yet." : describe(byModel(rows));
      return typeof drawing === "string"
        ? empty(drawing)
        : chart(`${label}. The CSV has the figures.`, 250, drawing, chosen.range);
    },
  });
}

function banded(name, rows, key, bandOf, colour) {
  const [days, bands] = [rows.map((row) => row.day), rows.map(bandOf)];
  const shade = bands.every(Boolean)
    ? band(
        days,
        bands.map((ends) => ends[0]),
        bands.map((ends) => ends[1]),
        colour,
      )
    : [];
  return [
    ...shade,
    line(
      format.model(name),
      days,
      rows.map((row) => row[key]),
      colour,
    ),
  ];
}

const factors = (models) => (colours) => ({
  data: models.flatMap(([name, rows], place) =>
    banded(name, rows, "factor", (row) => row.summary.factor_band, colours.series(place)),
  ),
  layout: { xaxis: DAYS, yaxis: { ticksuffix: "×", hoverformat: ".2f" } },
});

function intensity(models) {
  const place = models.findIndex(([, rows]) => rows.at(-1).intensity != null);
  return place < 0
    ? "Only the self-exciting model has an intensity, and it is not running."
    : (colours) => ({
        data: banded(...models[place], "intensity", (row) => row.summary.intensity_band, colours.series(place)),
        layout: { xaxis: DAYS, yaxis: { hoverformat: ",.1f" } },
      });
}

/** From cool to hot through grey, so that any number of states keeps its order. */
function stateColour(place, count, neutral) {
  const heat = count > 1 ? (2 * place) / (count - 1) - 1 : 0;
  const [middle, end] = [neutral.match(/\d+/g).map(Number), heat < 0 ? [48, 124, 208] : [214, 56, 48]];
  return `rgb(${middle.map((grey, at) => Math.round(grey + Math.abs(heat) * (end[at] - grey))).join(", ")})`;
}

function regimes(models) {
  const rows = models.find(([, own]) => own.at(-1).summary.beliefs)?.[1];
  if (!rows) return "Only the regime model has hidden states, and it is not running.";
  const states = Object.keys(rows.at(-1).summary.beliefs);
  const area = (state, colour, edge) => ({
    type: "scatter",
    mode: "lines",
    stackgroup: "all",
    name: literal(state),
    x: rows.map((row) => row.day),
    y: rows.map((row) => row.summary.beliefs?.[state] ?? 0),
    line: { width: 0.5, color: edge },
    fillcolor: colour,
  });
  return (colours) => ({
    data: states.map((state, place) => area(state, stateColour(place, states.length, colours.edge), colours.card)),
    layout: {
      hovermode: states.length > MOST_STATES ? "closest" : "x unified", // A list of all would not fit.
      xaxis: DAYS,
      yaxis: { range: [0, 1], tickformat: ".0%", hoverformat: ".1%" },
      legend: { orientation: "v", x: 1.01, yanchor: "top", traceorder: "reversed" },
    },
  });
}

const weights = (models) => (colours) => ({
  data: models.map(([name, rows], place) =>
    line(
      format.model(name),
      rows.map((row) => row.day),
      rows.map((row) => row.weight),
      colours.series(place),
    ),
  ),
  layout: { xaxis: DAYS, yaxis: { range: [0, 1.02], tickformat: ".0%", hoverformat: ".1%" } },
});

function scoreRows(market, scores) {
  const months = Map.groupBy(scores, (row) => row.model);
  const mean = (model) =>
    months.has(model)
      ? format.sum(months.get(model).map((row) => Math.log(row.probability))) / months.get(model).length
      : null;
  const rows = Object.entries(market.models).map(([model, now]) => ({ model, ...now, mean: mean(model) }));
  return {
    rows: rows.length > 1 ? [...rows, { model: "average", weight: 1, mean: mean("average") }] : rows,
    months: months.get("average")?.length ?? 0,
  };
}

function standing(scope, controls) {
  const query = () => ({ market: scope.market, ...rangeOf(scope, chosen) });
  const drift = (value) => [
    Math.abs(value) > DRIFT_LIMIT && [badge("warning", "Drifting"), " "],
    format.fixed(value, 1, true),
  ];
  return panel({
    title: "Scores",
    span: 6,
    controls,
    rest: 1000,
    load: () => Promise.all([get("market", scope.inMarket), get("scores", { ...query(), limit: MOST_ROWS })]),
    asOf: ([market]) => market.as_of,
    csv: () => ["scores", query()],
    render([market, scores]) {
      const { rows, months } = scoreRows(market, scores.rows);
      return [
        table(
          "Model scores",
          [
            modelOf,
            column.number("weight", "Weight", format.percent),
            column.number("factor", "Factor", format.times),
            column.number("mean", "Log score", (value) => format.fixed(value, 3)),
            column.number("drift", "Drift", drift),
          ],
          rows,
        ),
        note(
          `The log score is the mean log probability given to each month's count of defaults, over ${format.plural(months, "month")}; `,
          "higher is better. Drift is in standard deviations, and positive when there were more defaults than forecast.",
        ),
      ];
    },
  });
}

const beliefsNow = (scope) =>
  panel({
    title: "Beliefs now",
    span: 6,
    load: () => get("market", scope.inMarket),
    render({ models: { regime } }) {
      if (!regime) return empty("Only the regime model has hidden states, and it is not running.");
      const all = Object.entries(regime.beliefs).map(([state, belief]) => ({
        state,
        belief,
        priced: regime.risk_neutral_beliefs?.[state],
      }));
      const likeliest = all.toSorted((one, other) => other.belief - one.belief).slice(0, MOST_STATES);
      const rows = all.filter((row) => likeliest.includes(row)).reverse();
      const rest = 1 - format.sum(rows.map((row) => row.belief));
      return [
        table(
          "Beliefs",
          [
            column.text("state", "Regime"),
            { label: h("span.unseen", null, "Relative size"), cell: (row) => track(row.belief) },
            column.number("belief", "Belief", format.percent, { measure: "physical" }),
            regime.risk_neutral_beliefs &&
              column.number("priced", "Belief", format.percent, { measure: "risk-neutral" }),
          ],
          rows,
        ),
        all.length > rows.length &&
          note(`The other ${format.plural(all.length - rows.length, "state")} hold ${format.percent(rest)}.`),
      ];
    },
  });

/** Hidden where the settings have no sector factors. */
const sectorFactors = (scope) =>
  panel({
    title: "Sector factors",
    tag: PHYSICAL,
    load: () => get("market", scope.inMarket),
    render({ sectors }) {
      const rows = Object.entries(sectors)
        .map(([sector, figures]) => ({ sector, ...figures }))
        .sort((one, other) => other.factor - one.factor);
      const count = (value) => format.fixed(value, 2);
      const columns = [
        column.text("sector", "Sector"),
        column.number("defaults", "Recent defaults", count),
        column.number("expected_defaults", "Expected", count),
        column.number("factor", "Factor", format.times),
        column.bar("factor"),
      ];
      const meaning = "A sector's factor multiplies its names' hazards, on top of the cycle's. Older defaults count less.";
      return rows.length ? [table("Sector factors", columns, rows, { tall: true }), note(meaning)] : null;
    },
  });

export function models(scope) {
  const charts = [
    overTime(scope, "Default rate vs normal, with 90% bands", "Each model's factor over time", factors),
    overTime(scope, "Beliefs about the regime", "The probability of each regime over time", regimes),
    overTime(scope, "Intensity in default days a year, with a 90% band", "The filtered intensity over time", intensity),
    overTime(scope, "Weights", "Each model's weight over time", weights, null),
  ];
  const range = h(
    "span",
    { oninput: () => charts.forEach((one) => one.again()) },
    rangeChoice(chosen, ["1m", "6m", "2y", "All"]),
  );
  return [standing(scope, range), beliefsNow(scope), ...charts, sectorFactors(scope)];
}
