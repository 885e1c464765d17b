// All of the book's names. The monitor sorts, filters and pages them, so their number does not matter here.

import { get } from "../core/api.js";
import { bound, optionsOf } from "../core/controls.js";
import { empty, update } from "../core/dom.js";
import { panel } from "../core/panel.js";
import { filters, pager, sortingOf, table } from "../core/table.js";
import { groupsOf, nameColumns, optional, spare } from "../parts/columns.js";

const chosen = { sort: "es_contribution", descending: true, search: "", sector: "", rating: "" };
const page = { offset: 0, limit: 25 };
let filteredBook;

export function names(scope) {
  if (filteredBook !== scope.book) [filteredBook, chosen.sector, chosen.rating, page.offset] = [scope.book, "", "", 0];
  const c = nameColumns(scope);
  const columns = [
    c.name,
    c.sector,
    c.rating,
    c.exposure,
    spare(c.lossOnDefault),
    spare(c.expectedLoss),
    c.contribution,
    optional(c.share),
    c.pd,
    ...[c.hazard, c.implied].map(spare),
    optional(c.spread),
    ...[c.dayChange, c.age].map(spare),
  ];
  const selects = ["sector", "rating"].map((by) => [by, bound("select", chosen, by, { "aria-label": by })]);
  const query = () => ({ ...scope.inFigure, ...chosen, sector: chosen.sector || null, rating: chosen.rating || null });
  async function offer([by, select]) {
    const labels = (await groupsOf(scope, by)).map((label) => [label, label]);
    update(select, optionsOf([["", `Every ${by}`], ...labels], chosen[by]));
  }
  return [
    panel({
      title: `Names, ${scope.label}`,
      controls: filters(
        page,
        bound("input", chosen, "search", {
          type: "search",
          placeholder: "Find a name",
          "aria-label": "Find a name",
          maxlength: 200,
        }),
        selects.map(([, select]) => select),
      ),
      load: async () => (await Promise.all([get("names", { ...query(), ...page }), ...selects.map(offer)]))[0],
      csv: () => ["names", query()],
      render(found, again) {
        const sorting = sortingOf(chosen, page, again);
        return [
          found.rows.length ? table("Names", columns, found.rows, { sorting }) : empty("No living name matches."),
          pager(page, found, again),
        ];
      },
    }),
  ];
}
