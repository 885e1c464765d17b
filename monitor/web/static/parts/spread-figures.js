// A book's main figures of spread risk, for every view that shows them.

import { badge, figure, h } from "../core/dom.js";
import * as format from "../core/format.js";
import { signed } from "../core/table.js";
import { limitedFigure } from "./limits.js";

const ZONES = { green: "ok", yellow: "warning", red: "breach" };
const BASEL_DAYS = 250;
const MOSTLY = 0.5;

export const gain = (amount) => signed(-amount, format.money(amount, true));
export const zoneBadge = (zone) => badge(ZONES[zone], format.words(zone));

/** By measure: its figure, with the use of any of the `limits` that is on it. */
export function spreadFigures(risk, limits, scope) {
  const at = { horizon: scope.spreadHorizon, level: scope.level };
  const tail = risk.horizons[scope.spreadHorizon];
  const shown = (measure, label, value, detail) => limitedFigure(label, value, [detail], limits, measure, at);
  return {
    pnl: shown("spread_pnl", "P&L today", gain(risk.pnl), "From spreads and defaults"),
    var: shown(
      "spread_var",
      `Spread VaR, ${scope.spreadLabel}`,
      format.money(tail.var[scope.level]),
      `ES ${format.money(tail.es[scope.level])}`,
    ),
    cs01: shown("cs01", "CS01", format.money(risk.cs01), "Lost if spreads rise 1 bp"),
    jump: shown("jump_to_default", "Jump to default", format.money(risk.jump_to_default), "Of the largest name"),
    value: shown("spread_value", "Value", format.money(risk.value), "Clean"),
    backtest: trafficLight(risk.backtest),
  };
}

/** A green light after a few days would say more than is known. */
function trafficLight({ days, exceptions, zone }) {
  const light = days ? [zoneBadge(zone), days < BASEL_DAYS && zone === "green" && " so far"] : "No day counted yet";
  return figure("1d 99% VaR exceptions", days ? format.count(exceptions) : format.NOTHING, [
    days > 0 && `In ${format.plural(days, "day")}, of Basel's ${BASEL_DAYS}`,
    light,
  ]);
}

export const coverage = ({ coverage: { quoted, proxied, unvalued } }) =>
  h(
    "p.basis",
    { class: quoted < MOSTLY && "warning" },
    h("strong", null, "What spread risk rests on. "),
    `Of gross exposure, ${format.share(quoted)} is valued on its own quotes and ${format.share(proxied)} on proxies `,
    `from rating and sector; ${format.share(unvalued)} is not valued.`,
  );
