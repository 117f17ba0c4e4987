// Ties a form to its results: one request at a time, with any problem shown beside the inputs.

import { Problem } from "./api.js";
import { html } from "./dom.js";
import { controlAtFault, faultInWords } from "./words.js";

/** Lists the faults in `form`, and marks the controls that they lie in. */
export function showFaults(form, faults) {
  const details = new Set(faults.map((fault) => faultInWords(form, fault)));
  form.querySelector(".problem").replaceChildren(...[...details].map((detail) => html("p", {}, detail)));
  const marked = faults.map((fault) => controlAtFault(form, fault));
  for (const field of form.querySelectorAll("[data-pointer]")) field.setAttribute("aria-invalid", marked.includes(field));
}

/**
 * `update` runs `ask(signal, showEarly)`, and gives its answer to `show` or its faults to `refused`.
 * `showEarly` shows a part of the answer while the rest is awaited.
 * Each run cancels the one before, so a slow reply never overwrites a newer one.
 * `expire` cancels it too, and marks the results as out of date.
 */
export function panel({ form, results, ask, show, refused = () => {} }) {
  let controller;
  // On a phone the results lie below the forms, where the button would seem to do nothing.
  let isAwaited = false;
  form.addEventListener("submit", () => (isAwaited = true));
  const enter = (state) => {
    results.dataset.state = state;
    results.classList.remove("early");
    results.setAttribute("aria-busy", state === "busy");
  };

  function expire() {
    controller?.abort();
    enter("stale");
  }

  async function update() {
    expire();
    controller = new AbortController();
    const { signal } = controller;
    if (!form.reportValidity()) return enter("refused");
    enter("busy");
    const showEarly = (part) => {
      if (signal.aborted) return;
      show(part);
      results.classList.add("early");
    };
    try {
      const answer = await ask(signal, showEarly);
      if (signal.aborted) return;
      showFaults(form, []);
      show(answer);
      enter("done");
      if (isAwaited && results.getBoundingClientRect().top > innerHeight) results.scrollIntoView();
      isAwaited = false;
    } catch (error) {
      if (signal.aborted) return;
      enter("refused");
      if (!(error instanceof Problem)) throw error;
      showFaults(form, error.errors);
      refused(error.errors);
    }
  }

  return { update, expire };
}

export function onSubmit(form, update) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    update();
  });
}

/** Runs `update` when a field of `form` is changed, or on Enter. */
export function onEdit(form, update) {
  form.addEventListener("change", update);
  onSubmit(form, update);
}
