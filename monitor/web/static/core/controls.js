// Inputs. They are built once and left alone by live updates, so nothing half typed is lost.

import { h } from "./dom.js";

/** A row of buttons, of which one is pressed. The choice is kept in `store[key]`. */
export function choice(label, store, key, options) {
  const buttons = Object.entries(options).map(([value, text]) =>
    h("button", { type: "button", value, onclick: () => choose(value) }, text),
  );
  const group = h("div.choice", { role: "group", "aria-label": label }, buttons);
  const show = () => buttons.forEach((button) => button.setAttribute("aria-pressed", button.value === store[key]));
  function choose(value) {
    store[key] = value;
    show();
    group.dispatchEvent(new Event("input", { bubbles: true }));
  }
  show();
  return group;
}

/** `[value, text]` pairs. */
export const optionsOf = (pairs, chosen) =>
  pairs.map(([value, text]) => h("option", { value, selected: value === chosen, "data-key": value }, text));

export const field = (label, input, wide = false) => h("label.field", { class: wide && "wide" }, label, input);

/** An input whose text is kept in `store[key]`. */
export function bound(tag, store, key, properties = {}, ...children) {
  const input = h(tag, { autocomplete: "off", ...properties, oninput: () => (store[key] = input.value) }, children);
  input.value = store[key] ?? "";
  return input;
}

/** A modal dialog. With `submit`, it stays open, showing the error, until that succeeds. Resolves to whether it did. */
export function dialog(title, content, { action, submit } = {}) {
  const fault = h("p.error", { role: "alert" });
  async function onsubmit(event) {
    event.preventDefault();
    try {
      await submit();
      box.close("done");
    } catch (error) {
      fault.textContent = error.message;
    }
  }
  const buttons = h(
    "div.actions",
    null,
    submit && h("button.primary", null, action),
    h("button", { type: "button", onclick: () => box.close() }, submit ? "Cancel" : "Close"),
  );
  const box = h(
    "dialog",
    { "aria-label": title },
    h("form", { onsubmit }, h("h2", null, title), content, fault, buttons),
  );
  document.body.append(box);
  box.showModal();
  return new Promise((resolve) => {
    box.onclose = () => {
      box.remove();
      resolve(box.returnValue === "done");
    };
  });
}
