// The swap view: one swap's exposure profile and CVA.

import { post } from "./api.js";
import { draw } from "./chart.js";
import { byId, showFacts, showList, showOptions } from "./dom.js";
import { numberIn } from "./entries.js";
import { offerExports } from "./exporting.js";
import { adjustmentFacts, exposureChart } from "./exposure.js";
import { onEdit, panel } from "./panel.js";
import { addView } from "./views.js";
import { warningsInWords } from "./words.js";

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
  const theirs = curves[fields.curve.value] ?? flat("spread");
  const horizon = Math.max(end, ...theirs.tenors);
  return {
    trades: [{ type: "swap", ...terms, start, end, period }],
    discount_curve: { times: [horizon], discount_factors: [Math.exp(-value("zero_rate") * horizon)] },
    swap_rates: resets.filter((reset) => reset > 0).map((reset) => ({ start: reset, end, model })),
    counterparty: party(theirs, "recovery"),
    own: party(flat("own_spread"), "own_recovery"),
    running_coupon: fields.running_coupon.value === "counted",
  };
}

async function ask(signal) {
  const body = request();
  return { body, reply: await post("v1/cva", body, { signal }) };
}

function show({ body, reply }) {
  showFacts("adjustments", adjustmentFacts(reply));
  draw(byId("exposure"), exposureChart(reply.exposure));
  offerExports(byId("exposure"), "v1/cva", body);
  showList("swap-warnings", [...(curves[fields.curve.value]?.guesses ?? []), ...warningsInWords(form, reply)]);
}

function followCurve() {
  const curve = curves[fields.curve.value];
  fields.spread.disabled = fields.spread.parentElement.hidden = curve !== undefined;
  fields.recovery.parentElement.classList.toggle("wide", curve !== undefined);
  fields.recovery.value = curve?.recovery ?? fields.recovery.defaultValue;
}

const { update } = panel({ form, results: byId("swap-results"), ask, show });

/** Lists a file's CDS curves before the flat spread, and chooses the first. */
export function offerCurves(imported, guesses) {
  curves = imported.map((curve) => ({ ...curve, guesses }));
  showOptions(fields.curve, [...curves.map(({ name }) => name), "Flat spread"]);
  followCurve();
}

offerCurves([]);
fields.curve.addEventListener("change", followCurve);
onEdit(form, update);
addView("swap", update);
