// All that is known of one name.

import { getIfAny } from "../core/api.js";
import { chart, line } from "../core/chart.js";
import { badge, empty, figure, h, note } from "../core/dom.js";
import * as format from "../core/format.js";
import { live } from "../core/live.js";
import { panel } from "../core/panel.js";
import { href } from "../core/route.js";
import { column, signed, table } from "../core/table.js";

const PDS = [
  column.number("pd", "PD", format.chance, { measure: "physical" }),
  column.number("risk_neutral_pd", "PD", format.chance, { measure: "risk-neutral" }),
];

function defaulted({ defaults }) {
  return defaults.map((one) =>
    h(
      "p.headline.struck",
      null,
      h("strong", null, `Defaulted ${format.time(one.time)}. `),
      one.recovery != null && `Recovery ${format.percent(one.recovery, 0)}. `,
      one.loss ? `This book lost ${format.money(one.loss)}.` : "This book lost nothing.",
    ),
  );
}

function heldFigures(held, scope) {
  const day = held.day_change_bp != null && [
    signed(held.day_change_bp, `${format.basisPoints(held.day_change_bp, true)} bp`),
    " on the day",
  ];
  const age = held.quote_age_days != null && [
    `Quote ${format.span(held.quote_age_days * 86400)} old `,
    held.stale && badge("warning", "Stale"),
  ];
  return h(
    "dl.figures",
    null,
    figure("Exposure", format.money(held.exposure), [`${format.money(held.loss_on_default)} lost on default`]),
    figure(`ES contribution, ${scope.label}`, format.money(held.es_contribution), [
      `${format.percent(held.es_share)} of the book's; rank ${format.count(held.rank)}`,
    ]),
    figure(`${scope.horizon} PD, physical`, format.chance(held.pd), [
      `Expected loss ${format.money(held.expected_loss)}`,
    ]),
    figure("Hazard, physical", format.chance(held.hazard), ["A year, now"]),
    figure("5y hazard, risk-neutral", format.chance(held.implied_hazard), [
      held.implied_hazard == null ? "No quotes" : "A year, from its quotes",
    ]),
    figure("Spread", held.spread_bp == null ? format.NOTHING : `${format.basisPoints(held.spread_bp)} bp`, [day, age]),
  );
}

function summary(page, scope) {
  const { held, alive } = page;
  const labels = [held?.sector, held?.rating].filter(Boolean).join(" · ");
  return [
    h(
      "p.row",
      null,
      h("span.soft", null, labels || (alive && !held && `Book ${scope.book} does not hold this name.`)),
      alive && h("a", { href: href("what-if", { name: page.name }) }, "What if it defaults?"),
    ),
    defaulted(page),
    held && heldFigures(held, scope),
  ];
}

function byHorizon({ held }, scope) {
  if (!held) return empty(`Book ${scope.book} has no living position in this name.`);
  const rows = live.status.horizons
    .filter((horizon) => horizon in held.horizons)
    .map((horizon) => ({
      horizon,
      ...held.horizons[horizon],
      contribution: held.horizons[horizon].es_contribution[scope.level],
    }));
  const positions = held.positions.map((position, place) => ({ ...position, place }));
  return [
    table(
      "By horizon",
      [
        column.text("horizon", "Horizon"),
        ...PDS,
        column.money("expected_loss", "Expected loss"),
        column.money("contribution", `ES ${format.level(scope.level)} contribution`),
      ],
      rows,
    ),
    table(
      "Positions",
      [
        column.text("maturity", "Position matures"),
        column.money("exposure", "Exposure"),
        column.number("lgd", "LGD", format.percent),
      ],
      positions,
      { key: (row) => row.place },
    ),
  ];
}

function quotes({ curve, curve_error: fault }) {
  if (!curve.length) return empty("No quotes. Its hazard is its base hazard times the models' factor.");
  const series = (name, key, colour, dash) =>
    line(
      name,
      curve.map((one) => one.years),
      curve.map((one) => one[key]),
      colour,
      { mode: "lines+markers", line: { dash } },
    );
  return [
    fault && h("p.error", null, fault),
    curve.length > 1 &&
      chart("The spread curve. The table below has the figures.", 200, (colours) => ({
        data: [series("Now", "bp", colours.accent, "solid"), series("Usual", "usual_bp", colours.soft, "dot")],
        layout: { xaxis: { ticksuffix: "y" }, yaxis: { ticksuffix: " bp", hoverformat: ",.0f" } },
      })),
    table(
      "Quotes",
      [
        column.text("tenor", "Tenor"),
        column.number("bp", "Spread, bp", format.basisPoints),
        column.number("usual_bp", "Usual, bp", format.basisPoints),
        ...PDS,
        column.number("time", "Quoted", format.time, { optional: true }),
      ],
      curve,
    ),
    curve
      .filter((one) => one.waiting_bp)
      .map((one) =>
        note(
          `A ${one.tenor} quote of ${format.basisPoints(one.waiting_bp)} bp is far off, and waits for another to confirm it.`,
        ),
      ),
  ];
}

export function name(scope) {
  const load = () => getIfAny("name", { ...scope.inFigure, name: scope.name ?? "" });
  const part = (title, span, render) =>
    panel({
      title,
      span,
      load,
      render: (page) => (page ? render(page, scope) : empty("The monitor knows no such name.")),
    });
  return [
    part(scope.name ?? "Name", 12, summary),
    part("Risk and positions", 6, byHorizon),
    part("CDS quotes", 6, quotes),
  ];
}
