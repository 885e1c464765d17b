// Puts the view that the URL names on screen, and keeps it live.

import { discardCharts } from "./core/chart.js";
import { h } from "./core/dom.js";
import { follow, live } from "./core/live.js";
import { currentScope } from "./core/route.js";
import { showAlertCount, showFrame, showLink, showMarkets } from "./frame.js";
import { noPositions } from "./parts/columns.js";
import { startTheme } from "./theme.js";
import { VIEWS } from "./views/index.js";

const main = document.getElementById("main");
const panels = () => [...main.querySelectorAll(".panel")];
let shown;

function show() {
  if (!live.status) return;
  const scope = currentScope();
  const view = VIEWS.get(scope.view) ?? VIEWS.get("firm");
  showFrame(scope, view);
  if (shown?.key !== JSON.stringify(scope)) {
    const [hadFocus, moved] = [main.contains(document.activeElement), shown?.view !== view];
    shown = { key: JSON.stringify(scope), view };
    discardCharts(main);
    const content = scope.book == null && !view.wholeMarket ? noBooks() : view.build(scope);
    main.replaceChildren(h("h1.unseen", null, view.title), ...content.filter(Boolean));
    if (hadFocus) main.focus({ preventScroll: true });
    if (moved) scrollTo(0, 0);
  }
  if (!document.hidden) panels().forEach((panel) => panel.refresh?.());
  showAlertCount(scope, view);
  showMarkets(scope);
}

const noBooks = () => [h("section.panel", { style: { "--span": 12 } }, noPositions())];

addEventListener("hashchange", show);
document.addEventListener("visibilitychange", show);
document.getElementById("skip").onclick = () => main.focus();
startTheme(main);
follow((changed) => {
  showLink();
  if (changed) show();
  panels().forEach((panel) => panel.tick?.());
});
