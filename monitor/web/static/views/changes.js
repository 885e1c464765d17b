// Every move in the book's figures, and the reason for the one that is picked.

import { get, getIfAny } from "../core/api.js";
import { choice } from "../core/controls.js";
import { empty, h, note } from "../core/dom.js";
import * as format from "../core/format.js";
import { panel } from "../core/panel.js";
import { column, table } from "../core/table.js";
import { nameColumns } from "../parts/columns.js";
import { CAUSES, explained, measureOf, MEASURES } from "../parts/explanation.js";

const PAGE = 18;
const chosen = { measure: "var", material: "true" };

function summary(move, scope) {
  const change = measureOf(move, chosen.measure, scope);
  const [cause, size] =
    Object.entries(change?.parts ?? {}).sort((one, other) => Math.abs(other[1]) - Math.abs(one[1]))[0] ?? [];
  const { defaults, counts } = move.headline;
  const more = counts.defaults > 1 ? ` +${counts.defaults - 1}` : "";
  return {
    move,
    ...change,
    cause: size ? CAUSES[cause][0] : "",
    defaults: counts.defaults ? defaults[0].name + more : "",
  };
}

function detail(move, scope) {
  const { name, hazard } = nameColumns(scope);
  const { movers } = move.headline;
  return [
    explained(move, chosen.measure, scope),
    note(`From snapshot ${move.from_snapshot} to snapshot ${move.snapshot}`),
    movers.length > 0 &&
      table(
        "Hazards that moved most",
        [
          { ...name, label: "Moved most" },
          column.number("hazard_before", "Hazard before", format.chance, { measure: "physical" }),
          { ...hazard, label: "Hazard after" },
          column.change("loss_rate_change", "Expected loss a year"),
        ],
        movers,
      ),
  ];
}

export function changes(scope) {
  const cursors = []; // Where each page after the first starts.
  let picked;
  async function load() {
    const last = scope.as_of && (await getIfAny("explanation", { book: scope.book, until: scope.as_of }));
    const before = cursors.at(-1) ?? (scope.as_of && (last?.snapshot ?? 0) + 1);
    return (await get("explanations", { book: scope.book, material: chosen.material, limit: PAGE + 1, before })).rows;
  }
  const reason = panel({
    title: "The reason",
    span: 5,
    load: async () => picked ?? (await load())[0],
    render: (move) => (move ? detail(move, scope) : empty("Nothing has changed yet.")),
  });
  function turn(step) {
    step();
    picked = undefined;
    [list, reason].forEach((one) => one.again());
  }
  function pick(move) {
    picked = move;
    [list, reason].forEach((one) => one.again());
    reason.scrollIntoView({ block: "nearest" });
  }
  const step = (label, allowed, move) =>
    h("button", { type: "button", "aria-disabled": String(!allowed), onclick: () => allowed && turn(move) }, label);
  const when = ({ move }) => h("button.plain", { type: "button", onclick: () => pick(move) }, format.time(move.as_of));
  const list = panel({
    title: `Moves, ${scope.label}`,
    span: 7,
    load,
    controls: h(
      "div.controls",
      { oninput: () => reason.again() },
      h(
        "span",
        { oninput: () => (cursors.length = 0) },
        choice("Moves", chosen, "material", { true: "Material", false: "All" }),
      ),
      choice("Measure", chosen, "measure", MEASURES),
    ),
    asOf: (moves) => moves[0]?.as_of,
    csv: () => ["explanations", { book: scope.book, material: chosen.material }],
    render: (moves) =>
      moves.length
        ? [
            table(
              "Moves",
              [
                { label: "Time", cell: when },
                column.money("after", MEASURES[chosen.measure], { optional: true }),
                column.change("change", "Change"),
                column.text("cause", "Largest cause"),
                column.text("defaults", "Defaults", { optional: true }),
              ],
              moves.slice(0, PAGE).map((move) => summary(move, scope)),
              {
                key: ({ move }) => move.snapshot,
                mark: ({ move }) => move.snapshot === (picked ?? moves[0]).snapshot && "chosen",
              },
            ),
            h(
              "div.pager",
              null,
              step("Newer", cursors.length > 0, () => cursors.pop()),
              step("Older", moves.length > PAGE, () => cursors.push(moves[PAGE - 1].snapshot)),
            ),
          ]
        : empty("Nothing has changed yet."),
  });
  return [list, reason];
}
