// The settings' named scenarios, beside the live figures.

import { get } from "../core/api.js";
import { clipped, h } from "../core/dom.js";
import { live } from "../core/live.js";
import { panel, PHYSICAL } from "../core/panel.js";
import { href } from "../core/route.js";
import { column, table } from "../core/table.js";
import { measureOf, MEASURES } from "./explanation.js";

const AMOUNTS = { like: ["var", "es"] };

function scenario(row) {
  if (row.scenario == null) return "Without a stress";
  const link = h("a", { href: href("what-if", { scenario: row.scenario }) }, clipped(row.scenario));
  const remarks = row.notes.length > 0 && h("span.soft", { title: row.notes.join(" ") }, " (see its notes)");
  return [link, remarks, row.error && h("p.error", null, row.error)];
}

/** Nothing, where the settings name none. */
export function scenariosPanel(scope) {
  if (!live.status.scenarios.length) return null;
  return panel({
    title: `Scenarios for ${scope.book}, ${scope.label}`,
    tag: PHYSICAL,
    rest: 10_000,
    load: () => Promise.all([get("scenarios", scope.inFigure), get("book", scope.inBook)]),
    asOf: ([scenarios]) => scenarios.as_of,
    csv: () => ["scenarios", scope.inFigure],
    render([{ rows }, book]) {
      const now = Object.keys(MEASURES).map((measure) => [measure, measureOf(book, measure, scope)]);
      const isValued = rows.some((row) => row.pnl != null);
      const columns = [
        { key: "scenario", label: "Scenario", cell: scenario },
        isValued && column.gain("pnl", "P&L"),
        column.money("default_loss", "Default loss", { ...AMOUNTS, optional: isValued }),
        column.money("expected_loss", "Expected loss", { ...AMOUNTS, optional: true }),
        column.money("var", "Default VaR", AMOUNTS),
        column.change("var_change", "VaR change", AMOUNTS),
        column.money("es", "ES", { ...AMOUNTS, optional: true }),
        column.change("es_change", "ES change", { ...AMOUNTS, optional: true }),
      ];
      const mark = (row) => row.scenario == null && "total";
      return table("Scenarios", columns, [Object.fromEntries(now), ...rows], { mark });
    },
  });
}
