// Tables of rows, with sorting and paging where the API has them.

import { clipped, h, signedTracks } from "./dom.js";
import * as format from "./format.js";

/**
 * A column is `{key, label, cell(row), ...}`. `kind` is its CSS class, `measure` goes under its label, and an
 * `optional` one is left out of a narrow panel; a `spare` one needs a wide panel. A column with `prepare(rows)` gets its
 * `cell` from that.
 */
export const column = {
  text: (key, label, more) => ({ key, label, cell: (row) => (row[key] ? clipped(row[key]) : format.NOTHING), ...more }),
  number: (key, label, write, more) => ({ key, label, kind: "number", cell: (row) => write(row[key]), ...more }),
  money: (key, label, more) => scaled(key, label, (write, value) => write(value), more),
  change: (key, label, more) => scaled(key, label, (write, value) => signed(value, write(value, true)), more),
  gain: (key, label, more) => scaled(key, label, (write, value) => signed(-value, write(value, true)), more),
  bar: (key) => ({
    label: h("span.unseen", null, "Relative size"),
    optional: true,
    prepare(rows) {
      const bar = signedTracks(rows.map((row) => row[key]));
      return (row) => bar(row[key]);
    },
  }),
};

/** Coloured by direction, unless it is written as zero. */
export const signed = (value, text) => h("span", { class: format.direction(/[1-9]/.test(text) ? value : 0) }, text);

function scaled(key, label, show, more) {
  function prepare(rows) {
    const write = format.moneyLike(rows.flatMap((row) => (more?.like ?? [key]).map((other) => row[other])));
    return (row) => show(write, row[key]);
  }
  return { key, label, kind: "number", prepare, ...more };
}

/** `sorting` is `{sort, descending, onSort(column)}`, `mark(row)` gives a row's CSS class, and a `tall` table scrolls. */
export function table(label, wanted, rows, { key = (row) => row[wanted[0].key], sorting, mark, tall } = {}) {
  const columns = wanted.filter(Boolean);
  const cells = columns.map((one) => one.cell ?? one.prepare(rows));
  const line = (row) =>
    h(
      "tr",
      { "data-key": key(row), class: mark?.(row) },
      columns.map((one, place) =>
        h(place ? "td" : "th", { class: classOf(one), scope: !place && "row" }, cells[place](row)),
      ),
    );
  return h(
    "div.scroll",
    { class: tall && "tall", tabindex: 0, role: "group", "aria-label": label },
    h(
      "table",
      { "aria-label": label },
      h(
        "thead",
        null,
        h(
          "tr",
          null,
          columns.map((one) => heading(one, sorting)),
        ),
      ),
      h("tbody", null, rows.map(line)),
    ),
  );
}

const classOf = (one) => [one.kind, one.optional && "optional", one.spare && "spare"].filter(Boolean).join(" ") || null;

function heading(one, sorting) {
  const measure = one.measure && h("small", { class: one.measure === "risk-neutral" && "market" }, one.measure);
  const text = [h("span", null, one.label), measure];
  const sortable = sorting && one.key;
  const order = sortable && sorting.sort === one.key && (sorting.descending ? "descending" : "ascending");
  return h(
    "th",
    { scope: "col", class: classOf(one), "aria-sort": order, title: one.help },
    sortable ? h("button", { type: "button", onclick: () => sorting.onSort(one) }, text) : text,
  );
}

/** A table's `sorting`, which is kept in `order`. A new order starts from the first page. */
export function sortingOf(order, page, again) {
  function onSort({ key, kind }) {
    Object.assign(order, { sort: key, descending: order.sort === key ? !order.descending : kind === "number" });
    page.offset = 0;
    again();
  }
  return { ...order, onSort };
}

/** Keeps its place in `page`, which is `{offset, limit}`. */
export function pager(page, { total, rows }, again) {
  if (total <= page.limit && !page.offset) return null;
  const step = (label, offset, allowed) =>
    h("button", { type: "button", "aria-disabled": String(!allowed), onclick: () => allowed && go(offset) }, label);
  function go(offset) {
    page.offset = Math.max(offset, 0);
    again();
  }
  const [first, last] = [page.offset + 1, page.offset + rows.length].map(format.count);
  return h(
    "div.pager",
    null,
    h("span", null, rows.length ? `${first}–${last} of ${format.count(total)}` : ""),
    step("Previous", page.offset - page.limit, page.offset > 0),
    step("Next", page.offset + page.limit, page.offset + page.limit < total),
  );
}

/** For a panel's `controls`: a change to any of them goes back to the first page. */
export const filters = (page, ...controls) => h("div.controls", { oninput: () => (page.offset = 0) }, controls);
