// Elements that follow a tag.

import { badge, fill, h } from "./dom.js";
import { on, plant } from "./store.js";

/** @import { Tag } from "./api.js" */

/** @type {Map<string, Set<(tag: Tag) => void>>} */
const drawers = new Map();

on("tags", (tags) => tags.forEach((tag) => drawers.get(tag.name)?.forEach((draw) => draw(tag))));

/** Runs `draw` now and on each change. @param {string} name @param {(tag: Tag) => void} draw @param {AbortSignal} signal */
export function bind(name, draw, signal) {
  const own = drawers.get(name) ?? new Set();
  drawers.set(name, own.add(draw));
  signal.addEventListener("abort", () => own.delete(draw));
  const tag = plant.tags.get(name);
  if (tag) draw(tag);
}

/** With no connection, nothing is known. @param {Tag} tag @returns {Tag["quality"] | "unknown"} */
export function grade(tag) {
  return plant.link === "live" ? tag.quality : "unknown";
}

/** @param {Tag} tag @returns {string} */
export function text(tag) {
  const value =
    typeof tag.value === "number" && !Number.isInteger(tag.value) ? Number(tag.value.toPrecision(9)) : tag.value;
  return value === null ? "–" : `${value}${tag.unit ? ` ${tag.unit}` : ""}`;
}

/** @param {Tag} tag @returns {HTMLElement} */
export function quality(tag) {
  const shown = grade(tag);
  if (shown === "unknown") return badge("plain", shown);
  if (shown === "good" && tag.held) return badge("uncertain", "held");
  return badge(shown, tag.forced ? "forced" : shown);
}

/** Why it is not good, and why it is held. Empty if it is neither. @param {Tag} tag @returns {string} */
export function trouble(tag) {
  return [tag.reason, tag.held && `held: ${tag.held}`].filter(Boolean).join("; ");
}

/** @param {HTMLElement} element @param {Tag} tag */
function mark(element, tag) {
  const words = `${tag.name}: ${text(tag)}, ${grade(tag)}${trouble(tag) && ` (${trouble(tag)})`}`;
  Object.assign(element.dataset, { tag: tag.name, quality: grade(tag), on: tag.value === true, forced: tag.forced });
  element.dataset.held = String(tag.held !== undefined);
  element.title = element.ariaLabel = words;
}

/** A click on anything with `data-tag` opens that tag. @param {string} name @param {string} label @param {AbortSignal} signal @returns {HTMLElement} */
export function lamp(name, label, signal) {
  const light = h("i", { "aria-hidden": "true" });
  const button = h("button", { class: "lamp" }, light, h("span", {}, label));
  bind(
    name,
    (tag) => {
      mark(button, tag);
      light.textContent = grade(tag) === "unknown" ? "?" : tag.quality === "bad" ? "✕" : tag.value ? "1" : "0";
    },
    signal,
  );
  return button;
}

/** @param {string} name @param {AbortSignal} signal @returns {HTMLElement} */
export function reading(name, signal) {
  const button = h("button", { class: "reading" });
  bind(
    name,
    (tag) => {
      mark(button, tag);
      fill(button, { good: "", uncertain: "! ", bad: "✕ ", unknown: "? " }[grade(tag)], h("span", {}, text(tag)));
    },
    signal,
  );
  return button;
}
