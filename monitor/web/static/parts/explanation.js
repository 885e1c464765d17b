// A change in a figure: the names behind it, and its split by cause.

import { h, note, prose, signedTracks } from "../core/dom.js";
import * as format from "../core/format.js";
import { nameLink } from "../core/route.js";
import { signed } from "../core/table.js";

export const MEASURES = { var: "VaR", es: "ES", expected_loss: "Expected loss" };
export const SPREAD_MEASURES = { spread_var: "Spread VaR", cs01: "CS01" };
export const CAUSES = {
  ratings: ["Ratings", "Upgrades and downgrades, through the PDs that they set."],
  realized_defaults: [
    "Defaulted names leave",
    "A name that has defaulted cannot default again: its loss is now realised.",
  ],
  contagion_and_learning: ["Contagion and learning", "What defaults and shocks did to the other names' hazards."],
  spreads: ["Spreads", "New quotes, for the quoted names and through the models."],
  market_index: ["Market index", "New levels of the index."],
  positions: ["Positions", "Trades, changed positions and new holdings."],
  time: ["Time", "Days that passed without a default, and positions that matured."],
  model_weights: ["Model weights", "The models were scored again."],
  settings: ["Settings", "The monitor was started with other settings."],
};
const RARE = ["ratings", "settings"];
const NAMES_SHOWN = 3;
const ROUNDING = 1e-8;

/** Picks a measure from a book's figures, or from their changes, which are nested alike. */
export function measureOf({ horizons, spread_risk: spreads }, measure, { horizon, level, spreadHorizon }) {
  if (measure === "cs01") return spreads?.cs01;
  if (measure === "spread_var") return spreads?.horizons[spreadHorizon]?.var[level];
  const figures = horizons[horizon]?.[measure];
  return measure === "expected_loss" ? figures : figures?.[level];
}

export function measureLabel(measure, scope) {
  const labels = {
    expected_loss: `${scope.horizon} expected loss`,
    spread_var: `${scope.spreadLabel} spread VaR`,
    cs01: "CS01",
  };
  return labels[measure] ?? `${scope.label} ${MEASURES[measure]}`;
}

export function explained(explanation, measure, scope) {
  const change = measureOf(explanation, measure, scope);
  return [
    headline(explanation.headline),
    change
      ? causes(change, measureLabel(measure, scope), explanation.since)
      : note("This figure was not published then."),
  ];
}

function listed(entries, total, describe) {
  const shown = entries
    .slice(0, NAMES_SHOWN)
    .map((entry, place) => [place ? ", " : "", nameLink(entry.name), describe(entry)]);
  return [shown, total > shown.length && ` and ${format.count(total - shown.length)} more`, ". "];
}

export function headline({ defaults, retractions, dealings, bought, sold, rerated, movers, sectors, counts }) {
  const lost = ({ loss }) =>
    loss ? ` (${loss > 0 ? "loss" : "gain"} ${format.money(Math.abs(loss))})` : " (no loss here)";
  const traded = ({ change }) => ` (${format.money(Math.abs(change))})`;
  const sent = (one) => ` (${one.type === "trade" ? "added" : "set to"} ${format.money(one.exposure)})`;
  const rated = (one) => ` (${one.rating_before || "unrated"} → ${one.rating || "unrated"})`;
  const moved = (one) => ` (${format.chance(one.hazard_before)} → ${format.chance(one.hazard)})`;
  const sentence = (label, entries, total, describe) =>
    total > 0 && [h("strong", null, `${label}: `), listed(entries, total, describe)];
  const sentences = [
    sentence("Defaulted", defaults, counts.defaults, lost),
    sentence("Default retracted", retractions, counts.retractions, lost),
    sentence("Bought", bought, counts.bought, traded),
    sentence("Sold or hedged", sold, counts.sold, traded),
    !counts.bought && !counts.sold && sentence("Positions", dealings, counts.dealings, sent),
    sentence("Re-rated", rerated, counts.rerated, rated),
  ].filter(Boolean);
  const factors = sectors
    .slice(0, NAMES_SHOWN)
    .map((one) => `${one.sector} (${format.times(one.factor_before)} → ${format.times(one.factor)})`);
  const ofSectors = factors.length > 0 && [h("strong", null, "Sector factors: "), factors.join(", "), ". "];
  if (sentences.length) return h("p.headline", { class: counts.defaults > 0 && "struck" }, sentences, ofSectors);
  return h(
    "p.headline",
    null,
    "No default. ",
    movers.length > 0 && ["Hazards that moved most: ", listed(movers.slice(0, 2), 0, moved)],
    ofSectors,
  );
}

function causes({ before, after, change, parts }, label, since) {
  const shown = Object.keys(CAUSES).filter((cause) => parts[cause] || !RARE.includes(cause));
  const amounts = [change, ...shown.map((cause) => parts[cause])];
  const [bar, write] = [signedTracks(amounts, format.direction), format.moneyLike(amounts)];
  const [level, growth] = [format.moneyLike([before, after]), format.growth(before, after)];
  const isNil = (amount) => Math.abs(amount) <= ROUNDING * Math.max(Math.abs(before), Math.abs(after));
  const row = (text, help, amount, kind) =>
    h(
      "tr",
      { class: kind },
      h("th", { scope: "row", title: help, class: isNil(amount) && "soft" }, text),
      h("td", null, bar(isNil(amount) ? null : amount, true)),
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
      h("span.soft", null, label, since && prose(`, from ${format.time(since)}`)),
      h(
        "span.number",
        null,
        `${level(before)} → ${level(after)}`,
        growth != null && ` (${format.percent(growth, 2, true)})`,
      ),
    ),
  ];
}
