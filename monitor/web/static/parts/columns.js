// The columns of tables of names, so that a figure has one heading and one format everywhere.

import { get } from "../core/api.js";
import { badge } from "../core/dom.js";
import * as format from "../core/format.js";
import { nameLink } from "../core/route.js";
import { column, signed } from "../core/table.js";

export const optional = (one) => ({ ...one, optional: true });

/** The labels that the book's names have, in order. */
export async function groupsOf(scope, by) {
  const { rows } = await get("contributions", { ...scope.inFigure, by });
  return rows
    .map((row) => row.group)
    .filter(Boolean)
    .sort((one, other) => one.localeCompare(other));
}

const quoteAge = (row) =>
  row.quote_age_days == null
    ? format.NOTHING
    : [row.stale && [badge("warning", "Stale"), " "], format.span(row.quote_age_days * 86400)];

export const nameColumns = (scope) => ({
  name: { key: "name", label: "Name", cell: (row) => nameLink(row.name) },
  sector: column.text("sector", "Sector", { optional: true }),
  rating: column.text("rating", "Rating", { optional: true }),
  exposure: column.money("exposure", "Exposure"),
  lossOnDefault: column.money("loss_on_default", "Loss on default"),
  expectedLoss: column.money("expected_loss", "Expected loss", { like: ["expected_loss", "es_contribution"] }),
  contribution: column.money("es_contribution", "ES contribution"),
  share: column.number("es_share", "Share of ES", format.percent),
  pd: column.number("pd", `${scope.horizon} PD`, format.chance, { measure: "physical" }),
  hazard: column.number("hazard", "Hazard", format.chance, { measure: "physical" }),
  implied: column.number("implied_hazard", "5y hazard", format.chance, { measure: "risk-neutral" }),
  spread: column.number("spread_bp", "Spread, bp", format.basisPoints),
  dayChange: column.number("day_change_bp", "Day, bp", (bp) => signed(bp, format.basisPoints(bp, true))),
  age: { key: "quote_age_days", label: "Quote age", kind: "number", cell: quoteAge },
  timesUsual: column.number("times_usual", "Of usual", format.times, { help: "The spread over its own slow average." }),
  timesPeers: column.number("times_peers", "Of peers", format.times, { help: "The hazard over its peers' median." }),
  hurt: column.money("hurt", "Hurt", { help: "The loss, plus the change in the ES of what is left." }),
  loss: column.money("loss", "Loss", { like: ["hurt"] }),
  esChange: column.change("es_change", "ES change", { like: ["hurt", "es_change"] }),
  varChange: column.change("var_change", "VaR change", { like: ["hurt", "var_change"] }),
});
