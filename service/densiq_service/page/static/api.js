// Calls the service. Addresses are relative, so the page also works under a proxy's prefix.

import { byId } from "./dom.js";

const POLL_MILLISECONDS = 1000;

/** A refusal. `errors` holds the service's faults, each with a pointer into the request. */
export class Problem extends Error {
  constructor({ detail, errors }) {
    super(detail);
    this.errors = errors?.length ? errors : [{ pointer: "", detail }];
  }
}

async function problemIn(response) {
  const body = await response.json().catch(() => null); // a proxy's error page is not JSON
  return new Problem({ detail: `The service answered ${response.status}.`, ...body });
}

export const apiKey = () => byId("key").elements.key.value.trim();

/** Posts a form as it is, and anything else as JSON. */
export async function post(route, body, { signal, accept = "application/json" } = {}) {
  const headers = { accept };
  if (apiKey()) headers.authorization = `Bearer ${apiKey()}`;
  if (!(body instanceof FormData)) {
    headers["content-type"] = "application/json";
    body = JSON.stringify(body);
  }
  const response = await fetch(route, { method: "POST", headers, body, signal }).catch((error) => {
    throw new Problem({ detail: `The request did not reach the service: ${error.message}` });
  });
  if (response.status === 401) byId("key").hidden = false;
  if (!response.ok) throw await problemIn(response);
  return accept === "application/json" ? response.json() : response.blob();
}

/** Resolves once the service is ready. Until then `report` is told why it is not. */
export async function untilReady(report) {
  for (;;) {
    const response = await fetch("ready").catch(() => null);
    if (response?.ok) return;
    report(response ? (await problemIn(response)).message : "The service does not answer. Still trying.");
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
  }
}
