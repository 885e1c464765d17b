// The what-if form, and the request that it makes. The draft outlives the view, so it can be tried on other books.

import { get } from "../core/api.js";
import { bound, field, optionsOf } from "../core/controls.js";
import { h, update } from "../core/dom.js";
import { live } from "../core/live.js";
import { groupsOf } from "./columns.js";

const blank = () => ({
  defaults: [{}],
  downgrades: [{}],
  widen: [{}],
  trades: [{}],
  index_fall: "",
  regime: "",
  events: "",
});
const NUMBER = { type: "number", step: "any" };
const INSTRUMENTS = Object.entries({ "": "As held", loan: "Loan", bond: "Bond", cds: "CDS" });
let draft = blank();

export function startWithDefault(name) {
  draft = { ...blank(), defaults: [{ name }] };
}

/** The draft as text for a link, without its empty fields. */
export const draftText = () => JSON.stringify(draft, (key, value) => (value === "" ? undefined : value));

/** Takes the draft from a link. Throws an Error if the link is damaged. */
export function startWithText(text) {
  const [given, next] = [JSON.parse(text), blank()];
  const texts = (row) => Object.fromEntries(Object.entries(row).map(([key, value]) => [key, String(value)]));
  for (const key of Object.keys(next).filter((key) => key in given))
    next[key] = Array.isArray(next[key]) ? given[key].map(texts) : String(given[key]);
  draft = next;
}

const filled = ({ book, ...typed }) => Object.values(typed).some(Boolean);
const number = (text, scale = 1) => (text ? Number(text) / scale : undefined);

/** The books in which a trade can be made: the chosen one, or those that it is the total of. */
const booksOf = (book) =>
  Object.hasOwn(live.status.totals, book) ? [...new Set(live.status.totals[book].flatMap(booksOf))] : [book];
const tradingBook = (scope, row) => booksOf(scope.book).find((book) => book === row.book) ?? booksOf(scope.book)[0];

/** Throws an Error that says what is missing. */
export function stressRequest(scope) {
  const request = {
    defaults: draft.defaults.map((row) => row.name?.trim()).filter(Boolean),
    downgrades: draft.downgrades.filter(filled).map((row) => ({
      name: row.name?.trim() || undefined,
      sector: row.sector || undefined,
      rating: row.rating || undefined,
      notches: number(row.notches),
      to: row.to?.trim() || undefined,
    })),
    widen: draft.widen
      .filter((row) => row.percent || row.bp)
      .map((row) => ({
        sector: row.sector || undefined,
        rating: row.rating || undefined,
        percent: number(row.percent),
        bp: number(row.bp),
      })),
    trades: draft.trades.filter(filled).map((row) => ({
      book: tradingBook(scope, row),
      name: row.name,
      exposure: number(row.exposure),
      pd: number(row.pd, 100),
      lgd: number(row.lgd, 100),
      instrument: row.instrument || undefined,
      maturity: row.maturity || undefined,
      coupon_bp: number(row.coupon),
    })),
    events: draft.events.split("\n").flatMap(eventOn),
    index_fall: number(draft.index_fall, 100),
    regime: draft.regime || undefined,
  };
  if (request.trades.some((trade) => !trade.name || trade.exposure == null))
    throw new Error("A trade needs a name and an exposure.");
  if (request.downgrades.some((one) => (one.notches == null) === (one.to == null)))
    throw new Error("A downgrade needs either notches or a new rating.");
  if (!Object.values(request).some((value) => (Array.isArray(value) ? value.length : value)))
    throw new Error("Fill in at least one field.");
  return { ...request, books: [scope.book] };
}

function eventOn(text, place) {
  try {
    return text.trim() ? [JSON.parse(text)] : [];
  } catch {
    throw new Error(`Line ${place + 1} of the events is not JSON.`);
  }
}

/** Rows of like fields, to which another can be added. */
function rowsOf(legend, rows, fieldsOf) {
  const list = h(
    "div.list",
    null,
    rows.map((row) => h("div.fields", null, fieldsOf(row))),
  );
  function add() {
    rows.push({});
    list
      .appendChild(h("div.fields", null, fieldsOf(rows.at(-1))))
      .querySelector("input, select")
      .focus();
  }
  const more = h(
    "button.plain",
    { type: "button", "aria-label": `${legend}: add another`, onclick: add },
    "Add another",
  );
  return h("fieldset", null, h("legend", null, legend), list, h("p.note", null, more));
}

