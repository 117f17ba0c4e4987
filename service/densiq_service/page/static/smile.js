// The smile view: from the form to the requests, and from the replies to the cards.

import { accuracyChart } from "./accuracy.js";
import { Problem, isWarmingUp, post } from "./api.js";
import { evenly, extent } from "./axes.js";
import { draw } from "./chart.js";
import { collections, guessesAbout, modelOf } from "./collections.js";
import { densityChart } from "./density.js";
import { byId, html, showFacts, showList } from "./dom.js";
import { numberIn, numbersIn } from "./entries.js";
import { offerExports } from "./exporting.js";
import { fitChart } from "./fit.js";
import { METHODS, PERCENT, inUnit, number } from "./format.js";
import { onEdit, panel } from "./panel.js";
import { showPrices } from "./prices.js";
import { showTable } from "./table.js";
import { addView, openView } from "./views.js";
import { problemInWords, warningsInWords } from "./words.js";

const CURVE_POINTS = 100;
const FEW_STRIKES = 7;
const PARAMETERS = { sabr: ["alpha", "beta", "rho", "nu"], svi: ["a", "b", "rho", "m", "sigma"] };

const form = byId("smile");
const fields = form.elements;
let smiles = [];

/** A file's forward has more digits than its field can show. */
const shortened = (value) => (typeof value === "number" ? String(Number(value.toPrecision(7))) : (value ?? ""));

/** The number in a field, with all the smile's own digits unless it was edited. */
function term(name) {
  const own = smiles[fields.smile.value][name];
  return own !== undefined && fields[name].value === shortened(own) ? own : numberIn(fields[name]);
}

function request() {
  const isSabr = fields.model.value === "sabr";
  return {
    forward: term("forward"),
    expiry: term("expiry"),
    shift: term("shift"),
    discount_factor: term("discount_factor"),
    model: isSabr ? { type: "sabr", beta: numberIn(fields.beta) ?? "fit" } : { type: "svi" },
    method: { type: isSabr ? fields.method.value : "auto" },
    quotes: { ...smiles[fields.smile.value].quotes, tolerance: numberIn(fields.tolerance) },
  };
}

const increasing = (values) => [...new Set(values)].sort((a, b) => a - b);

/** The quoted strikes, and enough others around them to draw a curve. */
const plottedStrikes = (quoted) => increasing([...quoted, ...evenly(extent(quoted, 0.03), CURVE_POINTS)]);

/** All of a few quoted strikes. Of more, the nearest to the forward, and those a quarter and half of the way to each end. */
function usualStrikes({ forward, quotes }) {
  const quoted = increasing(quotes.strikes);
  if (quoted.length <= FEW_STRIKES) return quoted;
  const gaps = quoted.map((strike) => Math.abs(strike - forward));
  const middle = gaps.indexOf(Math.min(...gaps));
  const towards = (end) =>
    [0.25, 0.5].map((share) => middle + Math.sign(end - middle) * Math.ceil(share * Math.abs(end - middle)));
  return increasing([...towards(0), middle, ...towards(quoted.length - 1)].map((index) => quoted[index]));
}

/** A smile whose Greeks are refused still has its prices. */
async function greeksOrProblem(body, signal) {
  try {
    return { greeks: await post("v1/greeks", body, { signal }) };
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    return { noGreeks: error };
  }
}

async function ask(signal, showEarly) {
  const smile = request();
  const [option] = fields.smile.selectedOptions;
  const name = `${option.text} · ${option.parentElement.label}`;
  const guesses = guessesAbout(smiles[fields.smile.value]);
  const typed = numbersIn(fields.strikes);
  const body = { ...smile, strikes: typed.length ? typed : usualStrikes(smile) };
  const strikes = plottedStrikes(smile.quotes.strikes);
  const rest = Promise.all([post("v1/densities", smile, { signal }), greeksOrProblem(body, signal)]);
  rest.catch(() => {}); // Its refusal is met below, unless the prices' comes first.
  const [chosen, prices] = await Promise.all([body, { ...smile, strikes }].map((each) => post("v1/prices", each, { signal })));
  const { model, shift, method } = prices;
  const { forward, expiry } = smile;
  const unprojected = { forward, expiry, model, shift, method, strikes, improve: false };
  const raw = await post("v1/prices", unprojected, { signal });
  const priced = { name, guesses, smile, body, chosen, prices, raw };
  if (isWarmingUp()) showEarly(priced); // The density and the Greeks are compiled later.
  const [law, sensitivities] = await rest;
  return { ...priced, law, ...sensitivities };
}

