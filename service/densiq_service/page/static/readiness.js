// The banner that says why the service is not ready, and how far its first start has come.

import { isWarmingUp, untilReady } from "./api.js";
import { byId } from "./dom.js";

const FIRST_START = "The service is starting. The first time, it compiles for a few minutes: smiles are priced first, and each other view fills in when it can.";

export async function followReadiness() {
  const banner = byId("waiting");
  const [text, bar, count] = banner.children;
  await untilReady((reason) => {
    const [steps = "", done, all] = reason.match(/(\d+) of (\d+)/) ?? [];
    const words = isWarmingUp() ? FIRST_START : reason;
    if (text.textContent !== words) text.textContent = words; // or a screen reader would repeat it
    if (steps) bar.value = done / all;
    count.textContent = steps;
    bar.hidden = !isWarmingUp();
    banner.hidden = false;
  });
  banner.hidden = true;
}
