// Puts the service's messages in the page's words. The service names the fields of a request, and the page
// has labels: a control's `data-pointer` lists the fields that it fills.

/** Advice that makes no sense on the page, and what stands in its place. */
const PHRASES = [
  [/Ask for a smaller tolerance, or read/g, "Read"],
  [/, or try method 'monte_carlo' with more paths or steps/g, ""],
  [/ with more paths/g, ""],
  [/; ask (?:method monte_carlo for fewer paths or steps|for fewer dates or method\.steps, or merge options)/g, "; split the book"],
  [/larger of cva and dva/g, "larger of the CVA and the DVA"],
  [/Compare each trade's value with its market_value/g, "Compare each trade's model value with its value above"],
  [/\b(model\.(?:rates|fx|equities))\.[\w-]+\.vol\b/g, "$1"],
  [/; (?:try fixing|add strikes or fix) a parameter/g, ""],
  [/must be an object whose type is one of (.*), got \{.*/, "must have one of the types $1"],
  [/ Set improve to true[^.]*\./g, ""],
  [/\b(?:\w+\.)?error_estimate\b/g, "the error estimate"],
  [/\bfit\.missed\b/g, "the missed quotes"],
  // The parts of a market. A file such as caps.csv is not one.
  [/\bmarket\.(?=curves|discounting|fixings|swaptions|caps|fx|equities|credit|indices)(\w+)(?!\.?\w)/g, "the market's $1"],
  [/\bmarket\.(?=\w+\.[A-Z])/g, ""],
  [/\bswaptions\.([A-Z][\w-]*)/g, "the $1 swaption cube"],
  [/\bcaps\.([A-Z][\w-]*)/g, "the $1 cap surface"],
  [/\bcurves\.([A-Z][\w-]*)/g, "the curve $1"],
  [/\bfixings\.([A-Z][\w-]*)/g, "the fixings of $1"],
  [/\bcredit\.(.+?)\.cds\b/g, "the CDS curve of $1"],
  [/(?<!model\.)\b(?:fx|equities|credit)\.(?=[A-Z])/g, ""],
  [/^and swap_rates must give no bond's .*/, "or “Flat zero rate” is too large to simulate: write 0.008 or 80bp, not 80"],
  [/^or upper is/, "or the upper one is"],
  [/^improve /, "The projection "],
];
// Quoted text is the user's own, and matches first so that it is left alone.
const FIELD = /(?<!\w)'[^']*'|"[^"]*"|(?<![\w.-])[a-z][a-z_]*(?:\.[a-z][a-z_]*)*(?![\w-]|\.\w)/g;
const ADVICE = /^(?:Set|Give|Send|Raise|See|Try)\b/;

// The names of fields and choices in the spec. Any other word with an underscore is the user's.
let vocabulary = new Set();

export function learnVocabulary(schemas) {
  const words = (part) => [part.const ?? [], part.enum ?? [], (part.anyOf ?? []).flatMap(words)].flat();
  const fields = Object.values(schemas).flatMap(({ properties = {} }) => Object.entries(properties));
  vocabulary = new Set(fields.flatMap(([name, part]) => [name, ...words(part)]));
}

export const spaced = (name) => name.replaceAll("_", " ");
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

const labelOf = (control) => `“${control.labels[0].firstChild.textContent.trim()}”`;
const isField = (word) => /[._]/.test(word) && word.split(".").every((part) => part === "options" || vocabulary.has(part));

/** Each control of `form` with each of its pointers, the most specific first. */
function pointers(form) {
  const all = [...form.querySelectorAll("[data-pointer]")].flatMap((control) =>
    control.dataset.pointer.split(" ").map((pointer) => ({ control, pointer })),
  );
  return all.sort((a, b) => b.pointer.length - a.pointer.length);
}

const filling = (form, fault) => pointers(form).find(({ pointer }) => `${fault.pointer}/`.includes(`${pointer}/`));
const named = (form, field) => pointers(form).find(({ pointer }) => pointer.endsWith(`/${field.replaceAll(".", "/")}`));
const fieldsIn = (text) => (text.match(FIELD) ?? []).filter(isField);

/** The control of `form` that a fault lies in, if it has one. */
export const controlAtFault = (form, fault) => filling(form, fault)?.control;

/** The controls of `form` that a message names. */
export const controlsNamed = (form, text) => fieldsIn(text).flatMap((field) => named(form, field)?.control ?? []);

function methodInWords(form, phrase, value) {
  const choice = [...(form.elements.method?.options ?? [])].find((option) => option.value === value);
  return choice ? `the method “${choice.text}”` : phrase;
}

/** A message with the labels of `form` for the fields that it names, less any advice that cannot be followed. */
export function inWords(form, message) {
  const text = PHRASES.reduce((sofar, [phrase, words]) => sofar.replace(phrase, words), message);
  const lacksControl = (sentence) =>
    fieldsIn(sentence).some((field) => !named(form, field)) ||
    (/method '\w+'/.test(sentence) && !form.elements.method);
  const word = (field) => {
    if (!isField(field)) return field;
    const { control } = named(form, field) ?? {};
    return control ? labelOf(control) : spaced(field.replaceAll(".", " "));
  };
  return text
    .split(/(?<=\.) (?=[A-Z])/)
    .filter((sentence, index) => !(index && ADVICE.test(sentence) && lacksControl(sentence)))
    .join(" ")
    .replace(FIELD, word)
    .replace(/(?:method |(?<=try ))'(\w+)'/g, (phrase, value) => methodInWords(form, phrase, value));
}

const steps = (pointer) => pointer.split("/").slice(1).map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"));
const stepInWords = (step) => (/^\d+$/.test(step) ? `no. ${Number(step) + 1}` : vocabulary.has(step) ? spaced(step) : step);
const placeInWords = (head, rest) => (rest.length ? `${head} (${rest.map(stepInWords).join(", ")})` : head);

function subject(form, fault) {
  const match = filling(form, fault);
  if (!match) {
    const [head, ...rest] = steps(fault.pointer);
    return placeInWords(head === "improve" ? "The projection" : `The ${stepInWords(head)}`, rest);
  }
  const { control, pointer } = match;
  const rest = steps(fault.pointer.slice(`${fault.pointer}/`.indexOf(`${pointer}/`) + pointer.length));
  return placeInWords(labelOf(control), rest);
}

/** A fault's detail, which begins with its field. `entry` is the pointer of the row beside which it stands. */
export function faultInWords(form, { pointer, detail }, entry = "") {
  const field = `${steps(pointer).join(".")} `;
  if (!pointer || !detail.startsWith(field)) return inWords(form, detail);
  const within = entry && `${pointer}/`.startsWith(`${entry}/`) ? pointer.slice(entry.length) : pointer;
  return `${within ? subject(form, { pointer: within }) : "It"} ${inWords(form, detail.slice(field.length))}`;
}

/** The faults of one entry of a list, such as a smile of a surface. */
export function problemInWords(form, { detail, errors }, entry) {
  return errors.length ? errors.map((fault) => faultInWords(form, fault, entry)).join("; ") : inWords(form, detail);
}

/** The warnings of some replies, each once. */
export function warningsInWords(form, ...replies) {
  // That one lists the user's own headers, whatever they look like.
  const worded = ({ code, detail }) => (code === "columns_ignored" ? detail : inWords(form, detail).replace(/^the /, "The "));
  return [...new Set(replies.flatMap(({ warnings }) => warnings.map(worded)))];
}