function showEvidence({ model, shift, method, fit, certificate }) {
  byId("model-name").textContent = `${model.type.toUpperCase()} parameters`;
  showFacts("parameters", [
    ...PARAMETERS[model.type].map((name) => [name, number(model[name])]),
    ["Shift", number(shift)],
    ["Method", model.type === "svi" ? "Formula" : METHODS[method.type]],
    ["RMS error in vol", inUnit(fit.rms_error, PERCENT, 2)],
    ["Noise in vol", fit.noise === null ? "not estimated" : inUnit(fit.noise, PERCENT, 2)],
    ["Converged", fit.converged ? "Yes" : "No"],
  ]);
  byId("verdict").textContent = certificate.arbitrage_free ? "Free of arbitrage" : "Not free of arbitrage";
  byId("verdict").className = certificate.arbitrage_free ? "good" : "bad";
  showFacts("certificate", [
    ["Mass error", number(certificate.mass_error, 2)],
    ["Forward error", number(certificate.forward_error, 2)],
    ["Negative mass", number(certificate.negative_mass, 2)],
    ["Lowest density", number(certificate.min_density, 2)],
  ]);
}

function show(answer) {
  const { name, guesses, smile, body, chosen, prices, law, greeks, noGreeks } = answer;
  byId("smile-name").textContent = name;
  showPrices(byId("prices"), answer);
  draw(byId("fit"), fitChart(answer));
  if (law) draw(byId("density"), densityChart(answer));
  else showTable(byId("density"), "This and the Greeks follow once they are compiled.");
  draw(byId("accuracy"), accuracyChart(answer));
  offerExports(byId("prices"), greeks ? "v1/greeks" : "v1/prices", body);
  offerExports(byId("fit"), "v1/prices", { ...smile, strikes: smile.quotes.strikes });
  offerExports(byId("density"), "v1/densities", smile);
  showEvidence(prices);
  // The curve's own warnings would name strikes that nobody asked for, and its errors have a chart.
  showList("smile-warnings", [
    ...guesses,
    ...warningsInWords(form, ...[chosen, law, greeks].filter(Boolean)),
    ...(noGreeks ? [`There are no Greeks. ${problemInWords(form, noGreeks)}`] : []),
  ]);
}

function followModel() {
  fields.beta.disabled = fields.method.disabled = fields.model.value === "svi";
}

/** Fills every field from one smile, so that nothing typed for the last one stays. */
function choose(index, model = "sabr") {
  const smile = smiles[index];
  const { forward, expiry, shift, discount_factor = 1, method, quotes } = smile;
  const { beta } = modelOf(smile, "sabr");
  const terms = { forward, expiry, shift, discount_factor, tolerance: quotes.tolerance, strikes: "" };
  const values = { ...terms, smile: index, model, beta, method: method?.type ?? "auto" };
  for (const [name, value] of Object.entries(values)) fields[name].value = shortened(value);
  followModel();
}

/** Lists every collection's smiles, and chooses the first. */
export function offerSmiles() {
  smiles = collections().flatMap((collection) => collection.smiles);
  let index = 0;
  const option = ({ name }) => html("option", { value: index++ }, name);
  const group = (collection) => html("optgroup", { label: collection.name }, ...collection.smiles.map(option));
  fields.smile.replaceChildren(...collections().map(group));
  choose(0);
}

export function openSmile(smile, model) {
  choose(smiles.indexOf(smile), model);
  openView("smile");
  form.requestSubmit();
}

const { update } = panel({ form, results: byId("smile-results"), ask, show });

offerSmiles();
fields.smile.addEventListener("change", () => choose(fields.smile.value));
fields.model.addEventListener("change", followModel);
onEdit(form, update);
addView("smile", update);
