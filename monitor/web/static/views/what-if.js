// A stress of the book as it stands. It runs when asked and then stays put, so that it can be read.

import { post } from "../core/api.js";
import { choice } from "../core/controls.js";
import { caution, empty, figure, h, note } from "../core/dom.js";
import * as format from "../core/format.js";
import { live } from "../core/live.js";
import { panel, PHYSICAL, stack } from "../core/panel.js";
import { href } from "../core/route.js";
import { column, signed, table } from "../core/table.js";
import { explained, measureLabel, measureOf, MEASURES, SPREAD_MEASURES } from "../parts/explanation.js";
import { gauge, limitedFigure } from "../parts/limits.js";
import { scenariosPanel } from "../parts/scenarios.js";
import { gain } from "../parts/spread-figures.js";
import { draftText, startWithDefault, startWithText, stressForm, stressRequest } from "../parts/stress-form.js";

const chosen = { measure: "var" };
let [wasRun, startedFrom] = [false, undefined]; // Another book, horizon or level runs the same draft again.

const newNotices = ({ before, after }) =>
  after.notices.map((one) => one.message).filter((text) => !before.notices.some((one) => one.message === text));

const pnlFigure = ({ total, defaulted_names: defaulted, other_names: others }) =>
  figure(
    "P&L",
    gain(total),
    defaulted
      ? [
          [gain(defaulted), " on the defaulted"],
          [gain(others), " on the rest"],
        ]
      : ["From spreads"],
  );

function outcome({ stressed, request, link }, scope) {
  const limits = stressed.limits[scope.book];
  const strained = limits.filter((row) => row.status !== "ok").sort((one, other) => other.use - one.use);
  const [explanation, book] = [stressed.explanations[scope.book], stressed.after.books[scope.book]];
  function stressedFigure(measure) {
    const moved = measureOf(explanation, measure, scope);
    const at = measure in SPREAD_MEASURES ? { ...scope, horizon: scope.spreadHorizon } : scope;
    const details = moved && [signed(moved.change, format.changeIn(moved.after, moved.change))];
    return (
      moved && limitedFigure(measureLabel(measure, scope), format.money(moved.after), details, limits, measure, at)
    );
  }
  const rows = live.status.horizons
    .filter((horizon) => horizon in book.horizons)
    .map((horizon) => ({
      horizon,
      ...measureOf(explanation, chosen.measure, { ...scope, horizon }),
    }));
  const lost = explanation.realized_loss;
  const like = { like: ["before", "after"] };
  return [
    request.scenario && h("h3", null, `Scenario: ${request.scenario}`),
    stressed.rejects.map(({ event, cause }) => h("p.error", null, `Event ${event} was refused: ${cause}`)),
    [...stressed.notes, ...newNotices(stressed)].map(caution),
    h(
      "dl.figures",
      null,
      stressed.pnl[scope.book] && pnlFigure(stressed.pnl[scope.book]),
      Object.keys({ ...MEASURES, ...SPREAD_MEASURES }).map(stressedFigure),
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
    strained.length > 0 && [
      h("h3", null, "Limits at or near a breach afterwards"),
      h("ul.list.columns", null, strained.map(gauge)),
    ],
    note(
      "Nothing was stored. This result does not follow the market: run it again for newer figures. ",
      h("a", { href: link }, "Link to this what-if"),
    ),
  ];
}

export function whatIf(scope) {
  let answer = null; // A promise, once the form has been run.
  let shown; // What was asked for the figures on screen, to export the same.
  const result = panel({
    title: `Book ${scope.book} after the stress`,
    tag: PHYSICAL,
    span: 8,
    controls: choice("Measure", chosen, "measure", MEASURES),
    load: () => answer,
    asOf: (data) => data?.stressed?.before.as_of,
    csv() {
      if (!shown) throw new Error("Run a stress first.");
      return ["stress-figures", { ...scope.inMarket, as_of: shown.stressed.before.as_of }, shown.request];
    },
    render(data) {
      shown = data?.stressed && data;
      if (data?.fault) return h("p.error.empty", { role: "alert" }, data.fault);
      return data ? outcome(data, scope) : empty("Describe a stress and run it. The live figures are not touched.");
    },
  });
  async function ask(scenario) {
    result.classList.add("working");
    try {
      const request = scenario ? { scenario, books: [scope.book] } : stressRequest(scope);
      const link = href("what-if", { book: scope.book, ...(scenario ? { scenario } : { stress: draftText() }) });
      return { stressed: await post("stress", scope.inMarket, request), request, link };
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
  const start = scope.stress ?? scope.name;
  try {
    if (start && start !== startedFrom) {
      (scope.stress ? startWithText : startWithDefault)(start);
      wasRun = true;
    }
    startedFrom = start;
    if (wasRun || scope.scenario) answer = ask(scope.scenario);
  } catch {
    answer = Promise.resolve({ fault: "This link to a what-if is damaged." });
  }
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
    stack(8, result, scenariosPanel(scope)),
  ];
}
