// Building elements, and updating them in place. Text only ever becomes text nodes: nothing here parses HTML.

/** `on...` keys are handlers, `style` holds CSS properties, and every other key is an attribute. */
export function h(tag, properties, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  for (const [key, value] of Object.entries(properties ?? {})) {
    if (value == null || value === false) continue;
    if (key.startsWith("on")) element[key] = value;
    else if (key === "style") Object.entries(value).forEach((entry) => element.style.setProperty(...entry));
    else element.setAttribute(key, value === true ? "" : value);
  }
  if (classes.length) element.classList.add(...classes);
  element.append(...present(children));
  return element;
}

const present = (children) => [children].flat(Infinity).filter((child) => child != null && child !== false);

/** Makes `parent` hold `children`, keeping the nodes that it has, and with them focus, selection and scrolling. */
export function update(parent, children) {
  const focused = document.activeElement;
  merge(
    parent,
    present(children).map((child) => (child instanceof Node ? child : new Text(child))),
  );
  if (focused !== document.activeElement && focused?.isConnected) focused.focus({ preventScroll: true });
}

const identity = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

function merge(parent, wanted) {
  const spare = Map.groupBy(parent.childNodes, identity);
  const kept = wanted.map((node) => patched(spare.get(identity(node))?.shift(), node));
  for (const node of [...spare.values()].flat()) {
    node.ondiscard?.(node);
    node.remove();
  }
  kept.forEach((node, place) => {
    if (parent.childNodes[place] !== node) parent.insertBefore(node, parent.childNodes[place] ?? null);
  });
}

function patched(old, node) {
  if (!old) return node;
  if (old instanceof Text) {
    if (old.data !== node.data) old.data = node.data;
    return old;
  }
  for (const handler of ["onclick", "onchange", "ondraw"]) old[handler] = node[handler];
  if (!old.ondraw) {
    copyAttributes(old, node);
    merge(old, [...node.childNodes]);
  }
  return old;
}

function copyAttributes(old, node) {
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === "style")
      old.style.cssText = value; // The page's policy forbids setting it as an attribute.
    else old.setAttribute(name, value);
  }
}

const UNBROKEN = /(`[^`]+`|\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d[:.\d]*Z?)?)/;

/** A message, with each date kept on one line and each `command` set as code. */
export const prose = (text) =>
  text
    .split(UNBROKEN)
    .map((part, place) =>
      place % 2 === 0 ? part : part[0] === "`" ? h("code", null, part.slice(1, -1)) : h("span.date", null, part),
    );

export const empty = (...text) => h("p.empty", null, text);
export const note = (...text) => h("p.note", null, text);
export const caution = (text) => h("p.alert.warning", null, prose(text));
export const badge = (tone, text) => h(`span.badge.${tone}`, null, text);
export const clipped = (text) => h("bdi.clipped", { title: text }, text);

/** A bar from `from` over `width`, with a tick at `mark` that may have a `label`. All are shares of the whole. */
export function track(width, { from = 0, mark, label, tone } = {}) {
  const share = (value) => `${(100 * Math.min(Math.max(value, 0), 1)).toFixed(2)}%`;
  const bar = width != null && h("i", { style: { "--from": share(from), "--width": share(width) } });
  const tick = mark != null && h("b", { style: { "--at": share(mark) }, "data-label": label });
  return h("span.track", { class: tone, "aria-hidden": "true" }, bar, tick);
}

/** Bars for `amounts` on one scale, which run left from a common zero for the negative ones. */
export function signedTracks(amounts, toneOf = (amount) => amount < 0 && "down") {
  const [low, high] = [Math.min(0, ...amounts), Math.max(0, ...amounts)];
  const range = high - low || 1;
  return (amount, mark = low < 0) =>
    track(amount == null ? null : Math.abs(amount) / range, {
      from: (Math.min(amount, 0) - low) / range,
      mark: mark ? -low / range : null,
      tone: toneOf(amount),
    });
}

export function facts(pairs) {
  return h(
    "dl.facts",
    null,
    pairs.filter(Boolean).map(([term, value]) => [h("dt", null, term), h("dd", null, value)]),
  );
}

export function figure(label, value, details = [], tone) {
  const lines = details.filter(Boolean).map((detail) => h("dd.detail", null, detail));
  return h("div.figure", { class: tone }, h("dt", null, label), h("dd.value", null, value), lines);
}
