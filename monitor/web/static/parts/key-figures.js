// The strip of a book's main figures, each with today's change and its limit.

import { get, getIfAny } from "../core/api.js";
import { figure, h, prose } from "../core/dom.js";
import * as format from "../core/format.js";
import { live } from "../core/live.js";
import { panel, PHYSICAL } from "../core/panel.js";
import { signed } from "../core/table.js";
import { measureOf, MEASURES } from "./explanation.js";
import { limitedFigure } from "./limits.js";
import { coverage, spreadFigures } from "./spread-figures.js";

const likeliest = (beliefs) => Object.entries(beliefs).reduce((best, one) => (one[1] > best[1] ? one : best));

/** The last snapshot from before the day of `asOf`. */
async function eveOf(scope, asOf) {
  const until = new Date(Date.parse(asOf.slice(0, 10)) - 1).toISOString().replace("Z", "999Z");
  const { book, horizon, level } = scope;
  return (await getIfAny("snapshots", { book, horizon, level, until, limit: 1 }))?.rows[0];
}

function dayChange(now, key, { book, eve }) {
  if (!eve) return null;
  const [before, day] = [eve[key], eve.as_of.slice(0, 10)];
  const when = format.daysBefore(book.as_of, 1).startsWith(day) ? "on the day" : `since ${day}`;
  const growth = format.growth(before, now);
  const share = growth == null ? "" : ` (${format.percent(growth, 1, true)})`;
  return now === before
    ? prose(`Unchanged ${when}`)
    : [signed(now - before, format.changeIn(now, now - before) + share), prose(` ${when}`)];
}

function risk(measure, scope, data) {
  const { book, limits } = data;
  const value = measureOf(book, measure, scope);
  return limitedFigure(
    measure === "expected_loss" ? `Expected loss, ${scope.horizon}` : `Default ${MEASURES[measure]}, ${scope.label}`,
    h("span", { "data-figure": measure }, format.money(value)),
    [dayChange(value, measure, data)],
    limits.rows,
    measure,
    scope,
  );
}

function exposure(book) {
  const sides = `${format.money(book.long_exposure)} long, ${format.money(book.short_exposure)} short`;
  const label = book.short_exposure ? "Net exposure" : "Exposure";
  return figure(label, format.money(book.exposure), [
    book.short_exposure > 0 && sides,
    format.plural(book.living_names, "name"),
  ]);
}

/** The figures that take the portfolio's own PDs, and so do not fall in a calm. */
const longRun = ({ book, limits }, scope) => [
  limitedFigure(
    "Through-the-cycle VaR",
    format.money(measureOf(book, "ttc_var", scope)),
    [`${scope.label}, at own PDs`],
    limits.rows,
    "ttc_var",
    scope,
  ),
  limitedFigure("IRB capital", format.money(book.irb_capital), ["Basel's formula"], limits.rows, "irb_capital", scope),
];

/** The data and the models are far less sure than the arithmetic, so they come first. */
export function restsOn(book, scope, subject = "this") {
  const error = format.errorOf(format.sum(Object.values(book.horizons[scope.horizon].error)));
  return h(
    "p.basis",
    { class: book.basis.cautions.length > 0 && "warning" },
    h("strong", null, `What ${subject} rests on. `),
    `Fresh quotes cover ${format.share(book.quoted_exposure.fresh)} of exposure. `,
    book.basis.cautions.map((text) => `${text} `),
    h("span.soft", null, `Numerical error of the calculation alone: ${error}.`),
  );
}

function cycle({ models, defaults }) {
  const factor = format.sum(Object.values(models).map((model) => model.weight * model.factor));
  const regime = models.regime && likeliest(models.regime.beliefs);
  return figure("Default rate vs normal", format.times(factor), [
    regime && `Cycle: ${regime[0]}, ${format.percent(regime[1], 0)} likely`,
    `${format.plural(defaults, "default")} in the market`,
  ]);
}

export const keyFigures = (scope) =>
  panel({
    title: `${Object.hasOwn(live.status.totals, scope.book) ? "Total" : "Book"} ${scope.book}`,
    tag: PHYSICAL,
    async load() {
      const [book, limits, market] = await Promise.all([
        get("book", scope.inBook),
        get("limits", scope.inBook),
        get("market", scope.inMarket),
      ]);
      return { book, limits, market, eve: await eveOf(scope, book.as_of), as_of: book.as_of };
    },
    render(data) {
      const { book, limits, market } = data;
      const spreads = book.spread_risk && spreadFigures(book.spread_risk, limits.rows, scope);
      const figures = h(
        "dl.figures",
        null,
        Object.keys(MEASURES).map((measure) => risk(measure, scope, data)),
        longRun(data, scope),
        exposure(book),
        cycle(market),
        figure("Realised loss", format.money(book.realized_loss), [
          dayChange(book.realized_loss, "realized_loss", data),
        ]),
        spreads && [spreads.pnl, spreads.var, spreads.cs01, spreads.jump],
      );
      return [figures, restsOn(book, scope), spreads && coverage(book.spread_risk)];
    },
  });
