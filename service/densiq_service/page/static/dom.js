// Builds elements. Strings only ever become text nodes, so no reply or file can inject markup.

// A large file can skip more rows than a browser lays out quickly.
const LONGEST_LIST = 2000;

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Fills a <dl> from [term, value] pairs. */
export function showFacts(id, facts) {
  const rows = facts.map(([term, value]) => html("div", {}, html("dt", {}, term), html("dd", {}, value)));
  byId(id).replaceChildren(...rows);
}

export function showList(id, texts) {
  const rest = texts.length > LONGEST_LIST ? [`And ${texts.length - LONGEST_LIST} more.`] : [];
  byId(id).replaceChildren(...[...texts.slice(0, LONGEST_LIST), ...rest].map((text) => html("li", {}, text)));
}

/** Lists the warnings of some replies, each once. */
export function showWarnings(id, ...replies) {
  showList(id, [...new Set(replies.flatMap((reply) => reply.warnings.map(({ detail }) => detail)))]);
}

export function showOptions(select, names) {
  select.replaceChildren(...names.map((name, index) => html("option", { value: index }, name)));
}

/** The number in a field, or undefined if it is blank, which JSON then leaves out. */
export function numberIn(field) {
  return field.value === "" ? undefined : Number(field.value);
}
