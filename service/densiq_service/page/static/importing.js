// A form that reads the user's tables, whether pasted, chosen or dropped.

import { post } from "./api.js";
import { byId, showList } from "./dom.js";
import { counted } from "./format.js";
import { optionFields } from "./options.js";
import { onSubmit, panel, showFaults } from "./panel.js";
import { capitalised, controlAtFault, controlsNamed, inWords, spaced, warningsInWords } from "./words.js";

// The guesses that would change every number if they were wrong. They are repeated beside the results.
const GUESSES = [
  "american_as_european",
  "date_order_assumed",
  "forward_from_spot",
  "one_forward",
  "quote_type_assumed",
  "spreads_to_atm",
  "strike_type_assumed",
  "unit_assumed",
  "vol_implausible",
];

function contents({ smiles, cds, market, trades = [], skipped }) {
  const counts = { smile: smiles.length, "CDS curve": cds.length, trade: trades.length, "skipped row": skipped.length };
  const found = Object.entries(counts).flatMap(([noun, count]) => (count ? [counted(count, noun)] : []));
  return [...(market ? [`a market of ${market.valuation_date}`] : []), ...found].join(", ") || "nothing to price";
}

/** Runs of consecutive rows, as in `2 to 9, 12`. */
function rowsInWords(rows) {
  const starts = rows.filter((row, i) => rows[i - 1] !== row - 1);
  const ends = rows.filter((row, i) => rows[i + 1] !== row + 1);
  return starts.map((start, i) => (start === ends[i] ? start : `${start} to ${ends[i]}`)).join(", ");
}

/** One note for each reason, the rarest first: a chain skips hundreds of rows that are merely in the money. */
function skippedInWords(form, skipped) {
  const reasons = [...Map.groupBy(skipped, ({ detail }) => detail)].sort(([, a], [, b]) => a.length - b.length);
  return reasons.map(([detail, same]) => {
    const rows = rowsInWords([...new Set(same.map(({ row }) => row))]);
    const reason = inWords(form, detail);
    return same.length === 1 ? `Row ${rows}: ${reason}` : `${same.length} rows: ${reason} (${rows})`;
  });
}

/** Fills the form `id`. `use` gets {name, files, typed, guesses, reply} for each upload that is read. */
export function importer(id, { usual = {}, use }) {
  const form = byId(id);
  form.append(byId("importer").content.cloneNode(true));
  const fields = form.elements;
  const [status, notes, leftOut] = [".status", ".notes", ".left-out"].map((part) => form.querySelector(part));
  const options = optionFields(form);
  fields.text.placeholder = form.dataset.example;
  fields.file.multiple = usual.content === "market";
  if (fields.file.multiple) fields.browse.textContent = "Choose files";
  let files = []; // read in place of the pasted text, until that is edited

  function showNotes(assumed, omitted) {
    showList(notes, assumed);
    showList(leftOut.querySelector(".notes"), omitted);
    leftOut.hidden = !omitted.length;
  }

  async function ask(signal) {
    const sent = files.length ? files : [new File([fields.text.value], "Pasted text")];
    const name = sent.length > 2 ? `${sent.length} files` : sent.map((file) => file.name).join(" and ");
    status.textContent = name;
    showNotes([], []);
    const chosen = options.chosen();
    const body = new FormData();
    for (const file of sent) body.append("file", file);
    body.append("options", JSON.stringify({ ...usual, ...chosen }));
    return { name, files: sent, chosen, typed: options.typed(), reply: await post("v1/imports", body, { signal }) };
  }

  function show(upload) {
    const { name, chosen, reply } = upload;
    const given = Object.keys(chosen).map((option) => `“${capitalised(spaced(option))}”`).join(", ");
    status.textContent = `${name}: ${contents(reply)}.${given && ` Read with your ${given}.`}`;
    const worded = (isWanted) => warningsInWords(form, { warnings: reply.warnings.filter(({ code }) => isWanted(code)) });
    const isUnused = (code) => code === "columns_ignored";
    showNotes(worded((code) => !isUnused(code)), [...skippedInWords(form, reply.skipped), ...worded(isUnused)]);
    const details = new Set([...reply.warnings, ...reply.skipped].map(({ detail }) => detail));
    options.bringForward([...details].flatMap((detail) => controlsNamed(form, detail)));
    const sourced = (text) => (reply.market || reply.trades?.length ? text : `${name}: ${text}`); // those name their table
    use({ ...upload, guesses: worded((code) => GUESSES.includes(code)).map(sourced) });
  }

  function refused(faults) {
    options.bringForward(faults.flatMap((fault) => [controlAtFault(form, fault), ...controlsNamed(form, fault.detail)]));
    form.querySelector("[aria-invalid=true]")?.focus();
    // The results beside it are those of the last file, and must not pass for this one's.
    for (const results of form.closest(".panel").querySelectorAll(".results")) results.dataset.state = "stale";
  }

  const { update, expire } = panel({ form, results: form, ask, show, refused });

  /** Forgets all about the last upload. */
  function clear() {
    expire();
    files = [];
    options.clear();
    status.replaceChildren();
    showNotes([], []);
    showFaults(form, []);
  }

  /** `typed` holds any options that were given for these very files. */
  function take(chosen, typed = {}) {
    clear();
    options.fill(typed);
    files = [...chosen];
    fields.text.value = fields.file.value = ""; // so that the same file, once corrected, can be chosen again
    update();
  }

  onSubmit(form, update);
  fields.text.addEventListener("input", ({ inputType }) => {
    clear();
    if (inputType === "insertFromPaste") update();
  });
  fields.browse.addEventListener("click", () => fields.file.click());
  fields.file.addEventListener("change", () => fields.file.files.length && take(fields.file.files));
  return { take, clear, offerOptions: options.build, retry: () => form.dataset.state === "refused" && update() };
}
