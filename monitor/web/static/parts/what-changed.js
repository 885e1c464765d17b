// The change in one of a book's figures over a period, and its causes.

import { get, getIfAny } from "../core/api.js";
import { choice } from "../core/controls.js";
import { badge, empty } from "../core/dom.js";
import { panel } from "../core/panel.js";
import { lastDays } from "../core/route.js";
import { explained, SPREAD_MEASURES } from "./explanation.js";

const PERIODS = { last: "Last move", day: "Day", week: "Week", month: "Month" };
const DAYS = { week: 7, month: 30 };

async function explanationOf(scope, chosen) {
  const { book, as_of: until } = scope;
  const [period, published, figures] = await Promise.all([
    getIfAny("explanation", { book, ...lastDays(scope, DAYS[chosen.period]) }),
    get("snapshots", { book, until, limit: 1 }),
    get("book", scope.inBook),
  ]);
  const moves =
    chosen.period === "last" && period && (await get("explanations", { book, limit: 1, before: period.snapshot + 1 }));
  return {
    explanation: moves ? moves.rows[0] : period,
    isBehind: period?.snapshot < published.rows[0]?.snapshot,
    isLacking: chosen.measure in SPREAD_MEASURES && !figures.spread_risk,
  };
}

/** `chosen` keeps the `period` and the `measure`, which is one of `measures`. It is hidden if the book lacks that. */
export const whatChanged = (scope, chosen, measures) =>
  panel({
    title: "What changed, and why",
    span: 5,
    controls: [choice("Period", chosen, "period", PERIODS), choice("Measure", chosen, "measure", measures)],
    load: () => explanationOf(scope, chosen),
    asOf: ({ explanation }) => explanation?.as_of,
    remark: ({ isBehind }) => isBehind && badge("info", "Explaining newer figures"),
    render({ explanation, isLacking }) {
      if (isLacking) return null;
      return explanation ? explained(explanation, chosen.measure, scope) : empty("Nothing has changed yet.");
    },
  });
