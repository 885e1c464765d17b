// Following the monitor. Its status is polled: that needs no connection to stay up, and any worker may answer.

import { askForToken, forget, fresh } from "./api.js";

const POLL_MS = 500;
const HIDDEN_POLL_MS = 5000;
const PATIENCE_MS = 10_000;

/** `link` is connecting, live, unready, locked or away. `skew` is the monitor's clock less the browser's. */
export const live = { status: null, link: "connecting", fault: "", heardAt: null, skew: 0 };

export const secondsSince = (iso) => (Date.now() + live.skew - Date.parse(iso)) / 1000;

/** Calls `onPoll` after each look, with whether the figures may have changed. */
export async function follow(onPoll) {
  for (;;) {
    const before = { ...live };
    await look();
    const answered = live.link === "live" || live.link === "unready";
    const changed = answered && (live.link !== before.link || live.status.revision !== before.status.revision);
    if (changed) forget();
    try {
      onPoll(changed);
    } catch (error) {
      reportError(error); // One bad frame must not leave the page frozen and still saying that it is live.
    }
    if (live.link === "locked" && before.link !== "locked") await askForToken("read");
    else await new Promise((resolve) => setTimeout(resolve, document.hidden ? HIDDEN_POLL_MS : POLL_MS));
  }
}

async function look() {
  try {
    const status = await fresh("status", null, { patience: PATIENCE_MS });
    const skew = Date.parse(status.now) - Date.now();
    Object.assign(live, { status, skew, heardAt: status.now, link: status.ready ? "live" : "unready" });
  } catch (error) {
    Object.assign(live, { link: error.status === 401 ? "locked" : "away", fault: error.message });
  }
}
