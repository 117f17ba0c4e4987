// Reads the numbers, lists and `name = value` lines that are typed into fields.

import { Problem } from "./api.js";

const NUMBER = /^([+-]?(?:\d+\.?\d*|\.\d+))(?:e([+-]?\d+))?\s*(%|bp)?$/i;
const POWERS = { "%": -2, bp: -4 };

/** A refusal of what was typed, worded like the service's. */
export function refusal(field, rule) {
  const [pointer] = field.dataset.pointer.split(" ");
  const detail = `${pointer.slice(1).replaceAll("/", ".")} ${rule}`;
  return new Problem({ detail, errors: [{ pointer, detail }] });
}

/** A decimal, a percentage or basis points; otherwise undefined. */
export function parsedNumber(text) {
  const [, digits, power = 0, unit] = text.trim().replaceAll("−", "-").match(NUMBER) ?? [];
  // Moving the exponent keeps 2.7% equal to the quoted strike 0.027, which dividing would not.
  const value = Number(`${digits}e${Number(power) + (POWERS[unit?.toLowerCase()] ?? 0)}`);
  return Number.isFinite(value) ? value : undefined;
}

function numberOf(field, text) {
  const value = parsedNumber(text);
  if (value === undefined) throw refusal(field, `must hold numbers such as 2500, 0.03, 3% or 300bp, got '${text.trim()}'`);
  return value;
}

/** The number in a field, or undefined if it is blank, which JSON then leaves out. */
export const numberIn = (field) => (field.value.trim() ? numberOf(field, field.value) : undefined);

export const namesIn = (field) => field.value.split(/[\s,;]+/).filter(Boolean);
export const linesIn = (field) => field.value.split(/[\n;]/).map((line) => line.trim()).filter(Boolean);

export function numbersIn(field) {
  const [doubtful] = field.value.match(/\S*\d,\d\S*/) ?? []; // 5,500 may be one number or two
  if (doubtful) throw refusal(field, `must have spaces between numbers and no comma within one, got '${doubtful}'`);
  const words = field.value.replace(/\s+(?=%|bp)/gi, "").split(/[\s,;]+/);
  return words.filter(Boolean).map((word) => numberOf(field, word));
}

/** Lines of `name = number`, or two columns of a spreadsheet, as an object. */
export function pairsIn(field) {
  const pairs = new Map();
  for (const line of linesIn(field)) {
    const [, name, value] = line.match(/^(.*\S)\s*[=\t](.*)$/) ?? [];
    if (!name) throw refusal(field, `must have a name, = and a number on each line, got '${line}'`);
    if (pairs.has(name)) throw refusal(field, `must give each name once, got '${name}' twice`);
    pairs.set(name, numberOf(field, value));
  }
  return Object.fromEntries(pairs);
}

/** Lines of `first second = number`, as a request's triples. */
export function correlationsIn(field) {
  return Object.entries(pairsIn(field)).map(([pair, value]) => {
    const names = pair.split(/[\s,]+/);
    if (names.length !== 2) throw refusal(field, `must have two names before each =, got '${pair}'`);
    return [...names, value];
  });
}
