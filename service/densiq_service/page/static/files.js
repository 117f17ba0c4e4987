// Sends what the user's files hold to the view that prices it.

import { offerBook } from "./book.js";
import { keepImported } from "./collections.js";
import { importer } from "./importing.js";
import { offerSmiles } from "./smile.js";
import { offerSurfaces } from "./surface.js";
import { offerCurves } from "./swap.js";
import { currentView, openView, refresh } from "./views.js";

const bookFiles = importer("book-import", {
  usual: { content: "market" },
  use({ name, guesses, reply }) {
    offerBook(name, reply, guesses);
    refresh("book");
  },
});

function takeAsBook(files, options) {
  openView("book");
  bookFiles.take(files, options);
}

const quoteFiles = importer("import", {
  use({ name, files, typed, guesses, reply: { smiles, cds, market, trades } }) {
    if (market || trades?.length) {
      // Read again there, so that its notes and options stand beside its values.
      quoteFiles.clear();
      return takeAsBook(files, typed);
    }
    if (cds.length) {
      offerCurves(cds, guesses);
      refresh("swap");
    }
    if (smiles.length) {
      keepImported({ name, smiles, guesses });
      offerSmiles();
      offerSurfaces();
      refresh("smile", "surface");
    }
    const suits = { surface: smiles.length > 1, smile: smiles.length > 0, swap: cds.length > 0 };
    const fitting = Object.keys(suits).filter((view) => suits[view]);
    if (fitting.length && !fitting.includes(currentView())) openView(fitting[0]);
  },
});

export const IMPORTERS = [quoteFiles, bookFiles];

function drop(files) {
  if (files.length > 1 || currentView() === "book") return takeAsBook(files);
  if (currentView() === "sde") openView("smile");
  quoteFiles.take(files);
}

for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", type === "dragover");
    if (type === "drop") drop(event.dataTransfer.files);
  });
}
