// Requests to the monitor, with the token if it needs one. URLs are relative, so a proxy may add a prefix.

import { dialog, field } from "./controls.js";
import { h } from "./dom.js";

const TOKEN = "aftershock.token";
const PATIENCE_MS = 120_000;
const answers = new Map();

class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

function urlOf(route, parameters) {
  const given = Object.entries(parameters ?? {}).filter(([, value]) => value != null);
  return `api/v1/${route}?${new URLSearchParams(given)}`;
}

async function send(url, { token = sessionStorage.getItem(TOKEN), patience = PATIENCE_MS, ...options } = {}) {
  const headers = { "X-Requested-With": "dashboard", ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(url, { ...options, headers, signal: AbortSignal.timeout(patience) }).catch(() => {
    throw new Refusal(0, "The monitor does not answer.");
  });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: `HTTP status ${response.status}` }));
  throw new Refusal(response.status, error);
}

export const fresh = async (route, parameters, options) => (await send(urlOf(route, parameters), options)).json();

/** Panels that ask the same share one request, until `forget`. */
export function get(route, parameters) {
  const url = urlOf(route, parameters);
  if (!answers.has(url)) {
    answers.set(url, fresh(route, parameters));
    answers.get(url).catch(() => answers.delete(url));
  }
  return answers.get(url);
}

export const forget = () => answers.clear();

/** Null where there is nothing yet to ask about. */
export const getIfAny = (route, parameters) =>
  get(route, parameters).catch((error) => (error.status === 404 ? null : Promise.reject(error)));

export const post = (route, parameters, body) =>
  fresh(route, parameters, { method: "POST", body: JSON.stringify(body) });

/** Saves the answer as a file. With a `body`, the request is a POST. */
export async function save(file, route, parameters, body) {
  const response = await send(urlOf(route, parameters), body && { method: "POST", body: JSON.stringify(body) });
  const href = URL.createObjectURL(await response.blob());
  h("a", { href, download: file }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export const download = (route, parameters, body) =>
  save([route, parameters.book].filter(Boolean).join("-") + ".csv", route, { ...parameters, format: "csv" }, body);

/** The answer of `request()`, which is made again once the write token has been given, if it needs that. */
export const writing = (request) =>
  request().catch(async (error) => {
    if (![401, 403].includes(error.status) || !(await askForToken("write"))) throw error;
    return request();
  });

/** Resolves to whether a token that the monitor knows was given. It is kept until the tab closes. */
export function askForToken(kind) {
  const input = h("input", { type: "password", required: true, autocomplete: "current-password" });
  async function submit() {
    const token = input.value.trim();
    await fresh("status", null, { token }).catch((error) => {
      throw error.status === 401 ? new Error("The monitor does not know this token.") : error;
    });
    sessionStorage.setItem(TOKEN, token);
  }
  const why = h("p.soft", null, `This needs the monitor's ${kind} token. It is kept until you close the tab.`);
  return dialog("Token", [why, field("Token", input)], { action: "Continue", submit });
}
