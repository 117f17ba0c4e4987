// Ties a form to its results: one request at a time, with any problem shown beside the inputs.

import { Problem } from "./api.js";
import { html } from "./dom.js";

/** Lists the faults in `form`, and marks each field whose `data-pointer` one of them names. */
export function showFaults(form, faults) {
  const details = new Set(faults.map(({ detail }) => detail));
  form.querySelector(".problem").replaceChildren(...[...details].map((detail) => html("p", {}, detail)));
  for (const field of form.querySelectorAll("[data-pointer]")) {
    const named = faults.some(({ pointer }) => `${pointer}/`.includes(`${field.dataset.pointer}/`));
    field.setAttribute("aria-invalid", named);
  }
}

/**
 * Returns a function that runs `ask(signal)` and gives its answer to `show`.
 * Each run cancels the one before, so a slow reply never overwrites a newer one.
 */
export function panel({ form, results, ask, show }) {
  let controller;
  const enter = (state) => {
    results.dataset.state = state;
    results.setAttribute("aria-busy", state === "busy");
  };
  return async () => {
    controller?.abort();
    controller = new AbortController();
    const { signal } = controller;
    if (!form.reportValidity()) return enter("refused");
    enter("busy");
    try {
      const answer = await ask(signal);
      if (signal.aborted) return;
      showFaults(form, []);
      show(answer);
      enter("done");
    } catch (error) {
      if (signal.aborted) return;
      enter("refused");
      if (!(error instanceof Problem)) throw error;
      showFaults(form, error.errors);
    }
  };
}

/** Runs `update` when a field of `form` is changed, or on Enter. */
export function onEdit(form, update) {
  form.addEventListener("change", update);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    update();
  });
}
