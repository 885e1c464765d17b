// All that is known of one name.

import { get, getIfAny } from "../core/api.js";
import { chart, line, moneyAxis } from "../core/chart.js";
import { badge, empty, figure, h, note, prose } from "../core/dom.js";
import * as format from "../core/format.js";
import { live } from "../core/live.js";
import { panel, stack } from "../core/panel.js";
import { bookLink, href } from "../core/route.js";
import { column, signed, table } from "../core/table.js";
import { nameColumns, optional } from "../parts/columns.js";
import { historyPanels } from "../parts/name-history.js";
import { gain } from "../parts/spread-figures.js";

const YEAR_DAYS = 365;
const PDS = [
  column.number("pd", "PD", format.chance, { measure: "physical" }),
  column.number("risk_neutral_pd", "PD", format.chance, { measure: "risk-neutral", optional: true }),
];

function defaulted({ defaults }) {
  return defaults.map((one) =>
    h(
      "p.headline.struck",
      null,
      h("strong", null, `Defaulted ${format.time(one.time)}. `),
      one.recovery != null && `Recovery ${format.percent(one.recovery, 0)}. `,
      one.loss
        ? `This book ${one.loss > 0 ? "lost" : "gained"} ${format.money(Math.abs(one.loss))}.`
        : "This book lost nothing.",
    ),
  );
}

function heldFigures({ held, as_of: now }, scope) {
  const day = held.day_change_bp != null && [
    signed(held.day_change_bp, `${format.basisPoints(held.day_change_bp, true)} bp`),
    " on the day",
  ];
  const age = held.quote_age_days != null && [
    prose(`Quoted ${format.daysBefore(now, held.quote_age_days).slice(0, 10)} `),
    held.stale && badge("warning", "Stale"),
  ];
  return h(
    "dl.figures",
    null,
    figure("Exposure", format.money(held.exposure), [
      `${format.money(Math.abs(held.loss_on_default))} ${held.loss_on_default < 0 ? "gained" : "lost"} on default`,
    ]),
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
    figure("IRB capital", format.money(held.irb_capital), [
      `${format.money(held.ttc_var_contribution)} of through-the-cycle VaR`,
    ]),
    held.value != null && valueFigures(held, scope),
  );
}

const valueFigures = (held, scope) => [
  figure("Value", format.money(held.value), [
    held.valued_bp == null
      ? "Not valued"
      : `At ${format.basisPoints(held.valued_bp)} bp, ${held.spread_source === "quoted" ? "from its quote" : "a proxy"}`,
  ]),
  figure("P&L today", gain(held.pnl)),
  figure("CS01", format.money(held.cs01)),
  figure("Jump to default", format.money(held.jump_to_default), [
    `${format.money(held.contagion_loss)} more by contagion`,
  ]),
  figure("Spread ES contribution", format.money(held.spread_es_contribution), [scope.spreadLabel]),
];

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
    held && heldFigures(page, scope),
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
  ];
}

/** The net exposure that is left after each maturity, which shows a hedge that ends before its bond. */
function runOff(positions, today) {
  const days = [today, ...new Set(positions.map((one) => one.maturity).filter((day) => day > today))];
  const left = (day) =>
    format.sum(positions.filter((one) => !one.maturity || one.maturity > day).map((one) => one.exposure));
  const ends = [...days, format.daysBefore(days.at(-1), -YEAR_DAYS).slice(0, 10)];
  const unit = format.unitOf(ends.map(left));
  const amounts = ends.map((day) => left(day) / unit.size);
  return (
    days.length > 1 &&
    chart("Net exposure as positions mature. The table below has the figures.", 170, (colours) => ({
      data: [
        line("Net exposure still held", ends, amounts, colours.accent, { line: { shape: "hv" }, fill: "tozeroy" }),
      ],
      layout: { xaxis: { type: "date", hoverformat: "%Y-%m-%d" }, yaxis: moneyAxis(unit) },
    }))
  );
}

function byMaturity({ held, as_of: now }, scope) {
  if (!held) return empty(`Book ${scope.book} has no living position in this name.`);
  const today = now.slice(0, 10);
  const positions = held.positions
    .map((position, place) => ({ ...position, place }))
    .sort((one, other) => (one.maturity ?? "never").localeCompare(other.maturity ?? "never"));
  const matures = (row) => [
    row.maturity ?? "No maturity",
    row.maturity && row.maturity <= today && [" ", badge("info", "Matured")],
  ];
  const instrument = (row) =>
    row.instrument === "cds" ? `CDS, protection ${row.exposure < 0 ? "bought" : "sold"}` : format.words(row.instrument);
  const columns = [
    { label: "Matures", kind: "date", cell: matures },
    { label: "Instrument", cell: instrument },
    column.number("coupon_bp", "Coupon, bp", format.basisPoints, { optional: true }),
    column.number("lgd", "LGD", format.percent, { optional: true }),
    column.money("exposure", "Exposure"),
  ];
  return [runOff(positions, today), table("Positions", columns, positions, { key: (row) => row.place, tall: true })];
}

function inBooks(scope) {
  const { exposure, lossOnDefault, expectedLoss, contribution, share, pnl, cs01 } = nameColumns(scope);
  const request = ["name-books", { ...scope.inFirm, name: scope.name ?? "" }];
  const book = { key: "book", label: "Book", cell: (row) => bookLink(row.book, "name", { name: scope.name }) };
  return panel({
    title: `In every book, ${scope.label}`,
    load: () => get(...request),
    csv: () => request,
    render({ rows }) {
      const lost = rows.some((row) => row.realized_loss) && column.money("realized_loss", "Realised loss");
      const columns = [
        book,
        exposure,
        optional(lossOnDefault),
        optional(expectedLoss),
        contribution,
        optional(share),
        ...(rows.some((row) => row.cs01 != null) ? [pnl, cs01].map(optional) : []),
        lost,
      ];
      const totalsLast = rows.toSorted((one, other) => one.is_total - other.is_total);
      return rows.length
        ? table("Books", columns, totalsLast, { mark: (row) => row.is_total && "total" })
        : empty("No book holds this name.");
    },
  });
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
        data: [series("Now", "bp", colours.accent, "solid"), series("30-day average", "usual_bp", colours.soft, "dot")],
        layout: { xaxis: { ticksuffix: "y" }, yaxis: { ticksuffix: " bp", hoverformat: ",.0f" } },
      })),
    table(
      "Quotes",
      [
        column.text("tenor", "Tenor"),
        column.number("bp", "Spread, bp", format.basisPoints),
        column.number("usual_bp", "30-day average, bp", format.basisPoints, { optional: true }),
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
    inBooks(scope),
    ...historyPanels(scope),
    part(`Positions by maturity in ${scope.book}`, 6, byMaturity),
    stack(6, part("Risk by horizon", 6, byHorizon), part("CDS quotes", 6, quotes)),
  ];
}
