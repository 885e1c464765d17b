// Today's portfolio, quotes or ratings: first how the file is read and what it would change, and only then for real.

import { forget, fresh, writing } from "../core/api.js";
import { bound, field, optionsOf } from "../core/controls.js";
import { caution, clipped, empty, facts, h, note, prose, update } from "../core/dom.js";
import * as format from "../core/format.js";
import { href } from "../core/route.js";
import { column, table } from "../core/table.js";
import { headline } from "../parts/explanation.js";
import { gauge } from "../parts/limits.js";

const KINDS = Object.entries({
  "": "Tell from the file",
  portfolio: "A portfolio",
  events: "Quotes, ratings or other events",
});
const PATIENCE_MS = 900_000;
const LONG_NOTE = 300;
const chosen = { kind: "", as_of: "", flags: "" }; // Tomorrow's file will need the same flags.

const section = (title, span, ...content) =>
  h(
    "section.panel.padded",
    { style: { "--span": span }, "aria-label": title },
    h("header", null, h("h2", null, title)),
    content,
  );

/** A long one is folded, so that it does not bury the rest. */
const remark = (text) =>
  text.length > LONG_NOTE
    ? h("details.alert.warning", null, h("summary", null, `${format.capital(text).slice(0, LONG_NOTE / 2)}…`), text)
    : caution(text.replace(/^[a-z]+ /, format.capital));

function reading(answer) {
  const events = Object.entries(answer.events).map(([type, count]) => `${format.count(count)} ${type}`);
  const columns = Object.entries(answer.columns).map(([field, header]) => `${field} ← ${header}`);
  const more = answer.rejected - answer.rejects.length;
  return [
    h("h3", null, "How it was read"),
    facts([
      [
        "Read as",
        answer.kind === "portfolio"
          ? `A portfolio of ${format.plural(answer.rows, "row")}`
          : `Events: ${events.join(", ") || "none"}`,
      ],
      answer.time && ["Takes effect", prose(format.time(answer.time))],
      [
        "Form",
        Object.entries(answer.form)
          .map(([key, value]) => `${key}: ${value}`)
          .join("; "),
      ],
      columns.length > 0 && ["Columns", columns.join("; ")],
    ]),
    answer.notes.map(remark),
    answer.rejects.map((cause) => h("p.error", null, `Refused: ${cause}`)),
    more > 0 && h("p.error", null, `${format.count(more)} more are refused.`),
  ];
}

function changes({ books, notices }, scope) {
  const like = (...keys) => ({ like: keys });
  const columns = [
    { key: "book", label: "Book", cell: (row) => clipped(row.book) },
    column.money("exposure_before", "Exposure now", { ...like("exposure", "exposure_before"), optional: true }),
    column.money("exposure", "Exposure after", like("exposure", "exposure_before")),
    column.money("var_before", "VaR now", { ...like("var", "var_before"), measure: scope.label }),
    column.money("var", "VaR after", { ...like("var", "var_before"), measure: scope.label }),
  ];
  const detail = (row) => {
    const strained = row.limits.filter((limit) => limit.status !== "ok");
    return [
      h("h3", null, row.book),
      headline(row.headline),
      strained.length > 0 && h("ul.list.columns", null, strained.map(gauge)),
    ];
  };
  return [
    h("h3", null, "What it would change"),
    notices.map(caution),
    books.length
      ? [table("Changes", columns, books), books.map(detail)]
      : note("No book's figures were found to change."),
  ];
}

export function upload(scope) {
  const file = h("input", { type: "file", required: true });
  const result = h("div.body", { "aria-live": "polite" });
  const inputs = h("fieldset.form");
  const start = () => update(result, empty("Choose a file and preview it. Nothing changes until you apply it."));

  /** The form is locked meanwhile, so that what is applied is what was previewed. */
  async function send(waiting, parameters, show) {
    const query = {
      file: file.files[0].name,
      kind: chosen.kind || null,
      as_of: chosen.as_of || null,
      flags: chosen.flags || null,
    };
    const options = { method: "POST", body: file.files[0], patience: PATIENCE_MS };
    update(result, empty(waiting));
    inputs.disabled = true;
    try {
      const { horizon, level } = scope;
      update(result, show(await writing(() => fresh("upload", { ...query, horizon, level, ...parameters }, options))));
    } catch (error) {
      update(result, h("p.error", { role: "alert" }, prose(error.message)));
    }
    inputs.disabled = false;
  }

  function applied(answer) {
    forget();
    const refused = answer.rejected ? `, except for ${format.plural(answer.rejected, "refused record")}` : "";
    const done = h(
      "p.alert.ok",
      null,
      `${answer.file} was applied${refused}. `,
      h("a", { href: href("firm") }, "See the firm"),
    );
    return [done, reading(answer)];
  }

  function previewed(answer) {
    const onclick = () => send("Applying…", { apply: true, now: answer.now }, applied);
    return [
      reading(answer),
      changes(answer, scope),
      h("div.actions", null, h("button.primary", { type: "button", onclick }, "Apply")),
    ];
  }

  function onsubmit(event) {
    event.preventDefault();
    send("Reading…", {}, previewed);
  }

  inputs.append(
    field("File: CSV, workbook, Parquet or JSON", file),
    field("It holds", bound("select", chosen, "kind", {}, optionsOf(KINDS))),
    field("Its date, if not now", bound("input", chosen, "as_of", { type: "date" })),
    field(
      "Reading flags, if it asks for any",
      bound("input", chosen, "flags", { placeholder: "--set rating=BBB --set book=bonds", spellcheck: "false" }),
    ),
    note("A portfolio replaces all that its books hold, and leaves other books alone. A date is that day's start."),
    h("div.actions", null, h("button.primary", null, "Preview")),
  );
  start();
  return [section("Upload", 4, h("form.form", { onsubmit, oninput: start }, inputs)), section("Preview", 8, result)];
}
