// The swap panel: one swap's exposure profile and CVA.

import { post } from "./api.js";
import { extent } from "./axes.js";
import { draw, zip } from "./chart.js";
import { byId, numberIn, showFacts, showOptions, showWarnings } from "./dom.js";
import { offerExports } from "./exporting.js";
import { PLAIN, amount, number } from "./format.js";
import { onEdit, panel } from "./panel.js";

const form = byId("swap");
const fields = form.elements;
let curves = [];

function request() {
  const value = (name) => numberIn(fields[name]);
  const [start, end, period] = ["start", "end", "period"].map(value);
  const model = { type: "sabr", alpha: value("alpha"), beta: 0, rho: value("rho"), nu: value("nu") };
  const resets = Array.from({ length: Math.ceil((end - start) / period) }, (_, i) => start + i * period);
  const flat = (name) => ({ tenors: [end], spreads: [value(name)] });
  const party = ({ tenors, spreads }, recovery) => ({ recovery: value(recovery), cds: { tenors, spreads } });
  const terms = { side: fields.side.value, notional: value("notional"), fixed_rate: value("fixed_rate") };
  return {
    trades: [{ type: "swap", ...terms, start, end, period }],
    discount_curve: { times: [end], discount_factors: [Math.exp(-value("zero_rate") * end)] },
    swap_rates: resets.filter((reset) => reset > 0).map((reset) => ({ start: reset, end, model })),
    counterparty: party(curves[fields.curve.value] ?? flat("spread"), "recovery"),
    own: party(flat("own_spread"), "own_recovery"),
  };
}

function exposureChart({ times, expected_positive: positive, expected_negative: negative }) {
  const [owed, owing] = [zip(times, positive), zip(times, negative.map((value) => -value))];
  return {
    label: "The swap's expected positive and negative exposure over time.",
    caption: "Discounted to today. What we would owe is drawn below zero.",
    x: { title: "Years from today", unit: PLAIN, range: extent(times) },
    y: { title: "Expected exposure", unit: PLAIN, range: extent([...owed, ...owing].map(([, y]) => y), 0.06) },
    series: [
      { mark: "area", style: "first", points: owed },
      { mark: "area", style: "second", points: owing },
      { name: "Positive", mark: "line", style: "first", points: owed },
      { name: "Negative", mark: "line", style: "second", points: owing },
    ],
    readings: times.map((x, i) => ({
      x,
      facts: [["Years", number(x)], ["Positive", amount(positive[i])], ["Negative", amount(negative[i])]],
    })),
  };
}

async function ask(signal) {
  const body = request();
  return { body, reply: await post("v1/cva", body, { signal }) };
}

function show({ body, reply }) {
  const withError = (name) => `${amount(reply[name])} ± ${number(reply.error_estimate[name], 2)}`;
  showFacts("adjustments", [
    ["CVA", withError("cva")],
    ["DVA", withError("dva")],
    ["Peak positive exposure", amount(Math.max(...reply.exposure.expected_positive))],
  ]);
  draw(byId("exposure"), exposureChart(reply.exposure));
  offerExports(byId("exposure"), "v1/cva", body);
  showWarnings("swap-warnings", reply);
}

function followCurve() {
  const curve = curves[fields.curve.value];
  fields.spread.disabled = curve !== undefined;
  fields.recovery.value = curve?.recovery ?? fields.recovery.value;
}

export const updateSwap = panel({ form, results: byId("swap-results"), ask, show });

/** Lists a file's CDS curves before the flat spread, and chooses the first. */
export function offerCurves(imported) {
  curves = imported;
  showOptions(fields.curve, [...curves.map(({ name }) => name), "Flat spread"]);
  followCurve();
}

offerCurves([]);
fields.curve.addEventListener("change", followCurve);
onEdit(form, updateSwap);
