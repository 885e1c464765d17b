// A card that keeps itself up to date, and says how old its figures are.

import { download } from "./api.js";
import { drawCharts } from "./chart.js";
import { empty, h, prose, update } from "./dom.js";
import * as format from "./format.js";
import { secondsSince } from "./live.js";

const LEAST_REST_MS = 250;
const RETRY_MS = 3000;

export const PHYSICAL = "Physical";

export const stack = (span, ...panels) => h("div.stack", { style: { "--span": span } }, panels);

/**
 * `load()` fetches and `render(data, again)` draws; `again()` loads at once. `asOf(data)` is the figures' time,
 * `remark(data)` goes beside it, and `csv()` gives the route and parameters of their export. `rest` is the least pause
 * between live updates, in milliseconds. A panel for which `render` gives null is hidden.
 */
export function panel({
  title,
  tag,
  span = 12,
  controls,
  load,
  render,
  remark,
  csv,
  rest = 0,
  asOf = (data) => data?.as_of,
}) {
  const [body, fault] = [h("div.body", null, empty("Loading…")), h("p.error", { hidden: true })];
  const [age, aside] = [h("span"), h("span")];
  const exporting = csv && h("button.quiet", { type: "button", "aria-label": `${title} as CSV`, onclick: save }, "CSV");
  const header = h(
    "header",
    null,
    h("h2", null, title),
    tag && h("span.tag", null, tag),
    controls && h("div.controls", { oninput: () => again() }, controls),
  );
  const element = h(
    "section.panel",
    { style: { "--span": span }, "aria-label": title, "aria-busy": "true" },
    header,
    fault,
    body,
    h("footer", null, age, aside, exporting),
  );
  let [time, loading, due, timer] = [null, false, null, null];

  function complain(error) {
    fault.textContent = error?.message ?? "";
    fault.hidden = !error || error.status === 0; // The banner already says that the monitor is away.
    element.classList.toggle("failed", Boolean(error));
    if (error) element.hidden = false;
  }

  async function save() {
    try {
      await download(...csv());
    } catch (error) {
      complain(error);
    }
  }

  /** One request at a time, with a rest as long as it took, so that a slow panel never floods the monitor. */
  async function run() {
    clearTimeout(timer);
    [loading, due, timer] = [true, null, null];
    const started = performance.now();
    let pause = Math.max(rest, LEAST_REST_MS);
    try {
      const data = await load();
      if (due !== "now" && element.isConnected) show(data);
    } catch (error) {
      if (error.status === undefined) reportError(error);
      if (element.hasAttribute("aria-busy")) update(body, []);
      if (error.status === 429 || error.status >= 500) [due, pause] = [due ?? "soon", RETRY_MS];
      complain(error);
    }
    element.removeAttribute("aria-busy");
    loading = false;
    if (due === "now") return run();
    timer = setTimeout(
      () => {
        timer = null;
        if (due && element.isConnected) run();
      },
      Math.max(pause, performance.now() - started),
    );
  }

  function show(data) {
    const content = render(data, again);
    element.hidden = content === null;
    update(body, content);
    update(aside, remark?.(data));
    complain(null);
    time = asOf(data);
    element.tick();
    drawCharts(body);
  }

  function again() {
    if (loading) due = "now";
    else run();
  }

  element.refresh = () => (loading || timer ? (due ??= "soon") : run());
  element.again = again;
  element.tick = () => {
    const seconds = secondsSince(time);
    update(age, time && prose(`As of ${format.time(time)}${seconds > -60 ? ` · ${format.span(seconds)} old` : ""}`));
  };
  return element;
}
