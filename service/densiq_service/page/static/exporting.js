// The buttons that take a result away, as a CSV file or as the command that reproduces it.

import { apiKey, post } from "./api.js";
import { html } from "./dom.js";

const NOTE_MILLISECONDS = 4000;

const shellQuoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** A POSIX shell command. It names a variable in place of the key. */
export function curl(route, body) {
  const lines = [
    `curl ${shellQuoted(new URL(route, location.origin + location.pathname).href)}`,
    ...(apiKey() ? ['-H "Authorization: Bearer $DENSIQ_API_KEY"'] : []),
    "-H 'content-type: application/json'",
    `-d ${shellQuoted(JSON.stringify(body))}`,
  ];
  return lines.join(" \\\n  ");
}

async function download(route, body) {
  const href = URL.createObjectURL(await post(route, body, { accept: "text/csv" }));
  html("a", { href, download: `${route.split("/").at(-1)}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), NOTE_MILLISECONDS);
}

async function copy(command, note) {
  try {
    await navigator.clipboard.writeText(command);
    note.textContent = "Copied.";
    setTimeout(() => note.replaceChildren(), NOTE_MILLISECONDS);
  } catch {
    // Browsers keep the clipboard from plain HTTP, except on loopback.
    const box = html("textarea", { readonly: "", rows: 4, "aria-label": "The curl command" }, command);
    note.replaceChildren("Copy this command:", box);
    box.select();
  }
}

/** Puts the buttons for one request in the footer of `card`. */
export function offerExports(card, route, body) {
  const note = html("span", { role: "status" });
  const button = (text, onclick) => Object.assign(html("button", { type: "button" }, text), { onclick });
  const save = () => download(route, body).catch((error) => note.replaceChildren(error.message));
  card.querySelector("footer").replaceChildren(
    button("Download CSV", save),
    button("Copy as curl", () => copy(curl(route, body), note)),
    note,
  );
}
