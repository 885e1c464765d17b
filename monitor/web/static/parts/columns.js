// The columns of tables of names, so that a figure has one heading and one format everywhere.

import { get } from "../core/api.js";
import { badge, clipped, empty, h } from "../core/dom.js";
import * as format from "../core/format.js";
import { href, nameLink } from "../core/route.js";
import { column, signed } from "../core/table.js";

export const optional = (one) => ({ ...one, optional: true });
export const spare = (one) => ({ ...one, spare: true });

export const noPositions = () =>
  empty("No book holds a position yet. ", h("a", { href: href("upload") }, "Upload a portfolio"), ".");

/** The labels that the book's names have, in order. */
export async function groupsOf(scope, by) {
  const { rows } = await get("contributions", { ...scope.inFigure, by, sort: "group" });
  return rows.map((row) => row.group).filter(Boolean);
}

export const groupLabel = (group) => group || "Not given";
export const groupColumn = (by) => ({
  key: "group",
  label: format.words(by),
  cell: (row) => clipped(groupLabel(row.group)),
});

const valuedAt = (row) =>
  row.valued_bp == null
    ? "Not valued"
    : [row.spread_source === "proxied" && [badge("info", "Proxy"), " "], format.basisPoints(row.valued_bp)];
const quoteAge = (row) => (row.quote_age_days == null ? format.NOTHING : format.span(row.quote_age_days * 86400));
const staleBadge = (row) =>
  row.stale && [" ", h("span", { title: `Last quoted ${quoteAge(row)} ago` }, badge("warning", "Stale"))];

export const nameColumns = (scope) => ({
  name: { key: "name", label: "Name", cell: (row) => h("span.marked", null, nameLink(row.name), staleBadge(row)) },
  sector: column.text("sector", "Sector", { optional: true }),
  rating: column.text("rating", "Rating", { optional: true }),
  exposure: column.money("exposure", "Exposure"),
  lossOnDefault: column.money("loss_on_default", "Loss on default"),
  expectedLoss: column.money("expected_loss", "Expected loss", { like: ["expected_loss", "es_contribution"] }),
  contribution: column.money("es_contribution", "ES contribution"),
  ttcContribution: column.money("ttc_var_contribution", "Through-the-cycle VaR part"),
  capital: column.money("irb_capital", "IRB capital"),
  share: column.number("es_share", "Share of ES", format.percent, {
    help: "Of the contributions that add to ES. A hedge's is negative.",
  }),
  pd: column.number("pd", `${scope.horizon} PD`, format.chance, { measure: "physical" }),
  hazard: column.number("hazard", "Hazard", format.chance, { measure: "physical" }),
  implied: column.number("implied_hazard", "5y hazard", format.chance, { measure: "risk-neutral" }),
  spread: column.number("spread_bp", "Spread, bp", format.basisPoints),
  dayChange: column.number("day_change_bp", "1-day change, bp", (bp) => signed(bp, format.basisPoints(bp, true))),
  age: {
    key: "quote_age_days",
    label: "Quote age",
    help: "At the time of these figures.",
    kind: "number",
    cell: quoteAge,
  },
  timesUsual: column.number("times_usual", "vs 30-day average", format.times, {
    help: "The spread over its own 30-day average.",
  }),
  timesPeers: column.number("times_peers", "vs peers", format.times, { help: "The hazard over its peers' median." }),
  value: column.money("value", "Value"),
  valuedAt: { key: "valued_bp", label: "Valued at, 5y bp", kind: "number", cell: valuedAt },
  pnl: column.gain("pnl", "P&L today"),
  cs01: column.money("cs01", "CS01"),
  jump: column.money("jump_to_default", "Jump to default"),
  contagionLoss: column.money("contagion_loss", "Contagion loss", {
    help: "What its default would cost through the spreads of the book's other names.",
  }),
  spreadContribution: column.money("spread_es_contribution", "Spread ES contribution"),
  hurt: column.money("hurt", "Total impact", { help: "The loss, plus the change in the ES of what is left." }),
  loss: column.money("loss", "Loss", { like: ["hurt"] }),
  esChange: column.change("es_change", "ES change", { like: ["hurt", "es_change"] }),
  varChange: column.change("var_change", "VaR change", { like: ["hurt", "var_change"] }),
});
