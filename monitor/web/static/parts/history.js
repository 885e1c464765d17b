// A book's published figures over time, with its limit and the market's defaults.

import { get } from "../core/api.js";
import { chart, line, literal, moneyAxis, rule } from "../core/chart.js";
import { choice } from "../core/controls.js";
import { empty } from "../core/dom.js";
import * as format from "../core/format.js";
import { panel, PHYSICAL } from "../core/panel.js";
import { lastDays } from "../core/route.js";
import { limitOn } from "./limits.js";

const RANGES = { "1d": 1, "1m": 31, "6m": 183, "2y": 731, All: undefined };
const MOST_POINTS = 20_000;
const NAMES_SHOWN = 6;
const chosen = { range: "2y" };

export const rangeChoice = (store, ranges = Object.keys(RANGES)) =>
  choice("Range", store, "range", Object.fromEntries(ranges.map((range) => [range, range])));
export const rangeOf = (scope, store) => lastDays(scope, RANGES[store.range]);

function defaultMarks(defaults, color) {
  const days = [...Map.groupBy(defaults, (one) => one.time.slice(0, 10)).values()];
  const names = (day) =>
    day
      .slice(0, NAMES_SHOWN)
      .map((one) => literal(one.name))
      .join("<br>");
  return {
    type: "scatter",
    mode: "markers",
    name: "Defaults",
    cliponaxis: false,
    x: days.map((day) => day[0].time),
    y: days.map(() => 0),
    text: days.map((day) => names(day) + (day.length > NAMES_SHOWN ? `<br>and ${day.length - NAMES_SHOWN} more` : "")),
    marker: {
      symbol: "line-ns",
      size: days.map((day) => Math.min(7 + 4 * day.length, 28)),
      line: { color, width: 1.4 },
    },
    hovertemplate: "Default: %{text}<extra></extra>",
  };
}

export function historyPanel(scope, span, height) {
  const query = () => ({ book: scope.book, horizon: scope.horizon, level: scope.level, ...rangeOf(scope, chosen) });
  return panel({
    title: `History, ${scope.label}`,
    tag: PHYSICAL,
    span,
    rest: 1000,
    controls: rangeChoice(chosen),
    load: () =>
      Promise.all([
        get("snapshots", { ...query(), limit: MOST_POINTS }),
        get("defaults", { market: scope.market, ...rangeOf(scope, chosen), limit: MOST_POINTS }),
        get("limits", scope.inBook),
      ]),
    asOf: ([snapshots]) => snapshots.rows[0]?.as_of,
    csv: () => ["snapshots", query()],
    render([snapshots, defaults, limits]) {
      const rows = snapshots.rows.filter((row) => row.as_of).reverse();
      if (rows[0]?.as_of === rows.at(-1)?.as_of) return empty("This range has no history yet.");
      const unit = format.unitOf(rows.flatMap((row) => [row.es, row.expected_loss]));
      const gains = rows.some((row) => Math.min(row.var, row.expected_loss) < 0);
      const series = (name, key, color, style) =>
        line(
          name,
          rows.map((row) => row.as_of),
          rows.map((row) => row[key] / unit.size),
          color,
          { line: { shape: "hv", ...style } },
        );
      const limit = limitOn(
        limits.rows.filter((row) => !row.share),
        "var",
        scope,
      );
      return chart(
        "VaR, ES and expected loss over time. The CSV has the figures.",
        height,
        (colours) => ({
          data: [
            series("VaR", "var", colours.accent, { width: 2.2 }),
            series("ES", "es", colours.market, { width: 1.3 }),
            series("Expected loss", "expected_loss", colours.soft, { width: 1.3 }),
            defaultMarks(defaults.rows, colours.breach),
          ],
          layout: {
            xaxis: { type: "date", hoverformat: "%Y-%m-%d %H:%M", ticklabelstandoff: 8 },
            yaxis: { ...moneyAxis(unit), autorangeoptions: gains ? {} : { minallowed: 0 }, zeroline: gains },
            shapes: limit ? [rule("VaR limit", { y: limit.breach / unit.size }, colours.breach)] : [],
          },
        }),
        chosen.range,
      );
    },
  });
}
