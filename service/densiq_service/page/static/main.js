// Starts the page.

import { untilReady } from "./api.js";
import { byId } from "./dom.js";
import { updateImport } from "./importing.js";
import { offerOptions } from "./options.js";
import { updateSmile } from "./smile.js";
import { updateSwap } from "./swap.js";

const updateAll = () => Promise.all([updateSmile(), updateSwap()]);

byId("key").addEventListener("submit", async (event) => {
  event.preventDefault();
  byId("key").hidden = true; // a 401 brings it back
  if (byId("import").dataset.state === "refused") await updateImport();
  updateAll();
});

await untilReady((reason) => {
  if (byId("waiting").textContent !== reason) byId("waiting").textContent = reason;
});
byId("waiting").replaceChildren();
offerOptions();
updateAll();
