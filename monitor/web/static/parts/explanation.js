// A change in a figure: the names behind it, and its split by cause.

import { h, note, track } from "../core/dom.js";
import * as format from "../core/format.js";
import { nameLink } from "../core/route.js";
import { signed } from "../core/table.js";

export const MEASURES = { var: "VaR", es: "ES", expected_loss: "Expected loss" };
export const CAUSES = {
  ratings: ["Ratings", "Upgrades and downgrades, through the PDs that they set."],
  realized_defaults: [
    "Defaulted names leave",
    "A name that has defaulted cannot default again: its loss is now realised.",
  ],
  contagion_and_learning: ["Contagion and learning", "What defaults and shocks did to the other names' hazards."],
  spreads: ["Spreads", "New quotes, for the quoted names and through the models."],
  market_index: ["Market index", "New levels of the index."],
  positions: ["Positions", "Trades and changed positions."],
  time: ["Time", "Days that passed without a default, and positions that matured."],
  model_weights: ["Model weights", "The models were scored again."],
  settings: ["Settings", "The monitor was started with other settings."],
};
const NAMES_SHOWN = 3;
const ROUNDING = 1e-8;

/** Picks a measure from figures that are nested as the report's are. */
export function measureOf(horizons, measure, { horizon, level }) {
  const figures = horizons?.[horizon];
  return measure === "expected_loss" ? figures?.expected_loss : figures?.[measure][level];
}

export const measureLabel = (measure, scope) =>
  measure === "expected_loss" ? `${scope.horizon} expected loss` : `${scope.label} ${MEASURES[measure]}`;

export function explained(explanation, measure, scope) {
  const change = measureOf(explanation.horizons, measure, scope);
  return [
    headline(explanation),
    change
      ? causes(change, measureLabel(measure, scope), explanation.since)
      : note("This horizon or level was not published then."),
  ];
}

function listed(entries, total, describe) {
  const shown = entries
    .slice(0, NAMES_SHOWN)
    .map((entry, place) => [place ? ", " : "", nameLink(entry.name), describe(entry)]);
  return [shown, total > shown.length && ` and ${format.count(total - shown.length)} more`, ". "];
}

function headline({ headline: { defaults, retractions, dealings, movers, counts } }) {
  const lost = (one) => (one.loss ? ` (loss ${format.money(one.loss)})` : " (no loss here)");
  const dealt = (one) => ` (${one.type === "trade" ? "added" : "set to"} ${format.money(one.exposure)})`;
  const moved = (one) => ` (${format.chance(one.hazard_before)} → ${format.chance(one.hazard)})`;
  const sentences = [
    counts.defaults > 0 && [h("strong", null, "Defaulted: "), listed(defaults, counts.defaults, lost)],
    counts.retractions > 0 && [h("strong", null, "Default retracted: "), listed(retractions, counts.retractions, lost)],
    counts.dealings > 0 && [h("strong", null, "Dealt: "), listed(dealings, counts.dealings, dealt)],
  ].filter(Boolean);
  if (sentences.length) return h("p.headline", { class: counts.defaults > 0 && "struck" }, sentences);
  return h(
    "p.headline",
    null,
    "No default. ",
    movers.length > 0 && ["Hazards that moved most: ", listed(movers.slice(0, 2), 0, moved)],
  );
}

function causes({ before, after, change, parts }, label, since) {
  const shown = Object.keys(CAUSES).filter((cause) => cause !== "settings" || parts[cause]);
  const amounts = [change, ...shown.map((cause) => parts[cause])];
  const [low, high, write] = [Math.min(0, ...amounts), Math.max(0, ...amounts), format.moneyLike(amounts)];
  const [range, level] = [high - low || 1, format.moneyLike([before, after])];
  const isNil = (amount) => Math.abs(amount) <= ROUNDING * Math.max(before, after);
  const row = (text, help, amount, kind) =>
    h(
      "tr",
      { class: kind },
      h("th", { scope: "row", title: help, class: isNil(amount) && "soft" }, text),
      h(
        "td",
        null,
        track(isNil(amount) ? null : Math.abs(amount) / range, {
          from: (Math.min(amount, 0) - low) / range,
          mark: -low / range,
          tone: format.direction(amount),
        }),
      ),
      h("td.number", null, signed(amount, isNil(amount) ? format.NOTHING : write(amount, true))),
    );
  return [
    h(
      "table.causes",
      { "aria-label": `The change in ${label}, by cause` },
      h(
        "tbody",
        null,
        shown.map((cause) => row(...CAUSES[cause], parts[cause])),
        row("Change", null, change, "total"),
      ),
    ),
    h(
      "p.row.wrapping",
      null,
      h("span.soft", null, label, since && `, from ${format.time(since)}`),
      h(
        "span.number",
        null,
        `${level(before)} → ${level(after)}`,
        before > 0 && ` (${format.percent(change / before, 2, true)})`,
      ),
    ),
  ];
}
