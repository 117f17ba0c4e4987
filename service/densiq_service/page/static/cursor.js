// Reads a chart's values, by pointer or by arrow keys.

import { html, svg } from "./dom.js";

const STEPS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10, Home: -Infinity, End: Infinity };

/** `stops` are {at, facts}: a position in pixels, and the [term, value] pairs to show there. */
export function addCursor(canvas, stops, { left, right, top, bottom }) {
  if (!stops.length) return;
  const rule = svg("path", { class: "cursor" });
  const tip = html("div", { class: "tip", role: "status" });
  canvas.append(rule);
  canvas.after(tip);
  let current = -1;

  function moveTo(index) {
    current = Math.max(0, Math.min(stops.length - 1, index));
    const { at, facts } = stops[current];
    rule.setAttribute("d", `M${at},${top}V${bottom}`);
    tip.replaceChildren(...facts.flatMap(([term, value]) => [html("span", {}, term), html("b", {}, value)]));
    const beside = at < (left + right) / 2 ? at + 10 : at - 10 - tip.offsetWidth;
    tip.style.left = `${Math.max(0, Math.min(beside, right - tip.offsetWidth))}px`;
  }

  function hide() {
    rule.removeAttribute("d");
    tip.replaceChildren();
  }

  function follow({ clientX }) {
    const gaps = stops.map(({ at }) => Math.abs(clientX - canvas.getBoundingClientRect().left - at));
    moveTo(gaps.indexOf(Math.min(...gaps)));
  }

  canvas.addEventListener("pointermove", follow);
  canvas.addEventListener("click", follow);
  canvas.addEventListener("pointerleave", hide);
  canvas.addEventListener("blur", hide);
  canvas.addEventListener("keydown", (event) => {
    if (event.key === "Escape") hide();
    if (!(event.key in STEPS)) return;
    event.preventDefault();
    moveTo(current + STEPS[event.key]);
  });
}
