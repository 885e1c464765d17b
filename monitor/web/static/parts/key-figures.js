// The strip of a book's main figures, each with today's change and its limit.

import { get, getIfAny } from "../core/api.js";
import { figure, h } from "../core/dom.js";
import * as format from "../core/format.js";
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
  const share = before > 0 ? ` (${format.percent(now / before - 1, 1, true)})` : "";
  return now === before
    ? `Unchanged ${when}`
    : [signed(now - before, format.changeIn(now, now - before) + share), ` ${when}`];
}

function risk(measure, scope, data) {
  const { book, limits } = data;
  const [value, limit] = [measureOf(book.horizons, measure, scope), limitOn(limits.rows, measure, scope)];
  const error = format.errorOf(format.sum(Object.values(book.horizons[scope.horizon].error)));
  const isTail = measure !== "expected_loss";
  return figure(
    `${MEASURES[measure]}, ${isTail ? scope.label : scope.horizon}`,
    [
      h("span", { "data-figure": measure }, format.money(value)),
      isTail && h("small", { title: "Numerical error" }, ` ${error}`),
    ],
    [dayChange(value, measure, data), limit && useBadge(limit)],
    limit && limit.status !== "ok" && limit.status,
  );
}

function cycle({ models, defaults }) {
  const factor = format.sum(Object.values(models).map((model) => model.weight * model.factor));
  const regime = models.regime && likeliest(models.regime.beliefs);
  return figure("Hazards over base", format.times(factor), [
    regime && `Regime: ${regime[0]}, ${format.percent(regime[1], 0)}`,
    `${format.plural(defaults, "default")} in the market`,
  ]);
}

export const keyFigures = (scope) =>
  panel({
    title: `Book ${scope.book}`,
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
      const { stale, unquoted } = book.quoted_exposure;
      return h(
        "dl.figures",
        null,
        Object.keys(MEASURES).map((measure) => risk(measure, scope, data)),
        figure("Realised loss", format.money(book.realized_loss), [
          dayChange(book.realized_loss, "realized_loss", data),
        ]),
        figure("Exposure", format.money(book.exposure), [
          format.plural(book.living_names, "name"),
          unquoted > 0.99999 ? "None is quoted" : `${format.percent(stale)} on stale quotes`,
        ]),
        cycle(market),
      );
    },
  });
