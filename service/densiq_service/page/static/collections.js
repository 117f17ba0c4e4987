// The sets of smiles that the page can show: the user's file, and then the samples.

import { SAMPLE_CUBE, SAMPLE_SMILES, SAMPLE_SURFACE } from "./samples.js";

const SAMPLES = [SAMPLE_SMILES, SAMPLE_CUBE, SAMPLE_SURFACE];
let imported = [];

/** Each is {name, smiles}, with smiles in the form that /v1/imports gives. A file's also has `guesses`. */
export const collections = () => [...imported, ...SAMPLES];

export function keepImported(collection) {
  imported = [collection];
}

/** The guesses in reading its file that a smile's numbers rest on. */
export const guessesAbout = (smile) => imported.find(({ smiles }) => smiles.includes(smile))?.guesses ?? [];

/** The `model` of a request for `smile`, unless the form says more. */
export const modelOf = (smile, type) => (type === "svi" ? { type } : { type, beta: smile.model?.beta ?? 0.5 });
