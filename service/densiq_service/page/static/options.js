// The fields for what a file lacks. They are built from the spec, so a message never names a missing one.

import { html } from "./dom.js";
import { numberIn, pairsIn, parsedNumber } from "./entries.js";
import { capitalised, spaced } from "./words.js";

const text = (field) => field.value.trim();
const READERS = {
  object: pairsIn,
  "number string": (field) => parsedNumber(text(field)) ?? text(field),
  number: numberIn,
  boolean: (field) => field.value === "true",
  string: text,
};

const choice = (value) => html("option", { value }, spaced(value) || "automatic");

function control(name, schema) {
  const kinds = (schema.anyOf ?? [schema]).filter(({ type }) => type !== "null");
  const type = kinds.map((kind) => kind.type).sort().join(" ").replace("integer", "number");
  const choices = type === "boolean" ? ["true", "false"] : kinds.flatMap((kind) => kind.enum ?? []);
  // With no `name`, an option such as `name` cannot shadow a property of its form.
  const shared = {
    "data-option": name,
    "data-type": type,
    "data-pointer": `/options/${name}`,
  };
  if (choices.length) return html("select", shared, ...["", ...choices].map(choice));
  if (type === "object") return html("textarea", { ...shared, rows: 4, placeholder: "5Yx10Y = 3.1%" });
  return html("input", { ...shared, type: name.endsWith("_date") ? "date" : "text" });
}

function field([name, schema]) {
  const input = control(name, schema);
  const meaning = schema.description.replace(/`([\w.]+)`/g, (_, word) => spaced(word.split(".").at(-1)));
  return html("label", { class: "wide" }, capitalised(spaced(name)), input, html("small", {}, capitalised(meaning)));
}

/** The options of the files that `form` reads. Those that a message names stand out from the long list. */
export function optionFields(form) {
  const box = form.querySelector(".options");
  const [wanted, others] = box.querySelectorAll(".fields");
  let controls = [];

  function bringForward(named) {
    for (const each of controls) {
      const place = named.includes(each) || each.value ? wanted : others;
      if (!place.contains(each)) place.append(each.parentElement);
    }
    box.hidden = false;
  }

  return {
    bringForward,
    build({ properties }) {
      others.replaceChildren(...Object.entries(properties).map(field));
      controls = [...others.querySelectorAll("[data-option]")];
    },
    /** Options are for one file: those of the last would misread the next. */
    clear() {
      for (const each of controls) each.value = "";
      others.append(...controls.map((each) => each.parentElement));
      box.hidden = true;
      box.querySelector("details").open = false;
    },
    typed: () => Object.fromEntries(controls.map((each) => [each.dataset.option, each.value])),
    fill(typed) {
      for (const each of controls) each.value = typed[each.dataset.option] ?? "";
    },
    chosen() {
      const entry = (each) => [each.dataset.option, (READERS[each.dataset.type] ?? text)(each)];
      return Object.fromEntries(controls.filter(text).map(entry));
    },
  };
}
