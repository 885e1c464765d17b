// The strip of a book's main figures, each with today's change and its limit.

import { get, getIfAny } from "../core/api.js";
import { figure, h, prose } from "../core/dom.js";
import * as format from "../core/format.js";
import { live } from "../core/live.js";
import { panel, PHYSICAL } from "../core/panel.js";
import { signed } from "../core/table.js";
import { measureOf, MEASURES } from "./explanation.js";
import { limitOn, useBadge } from "./limits.js";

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
  const [value, limit] = [measureOf(book.horizons, measure, scope), limitOn(limits.rows, measure, scope)];
  const isTail = measure !== "expected_loss";
  return figure(
    `${MEASURES[measure]}, ${isTail ? scope.label : scope.horizon}`,
    h("span", { "data-figure": measure }, format.money(value)),
    [dayChange(value, measure, data), limit && useBadge(limit)],
    limit && limit.status !== "ok" && limit.status,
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

/** The data and the models are far less sure than the arithmetic, so they come first. */
function restsOn(book, scope) {
  const error = format.errorOf(format.sum(Object.values(book.horizons[scope.horizon].error)));
  return h(
    "p.basis",
    { class: book.basis.cautions.length > 0 && "warning" },
    h("strong", null, "What this rests on. "),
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
      const { book, market } = data;
      const figures = h(
        "dl.figures",
        null,
        Object.keys(MEASURES).map((measure) => risk(measure, scope, data)),
        figure("Realised loss", format.money(book.realized_loss), [
          dayChange(book.realized_loss, "realized_loss", data),
        ]),
        exposure(book),
        cycle(market),
      );
      return [figures, restsOn(book, scope)];
    },
  });
