// Calls the service. Addresses are relative, so the page also works under a proxy's prefix.

import { byId } from "./dom.js";

const POLL_MILLISECONDS = 1000;
const pause = () => new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));

// On its first start the service compiles its kernels, and answers each kind of request once it can.
let warmingUp = false;
export const isWarmingUp = () => warmingUp;

/** A refusal. `errors` holds the service's faults, each with a pointer into the request. */
export class Problem extends Error {
  constructor({ detail, errors }) {
    super(detail);
    this.detail = detail;
    this.errors = errors?.length ? errors : [{ pointer: "", detail }];
  }
}

async function problemIn(response) {
  const body = await response.json().catch(() => null); // a proxy's error page is not JSON
  return new Problem({ detail: `The service answered ${response.status}.`, ...body });
}

export const apiKey = () => byId("key").elements.key.value.trim();

async function send(route, request) {
  const wasWarmingUp = warmingUp;
  const authorization = apiKey() ? { authorization: `Bearer ${apiKey()}` } : {};
  const response = await fetch(route, { ...request, headers: { ...request.headers, ...authorization } }).catch((error) => {
    throw new Problem({ detail: `The request did not reach the service: ${error.message}` });
  });
  if (response.status === 401) {
    byId("key").hidden = false;
    throw new Problem({ detail: "Enter a valid API key at the top of the page." });
  }
  if (response.status === 503 && (wasWarmingUp || warmingUp)) {
    await pause();
    return send(route, request);
  }
  if (!response.ok) throw await problemIn(response);
  return response;
}

export const get = async (route, { signal } = {}) => (await send(route, { signal })).json();

/** Posts a form as it is, and anything else as JSON. */
export async function post(route, body, { signal, accept = "application/json" } = {}) {
  const isForm = body instanceof FormData;
  const headers = isForm ? { accept } : { accept, "content-type": "application/json" };
  const response = await send(route, { method: "POST", headers, body: isForm ? body : JSON.stringify(body), signal });
  return accept === "application/json" ? response.json() : response.blob();
}

/** The service's spec, as soon as it answers at all. */
export async function spec() {
  for (;;) {
    const found = await get("openapi.json").catch(() => null);
    if (found) return found;
    await pause();
  }
}

/** Resolves once the service is ready. Until then `report` is told why it is not. */
export async function untilReady(report) {
  for (;;) {
    const response = await fetch("ready").catch(() => null);
    if (response?.ok) break;
    const reason = response ? (await problemIn(response)).message : "The service does not answer. Still trying.";
    warmingUp = /warming up/i.test(reason);
    report(reason);
    await pause();
  }
  warmingUp = false;
}