function choosing(store, key, none, loading) {
  const select = bound("select", store, key, {}, optionsOf([["", none]]));
  loading.then(
    (labels) => {
      const offered = [...new Set([...labels, store[key]])].filter(Boolean); // A link may name one of another book.
      update(select, optionsOf([["", none], ...offered.map((label) => [label, label])], store[key]));
      select.value = store[key] ?? "";
    },
    () => {},
  ); // The banner says when the monitor is away, and the other fields still work.
  return select;
}

function fields(scope) {
  const suggestions = h("datalist", { id: "names" });
  async function suggest({ target }) {
    const found = await get("names", { ...scope.inFigure, search: target.value, limit: 12 }).catch(() => ({
      rows: [],
    }));
    update(
      suggestions,
      found.rows.map((row) => h("option", { value: row.name })),
    );
  }
  function naming(label, row) {
    const input = bound("input", row, "name", { list: "names", maxlength: 200 });
    ["input", "focus"].forEach((event) => input.addEventListener(event, suggest));
    return field(label, input, true);
  }
  const regimes = get("market", scope.inMarket).then(({ models }) => Object.keys(models.regime?.beliefs ?? {}));
  return [
    suggestions,
    rowsOf("Names default", draft.defaults, (row) => naming("Name that defaults", row)),
    rowsOf("Names are downgraded: one, or by sector and rating", draft.downgrades, (row) => [
      naming("Name downgraded", row),
      field("In sector", choosing(row, "sector", "All", groupsOf(scope, "sector"))),
      field("Rated", choosing(row, "rating", "All", groupsOf(scope, "rating"))),
      field("Notches", bound("input", row, "notches", { type: "number", min: 1, max: 30 })),
      field("Or to", bound("input", row, "to", { maxlength: 40, placeholder: "BB+" })),
    ]),
    rowsOf("Spreads widen", draft.widen, (row) => [
      field("Sector", choosing(row, "sector", "All", groupsOf(scope, "sector"))),
      field("Rating", choosing(row, "rating", "All", groupsOf(scope, "rating"))),
      field("By, %", bound("input", row, "percent", { ...NUMBER, min: -99.9, max: 10_000 })),
      field("Plus, bp", bound("input", row, "bp", { ...NUMBER, min: -10_000, max: 10_000 })),
    ]),
    h(
      "fieldset",
      null,
      h("legend", null, "The cycle turns"),
      h(
        "div.fields",
        null,
        field("The index falls, %", bound("input", draft, "index_fall", { ...NUMBER, min: -1000, max: 99.9 })),
        field("The cycle is in", choosing(draft, "regime", "Its present state", regimes)),
      ),
    ),
    rowsOf("Trades: negative to sell or to buy protection", draft.trades, (row) => [
      naming("Name traded", row),
      field("Exposure", bound("input", row, "exposure", NUMBER), true),
      booksOf(scope.book).length > 1 &&
        field(
          "In book",
          bound(
            "select",
            Object.assign(row, { book: tradingBook(scope, row) }),
            "book",
            {},
            optionsOf(booksOf(scope.book).map((book) => [book, book])),
          ),
        ),
      field("Instrument", bound("select", row, "instrument", {}, optionsOf(INSTRUMENTS))),
      field("Matures", bound("input", row, "maturity", { type: "date" }), true),
      field("Coupon, bp", bound("input", row, "coupon", NUMBER)),
      field("New PD, %", bound("input", row, "pd", { ...NUMBER, min: 0, max: 99.99 })),
      field("LGD, %", bound("input", row, "lgd", { ...NUMBER, min: 0, max: 100 })),
    ]),
    h(
      "details",
      { open: Boolean(draft.events) },
      h("summary", null, "Other events"),
      field(
        "JSON, one on each line. Without a time, they happen now.",
        bound("textarea", draft, "events", {
          rows: 3,
          spellcheck: "false",
          placeholder: '{"type": "spread", "name": "ACME", "bp": 640}',
        }),
      ),
    ),
  ];
}

export function stressForm(scope, onRun, onClear) {
  const inputs = h("div.form", null, fields(scope));
  function onsubmit(event) {
    event.preventDefault();
    onRun();
  }
  function clear() {
    draft = blank();
    inputs.replaceChildren(...fields(scope));
    onClear();
  }
  return h(
    "form.form",
    { onsubmit },
    inputs,
    h("div.actions", null, h("button.primary", null, "Run"), h("button", { type: "button", onclick: clear }, "Clear")),
  );
}
