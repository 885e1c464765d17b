// A stress of the book as it stands. It runs when asked and then stays put, so that it can be read.

import { get, post } from "../core/api.js";
import { choice } from "../core/controls.js";
import { empty, figure, h, note } from "../core/dom.js";
import * as format from "../core/format.js";
import { live } from "../core/live.js";
import { panel, PHYSICAL } from "../core/panel.js";
import { column, signed, table } from "../core/table.js";
import { explained, measureLabel, measureOf, MEASURES } from "../parts/explanation.js";
import { limitOn, useBadge } from "../parts/limits.js";
import { startWithDefault, stressForm, stressRequest } from "../parts/stress-form.js";

const chosen = { measure: "var" };
let [wasRun, startedFrom] = [false, undefined]; // Another book, horizon or level runs the same draft again.

function stressedLimit(limits, measure, scope, book) {
  const limit = limitOn(limits, measure, scope);
  if (!limit) return null;
  const value = measureOf(book.horizons, measure, scope) / (limit.share ? book.exposure || 1 : 1);
  return {
    use: value / limit.breach,
    status: value >= limit.breach ? "breach" : value >= limit.warning ? "warning" : "ok",
  };
}

function outcome({ stressed, limits }, scope) {
  const [explanation, book] = [stressed.explanations[scope.book], stressed.after.books[scope.book]];
  function stressedFigure(measure) {
    const { after, change } = measureOf(explanation.horizons, measure, scope);
    const limit = stressedLimit(limits.rows, measure, scope, book);
    const details = [signed(change, format.changeIn(after, change)), limit && useBadge(limit)];
    return figure(
      measureLabel(measure, scope),
      format.money(after),
      details,
      limit && limit.status !== "ok" && limit.status,
    );
  }
  const rows = live.status.horizons
    .filter((horizon) => horizon in book.horizons)
    .map((horizon) => ({
      horizon,
      ...measureOf(explanation.horizons, chosen.measure, { ...scope, horizon }),
    }));
  const lost = explanation.realized_loss;
  const like = { like: ["before", "after"] };
  return [
    stressed.rejects.map(({ event, cause }) => h("p.error", null, `Event ${event} was refused: ${cause}`)),
    stressed.notes.map((text) => h("p.alert.warning", null, text)),
    h(
      "dl.figures",
      null,
      Object.keys(MEASURES).map(stressedFigure),
      figure("Realised loss", format.money(book.realized_loss), [
        signed(lost, format.changeIn(book.realized_loss, lost)),
      ]),
    ),
    explained(explanation, chosen.measure, scope),
    table(
      "By horizon",
      [
        column.text("horizon", `${MEASURES[chosen.measure]} by horizon`),
        column.money("before", "Before", like),
        column.money("after", "After", like),
        column.change("change", "Change", like),
      ],
      rows,
    ),
    note("Nothing was stored. This result does not follow the market: run it again for newer figures."),
  ];
}

export function whatIf(scope) {
  let answer = null; // A promise, once the form has been run.
  const result = panel({
    title: `Book ${scope.book} after the stress`,
    tag: PHYSICAL,
    span: 8,
    controls: choice("Measure", chosen, "measure", MEASURES),
    load: () => answer,
    asOf: (data) => data?.stressed?.before.as_of,
    render(data) {
      if (data?.fault) return h("p.error.empty", { role: "alert" }, data.fault);
      return data ? outcome(data, scope) : empty("Describe a stress and run it. The live figures are not touched.");
    },
  });
  async function ask() {
    result.classList.add("working");
    try {
      const [stressed, limits] = await Promise.all([
        post("stress", scope.inMarket, stressRequest(scope)),
        get("limits", scope.inBook),
      ]);
      return { stressed, limits };
    } catch (error) {
      return { fault: error.message };
    } finally {
      result.classList.remove("working");
    }
  }
  function show(next) {
    [answer, wasRun] = [next, Boolean(next)];
    result.again();
    next?.then(() => result.scrollIntoView({ block: "nearest" }));
  }
  if (scope.name && scope.name !== startedFrom) {
    startWithDefault(scope.name);
    wasRun = true;
  }
  startedFrom = scope.name;
  if (wasRun) answer = ask();
  const form = stressForm(
    scope,
    () => show(ask()),
    () => show(null),
  );
  return [
    h(
      "section.panel.padded",
      { style: { "--span": 4 }, "aria-label": "What if" },
      h("header", null, h("h2", null, "What if")),
      form,
    ),
    result,
  ];
}
