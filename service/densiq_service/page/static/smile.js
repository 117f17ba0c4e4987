// The smile panel: from the form to the requests, and from the replies to the cards.

import { accuracyChart } from "./accuracy.js";
import { post } from "./api.js";
import { extent } from "./axes.js";
import { draw } from "./chart.js";
import { densityChart } from "./density.js";
import { byId, numberIn, showFacts, showOptions, showWarnings } from "./dom.js";
import { offerExports } from "./exporting.js";
import { fitChart } from "./fit.js";
import { PERCENT, inUnit, number } from "./format.js";
import { onEdit, panel } from "./panel.js";
import { SAMPLES } from "./samples.js";

const CURVE_POINTS = 100;
const METHODS = { expansion: "Expansion", hagan: "Hagan", monte_carlo: "Monte Carlo", pde: "PDE" };

const form = byId("smile");
const fields = form.elements;
let smiles = SAMPLES;

function request() {
  const { quotes, discount_factor } = smiles[fields.smile.value];
  return {
    forward: numberIn(fields.forward),
    expiry: numberIn(fields.expiry),
    shift: numberIn(fields.shift),
    discount_factor,
    model: { type: "sabr", beta: numberIn(fields.beta) ?? "fit" },
    method: { type: fields.method.value },
    quotes,
  };
}

/** The quoted strikes, and enough others around them to draw a curve. */
function plottedStrikes(quoted) {
  const [low, high] = extent(quoted, 0.03);
  const even = Array.from({ length: CURVE_POINTS + 1 }, (_, i) => low + ((high - low) * i) / CURVE_POINTS);
  const decimals = Math.min(20, Math.max(0, 4 - Math.floor(Math.log10(high - low))));
  return [...new Set([...quoted, ...even.map((x) => Number(x.toFixed(decimals)))])].sort((a, b) => a - b);
}

async function ask(signal) {
  const smile = request();
  const { name } = smiles[fields.smile.value];
  const strikes = plottedStrikes(smile.quotes.strikes);
  const [prices, law] = await Promise.all([
    post("v1/prices", { ...smile, strikes }, { signal }),
    post("v1/densities", smile, { signal }),
  ]);
  const { model, shift, method } = prices;
  const { forward, expiry } = smile;
  const unprojected = { forward, expiry, model, shift, method, strikes, improve: false };
  return { name, smile, prices, law, raw: await post("v1/prices", unprojected, { signal }) };
}

function showEvidence({ model, shift, method, fit, certificate }) {
  showFacts("parameters", [
    ...["alpha", "beta", "rho", "nu"].map((name) => [name, number(model[name])]),
    ["Shift", number(shift)],
    ["Method", METHODS[method.type]],
    ["RMS error in vol", inUnit(fit.rms_error, PERCENT, 2)],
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
  const { name, smile, prices, law } = answer;
  byId("smile-name").textContent = name;
  draw(byId("fit"), fitChart(answer));
  draw(byId("density"), densityChart(answer));
  draw(byId("accuracy"), accuracyChart(answer));
  offerExports(byId("fit"), "v1/prices", { ...smile, strikes: smile.quotes.strikes });
  offerExports(byId("density"), "v1/densities", smile);
  showEvidence(prices);
  showWarnings("smile-warnings", prices, law);
}

function choose(index) {
  const { forward, expiry, shift, model, method } = smiles[index];
  const values = { smile: index, forward, expiry, shift, beta: model?.beta ?? 0.5 };
  for (const [name, value] of Object.entries(values)) fields[name].value = value ?? "";
  fields.method.value = method?.type ?? "auto";
}

export const updateSmile = panel({ form, results: byId("smile-results"), ask, show });

/** Lists a file's smiles before the samples, and chooses the first. */
export function offerSmiles(imported) {
  smiles = [...imported, ...SAMPLES];
  showOptions(fields.smile, smiles.map(({ name }) => name));
  choose(0);
}

offerSmiles([]);
fields.smile.addEventListener("change", () => choose(fields.smile.value));
onEdit(form, updateSmile);
