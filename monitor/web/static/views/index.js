// The views, in the order of their tabs.

import { alerts } from "./alerts.js";
import { changes } from "./changes.js";
import { contributors } from "./contributors.js";
import { data } from "./data.js";
import { firm } from "./firm.js";
import { loss } from "./loss.js";
import { models } from "./models.js";
import { name } from "./name.js";
import { names } from "./names.js";
import { overview } from "./overview.js";
import { spreads } from "./spreads.js";
import { upload } from "./upload.js";
import { watchlist } from "./watchlist.js";
import { whatIf } from "./what-if.js";

export const VIEWS = new Map([
  ["firm", { title: "Firm", build: firm, wholeMarket: true }],
  ["overview", { title: "Book", build: overview }],
  ["changes", { title: "Changes", build: changes }],
  ["spreads", { title: "Spread risk", build: spreads }],
  ["loss", { title: "Default loss", build: loss }],
  ["contributors", { title: "Contributors", build: contributors }],
  ["names", { title: "Names", build: names }],
  ["name", { title: "Name", build: name, under: "names" }],
  ["watchlist", { title: "Watchlist", build: watchlist }],
  ["what-if", { title: "What-if", build: whatIf }],
  ["alerts", { title: "Alerts", build: alerts, wholeMarket: true }],
  ["models", { title: "Models", build: models, wholeMarket: true }],
  ["data", { title: "Data", build: data, wholeMarket: true }],
  ["upload", { title: "Upload", build: upload, wholeMarket: true }],
]);
