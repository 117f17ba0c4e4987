// The book view: the values and risk of dated trades on a market.

import { get, post } from "./api.js";
import { byId, html, showFacts, showList } from "./dom.js";
import { offerExports } from "./exporting.js";
import { BASIS_POINTS, PERCENT, amount, counted, inUnit } from "./format.js";
import { onEdit, panel } from "./panel.js";
import { riskTables } from "./risk.js";
import { SAMPLE_BOOK, SAMPLE_MARKET, SAMPLE_PARTIES } from "./sample_book.js";
import { showTable, table, withError } from "./table.js";
import { addView } from "./views.js";
import { capitalised, problemInWords, spaced, warningsInWords } from "./words.js";
import { offerNettingSet, withdrawNettingSet } from "./xva.js";

const CENT = 0.01;

const form = byId("book");
const fields = form.elements;
// The sample of each, and the user's last. Each is {name, content}, and a file's has `guesses`.
const markets = [SAMPLE_MARKET];
const books = [SAMPLE_BOOK];

/** The currency of the first trade that shows one. The service checks it. */
function usualCurrency(trades, market) {
  const currencyOf = ({ index, legs, buy, equity }) =>
    legs?.[0]?.currency ??
    buy?.currency ??
    market.equities?.[equity]?.currency ??
    (index ?? legs?.[0]?.index)?.match?.(/^([A-Z]{3})-/)?.[1];
  return trades.map(currencyOf).find(Boolean);
}

async function chosenMarket(signal) {
  const id = fields.stored.value.trim();
  if (!id) return markets[fields.market.value];
  const { market } = await get(`v1/markets/${encodeURIComponent(id)}`, { signal });
  return { name: `Stored market ${id.slice(0, 8)}`, content: market };
}

async function ask(signal) {
  withdrawNettingSet();
  const book = books[fields.book.value];
  const market = await chosenMarket(signal);
  const currency = fields.currency.value.trim().toUpperCase() || usualCurrency(book.content, market.content);
  const terms = { market: market.content, trades: book.content, currency };
  const body = { ...terms, risk: true };
  return { book, market, terms, body, reply: await post("v1/portfolios", body, { signal }) };
}

/** A trade's main terms, so that a misread column shows. */
function description(trade) {
  const { type, position, side, option_type, index, equity, buy, sell, legs, start, end, date } = trade;
  const figure = (value, format) => (typeof value === "number" ? format(value) : value);
  const money = (leg) => `${leg.currency} ${figure(leg.amount, amount)}`;
  const rate = trade.fixed_rate ?? (equity ? undefined : trade.strike);
  const level = equity ? trade.strike : figure(rate, (value) => inUnit(value, PERCENT, 6));
  const words = [
    ...[position, side, option_type, spaced(String(type)).replace(/^fx/, "FX"), index ?? equity],
    legs && `of ${counted(legs.length, "leg")}`,
    buy && `to buy ${money(buy)}`,
    sell && `for ${money(sell)}`,
    (trade.notional ?? trade.quantity) && `on ${figure(trade.notional ?? trade.quantity, amount)}`,
    level !== undefined && `at ${level}`,
    trade.spread && `with a spread of ${figure(trade.spread, (value) => inUnit(value, BASIS_POINTS))}`,
    start && `from ${start}`,
    end && `to ${end}`,
    date && `on ${date}`,
    trade.exercise_dates && `exercised ${[trade.exercise_dates].flat().join(" or ")}`,
  ];
  const [first, ...rest] = words.filter(Boolean).map(String);
  return [capitalised(first), ...rest].flatMap((phrase) => [html("span", {}, phrase), " "]);
}

function tradeRow(trade, outcome, index) {
  const { id, value, error, par_rate, problem } = outcome;
  const refusal = problem ? [html("small", { class: "bad" }, problemInWords(form, problem, `/trades/${index}`))] : [];
  const warnings = warningsInWords(form, outcome).map((text) => html("small", { class: "second" }, text));
  const figure = error >= CENT ? withError(amount(value), error) : amount(value);
  return [
    id ?? `No. ${index + 1}`,
    problem ? "Refused" : figure,
    par_rate === null ? "" : inUnit(par_rate, PERCENT, 5),
    html("td", { class: "prose" }, ...description(trade), ...refusal, ...warnings),
  ];
}

function showValues(trades, { currency, value, partial, trades: outcomes }, market) {
  const refused = outcomes.filter(({ problem }) => problem).length;
  const money = (sum) => `${amount(sum)} ${currency}`;
  const valued = outcomes.length - refused;
  showFacts("book-totals", [
    ["Value", refused ? "No total" : money(value)],
    ...(refused && valued ? [[`Value of ${valued} of ${outcomes.length} trades`, money(partial.value)]] : []),
    refused ? ["Refused trades", String(refused)] : ["Trades", String(outcomes.length)],
    ["Valuation date", market.valuation_date],
  ]);
  const rows = outcomes.map((outcome, i) => ({ isRefused: Boolean(outcome.problem), cells: tradeRow(trades[i], outcome, i) }));
  rows.sort((a, b) => b.isRefused - a.isRefused);
  const heads = ["Trade", currency ? `Value, ${currency}` : "Value", "Par rate", "Terms"];
  showTable(byId("values"), refused ? "Refused trades come first." : "", table("Trades", heads, rows.map(({ cells }) => cells)));
}

function show({ book, market, terms, body, reply }) {
  byId("book-name").textContent = book.name === market.name ? book.name : `${book.name} · ${market.name}`;
  showValues(book.content, reply, market.content);
  offerExports(byId("values"), "v1/portfolios", body);
  const risk = reply.risk ?? reply.partial?.risk;
  const tables = risk ? riskTables(market.content, risk) : [];
  const scope = reply.risk ? "" : " It leaves out the refused trades.";
  byId("risk").hidden = !tables.length;
  const caption = `The change in value, in ${reply.currency}, as one quote rises and the others stay.${scope}`;
  showTable(byId("risk"), caption, html("div", { class: "ladders" }, ...tables));
  const isSample = market === SAMPLE_MARKET && book === SAMPLE_BOOK;
  const isOnSample = market === SAMPLE_MARKET && book !== SAMPLE_BOOK;
  showList("book-warnings", [
    ...new Set([market, book].flatMap(({ guesses = [] }) => guesses)),
    ...(isOnSample ? ["Your trades are valued on the made-up market. Add your own market's files for real values."] : []),
    ...warningsInWords(form, { warnings: reply.warnings.filter(({ code }) => code !== "trades_refused") }),
  ]);
  if (reply.value !== null) offerNettingSet(terms, isSample ? SAMPLE_PARTIES : undefined);
}

function followStored() {
  fields.market.disabled = fields.stored.value.trim() !== "";
}

/** Puts the user's market or book beside the sample, and chooses it. */
function offer(select, list, own) {
  if (own) list[1] = own;
  select.replaceChildren(...list.map(({ name }, index) => html("option", { value: index }, name)));
  select.value = list.length - 1;
}

/** Takes what some files hold. A market alone keeps the book, and a book alone the market. */
export function offerBook(name, { market, trades }, guesses) {
  fields.currency.value = "";
  if (market) {
    fields.stored.value = "";
    followStored();
    offer(fields.market, markets, { name, content: market, guesses });
  }
  if (trades?.length) offer(fields.book, books, { name, content: trades, guesses });
}

const { update } = panel({ form, results: byId("book-results"), ask, show });

offer(fields.market, markets);
offer(fields.book, books);
fields.stored.addEventListener("input", followStored);
onEdit(form, update);
addView("book", update);
