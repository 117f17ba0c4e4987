// The surface view: every smile of a file at a glance.

import { post } from "./api.js";
import { evenly, extent } from "./axes.js";
import { collections, guessesAbout, modelOf } from "./collections.js";
import { byId, html, showFacts, showList, showOptions } from "./dom.js";
import { offerExports } from "./exporting.js";
import { counted } from "./format.js";
import { onEdit, panel } from "./panel.js";
import { SAMPLE_SMILES } from "./samples.js";
import { openSmile } from "./smile.js";
import { placeOf, tiles } from "./tiles.js";
import { addView } from "./views.js";
import { problemInWords, warningsInWords } from "./words.js";

const CURVE_POINTS = 24;
/** The warnings that cast doubt on a smile's quotes or fit, and how a tile puts each. */
const DOUBTS = new Map([
  ["calendar_quotes_moved", "Crosses another expiry"],
  ["quotes_set_aside", "Quotes set aside"],
  ["quotes_missed", "Quotes missed"],
  ["quotes_noisy", "Noisy"],
  ["quotes_left_out", "Unusable quotes"],
  ["shift_too_small", "Shift too small"],
  ["calibration_not_converged", "Not converged"],
  ["constraints_gave_way", "Constraints dropped"],
  ["start_untrusted", "Model replaced"],
]);

const form = byId("surface");
const fields = form.elements;
let offered = [];

function request(smiles) {
  const entry = (smile) => {
    const { label, tenor } = placeOf(smile);
    // The expiries of a cube are options on different swaps, so nothing orders them.
    const isLinked = fields.calendar.value === "removed" && !tenor;
    return { ...smile, model: modelOf(smile, fields.model.value), underlying: isLinked ? label || "all" : null };
  };
  return { smiles: smiles.map(entry) };
}

async function ask(signal) {
  const { name, smiles } = offered[fields.collection.value];
  const body = request(smiles);
  const curve = (smile) => ({ ...smile, strikes: [smile.forward, ...evenly(extent(smile.quotes.strikes), CURVE_POINTS)] });
  const reply = await post("v1/surfaces", { smiles: body.smiles.map(curve) }, { signal });
  return { name, smiles, body, reply, model: fields.model.value };
}

/** {state, flag, notes}. The notes name the controls of the smile's own view, where it can be mended. */
function verdict({ result, problem }, index) {
  const smileForm = byId("smile");
  if (problem) return { state: "bad", flag: "Refused", notes: [problemInWords(smileForm, problem, `/smiles/${index}`)] };
  const warnings = result.warnings.filter(({ code }) => DOUBTS.has(code));
  const notes = warningsInWords(smileForm, { warnings });
  if (!result.certificate.arbitrage_free) {
    return { state: "bad", flag: "Arbitrage", notes: ["It is not free of arbitrage.", ...notes] };
  }
  const gravest = [...DOUBTS.keys()].find((doubt) => warnings.some(({ code }) => code === doubt));
  return gravest ? { state: "doubtful", flag: DOUBTS.get(gravest), notes } : { state: "clean", notes };
}

function show({ name, smiles, body, reply, model }) {
  const entries = reply.smiles.map((outcome, i) => ({
    smile: smiles[i],
    result: outcome.result,
    open: () => openSmile(smiles[i], model),
    ...verdict(outcome, i),
  }));
  const count = (wanted) => String(entries.filter(({ state }) => state === wanted).length);
  const linked = reply.underlyings.map(({ certificate }) => certificate.arbitrage_free);
  byId("surface-name").textContent = `${name}, ${counted(smiles.length, "smile")}`;
  showList("surface-guesses", guessesAbout(smiles[0]));
  showFacts("surface-counts", [
    ["Clean", count("clean")],
    ["To check", count("doubtful")],
    ["Refused", count("bad")],
    ["Calendar arbitrage", linked.length ? (linked.every(Boolean) ? "None left" : "Remains") : "Not checked"],
  ]);
  const caption = "The vol at the money, shaded by its level, over the smile. Choose one to open it on its own.";
  byId("glance").querySelector("figure").replaceChildren(html("figcaption", {}, caption), ...tiles(entries));
  offerExports(byId("glance"), "v1/surfaces", body);
  const others = reply.warnings.filter(({ code }) => code !== "smiles_refused");
  const notesOf = (wanted) =>
    entries.filter(({ state }) => state === wanted).map(({ smile, notes }) => `${smile.name}: ${notes.join(" ")}`);
  showList("surface-warnings", [...warningsInWords(form, { warnings: others }), ...notesOf("bad"), ...notesOf("doubtful")]);
}

/** Lists the collections that are surfaces or cubes, and chooses the first. */
export function offerSurfaces() {
  offered = collections().filter((collection) => collection !== SAMPLE_SMILES);
  form.reset();
  showOptions(fields.collection, offered.map(({ name }) => name));
}

const { update } = panel({ form, results: byId("surface-results"), ask, show });

offerSurfaces();
onEdit(form, update);
addView("surface", update);
