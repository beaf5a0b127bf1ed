// All tags, with a search.

import { now } from "../api.js";
import { fill, h, heading } from "../dom.js";
import { grid } from "../grid.js";
import { bind, quality, reading, trouble } from "../live.js";
import { plant, withStatus } from "../store.js";

/** @import { Tag } from "../api.js" */
/** @import { Child } from "../dom.js" */

/** @type {Record<string, (tag: Tag) => boolean>} */
const FILTERS = {
  plant: (tag) => !tag.name.startsWith("sim."),
  bad: (tag) => tag.quality === "bad",
  uncertain: (tag) => tag.quality === "uncertain",
  forced: (tag) => tag.forced,
  held: (tag) => tag.held !== undefined,
  writable: (tag) => tag.writable,
  twins: (tag) => tag.name.startsWith("sim."),
};

/** It outlives a reload of the profile. */
let query = "";

/** @param {string | null | undefined} timestamp @returns {string} */
function age(timestamp) {
  if (!timestamp) return "never";
  const seconds = Math.max(0, (now() - Date.parse(timestamp)) / 1000);
  const [size, unit] = /** @type {[number, string][]} */ ([
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
  ]).find(([least]) => seconds >= least) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit} ago`;
}

/** @param {string} name @param {AbortSignal} signal @returns {Child[]} */
function cells(name, signal) {
  const [state, changed, note] = [h("span"), h("span", { class: "quiet" }), h("span", { class: "quiet" })];
  const drawAge = () => fill(changed, age(plant.tags.get(name)?.timestamp));
  bind(
    name,
    (tag) => {
      fill(state, quality(tag));
      note.textContent = note.title = trouble(tag) || (tag.description ?? "");
      drawAge();
    },
    signal,
  );
  withStatus(drawAge, signal);
  return [h("code", { title: name }, name), reading(name, signal), state, changed, plant.tags.get(name)?.type, note];
}

/** @param {AbortSignal} signal @param {string} chosen @returns {Child[]} */
export function tags(signal, chosen) {
  const [table, give] = grid(
    "tags",
    ["Name", "Value", "Quality", "Changed", "Type", "Reason or description"],
    cells,
    signal,
  );
  const select = () => {
    query = search.value;
    const words = query
      .toLowerCase()
      .split(/[\s*]+/)
      .filter(Boolean);
    /** @param {Tag} tag */
    const matches = (tag) =>
      words.every((word) => tag.name.toLowerCase().includes(word) || tag.description?.toLowerCase().includes(word));
    const names = [...plant.tags.values()]
      .filter(FILTERS[filter.value])
      .filter(matches)
      .map((tag) => tag.name);
    count.textContent = `${names.length} of ${plant.tags.size}`;
    give(names);
  };
  const search = h("input", {
    type: "search",
    placeholder: "Search names and descriptions",
    "aria-label": "Search",
    value: query,
    oninput: select,
  });
  const filter = h(
    "select",
    { "aria-label": "Show", onchange: select },
    ...Object.keys(FILTERS).map((key) => h("option", { selected: key === chosen }, key)),
  );
  const count = h("span", { class: "quiet" });
  withStatus(select, signal);
  return [heading("Tags", search, filter, count), table];
}
