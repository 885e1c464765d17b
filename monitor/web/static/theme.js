// Light or dark: the system's choice, until the reader makes another.

import { drawCharts } from "./core/chart.js";

const KEY = "aftershock.theme";

export function startTheme(main) {
  const [button, system] = [document.getElementById("theme"), matchMedia("(prefers-color-scheme: dark)")];
  const usual = () => (system.matches ? "dark" : "light");
  const current = () => localStorage.getItem(KEY) ?? usual();
  const other = () => (current() === "dark" ? "light" : "dark");
  function apply() {
    document.documentElement.dataset.theme = current();
    button.textContent = other() === "dark" ? "Dark" : "Light";
    button.setAttribute("aria-label", `Switch to the ${other()} theme`);
    drawCharts(main);
  }
  button.onclick = () => {
    if (other() === usual()) localStorage.removeItem(KEY);
    else localStorage.setItem(KEY, other());
    apply();
  };
  system.onchange = apply;
  apply();
}
