// Starts the page.

import { spec } from "./api.js";
import { byId } from "./dom.js";
import { IMPORTERS } from "./files.js";
import { followReadiness } from "./readiness.js";
import "./sde.js";
import { refreshAll } from "./views.js";
import { learnVocabulary } from "./words.js";

byId("key").addEventListener("submit", (event) => {
  event.preventDefault();
  byId("key").hidden = true; // a 401 brings it back
  for (const { retry } of IMPORTERS) retry();
  refreshAll();
});

followReadiness();
const { schemas } = (await spec()).components;
learnVocabulary(schemas);
for (const { offerOptions } of IMPORTERS) offerOptions(schemas.ImportOptions);
refreshAll();
delete document.querySelector("main").dataset.state;
