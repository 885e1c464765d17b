// Charts, drawn by plotly in the page's colours. It is large, so it is fetched only once the figures are on screen.

import { h } from "./dom.js";

const COLOURS = ["card", "line", "edge", "text", "soft", "accent", "up", "down", "warning", "breach", "market"];
const SERIES = ["accent", "down", "warning", "market", "up", "soft"];
let library;

/** Plotly reads tags in labels and %{fields} in hover text, so users' text must pass through here. */
export const literal = (text) => String(text).replace(/[&<>%]/g, (mark) => `&#${mark.charCodeAt(0)};`);

export const faded = (rgb, opacity) => rgb.replace("rgb(", "rgba(").replace(")", `, ${opacity})`);

/** `describe(colours)` gives `{data, layout}`. The reader's zoom lasts until `view` changes. */
export function chart(label, height, describe, view = "") {
  const properties = {
    role: "img",
    "aria-label": label,
    "data-key": `chart ${view}`,
    style: { "--height": `${height}px` },
  };
  return h("div.chart", { ...properties, ondraw: describe, ondiscard: discard });
}

export const line = (name, x, y, color, { line: style, ...more } = {}) => ({
  type: "scatter",
  mode: "lines",
  name: literal(name),
  x,
  y,
  line: { color, width: 1.8, ...style },
  marker: { color, size: 6 },
  ...more,
});

export function band(x, low, high, color) {
  const edge = { type: "scatter", mode: "lines", x, line: { width: 0 }, hoverinfo: "skip", showlegend: false };
  return [
    { ...edge, y: low },
    { ...edge, y: high, fill: "tonexty", fillcolor: faded(color, 0.16) },
  ];
}

/** A rule across the chart, at `x` or at `y`. The legend names it, since labels on neighbouring rules would collide. */
export function rule(name, at, color) {
  const across =
    "y" in at
      ? { xref: "paper", x0: 0, x1: 1, y0: at.y, y1: at.y }
      : { yref: "paper", y0: 0, y1: 1, x0: at.x, x1: at.x };
  return { type: "line", ...across, name, showlegend: true, line: { color, width: 1.4, dash: "dot" } };
}

export const moneyAxis = ({ suffix, digits }) => ({
  ticksuffix: suffix,
  tickformat: ",~r",
  hoverformat: `,.${digits}f`,
});

export async function drawCharts(root) {
  const charts = root.querySelectorAll(".chart");
  if (!charts.length) return;
  await (library ??= loaded());
  const colours = themeColours();
  for (const element of charts) {
    if (!element.isConnected || !window.Plotly) continue;
    const { data, layout } = element.ondraw(colours);
    const whole = themed(layout, colours);
    const text = JSON.stringify([data, whole]);
    if (text === element.drawn) continue;
    element.drawn = text;
    window.Plotly.react(element, data, whole, { displayModeBar: false, responsive: true, showTips: false });
  }
}

export const discardCharts = (root) => root.querySelectorAll(".chart").forEach(discard);

function discard(element) {
  window.Plotly?.purge(element);
}

function loaded() {
  return new Promise((resolve) => {
    const onerror = () => resolve((library = undefined)); // The next update tries again.
    document.head.append(h("script", { src: "static/plotly.js", onload: resolve, onerror }));
  });
}

function themeColours() {
  const probe = document.body.appendChild(h("i", { hidden: true }));
  const colours = Object.fromEntries(
    COLOURS.map((name) => {
      probe.style.color = `var(--${name})`;
      return [name, getComputedStyle(probe).color];
    }),
  );
  probe.remove();
  return { ...colours, series: (place) => colours[SERIES[place % SERIES.length]] };
}

function themed(layout, colours) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 11, color: colours.soft };
  const axis = {
    automargin: true,
    zeroline: false,
    gridcolor: colours.line,
    zerolinecolor: colours.edge,
    linecolor: colours.edge,
  };
  const spike = { spikecolor: colours.edge, spikethickness: -1, spikedash: "solid" };
  return {
    font,
    uirevision: "kept",
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    margin: { l: 8, r: 8, t: 8, b: 22 },
    hovermode: "x unified",
    hoverlabel: {
      bgcolor: colours.card,
      bordercolor: colours.edge,
      font: { ...font, color: colours.text },
      namelength: 40,
    },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // A finger must still scroll the page.
    showlegend: true,
    ...layout,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", ...layout.legend },
    xaxis: { ...axis, ...spike, showgrid: false, showline: true, ...layout.xaxis },
    yaxis: { ...axis, rangemode: "tozero", ticklabelstandoff: 4, ...layout.yaxis },
  };
}
