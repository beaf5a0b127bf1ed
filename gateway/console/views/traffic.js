// The latest frames of a bus, in words.

import { clock, h, heading, table, update } from "../dom.js";
import { plant, poll } from "../store.js";

/** @typedef {{timestamp: string, bytes: string, words: string}} Frame */

/** @param {AbortSignal} signal @param {string} chosen @returns {HTMLElement[]} */
export function traffic(signal, chosen) {
  const bus = plant.buses.find(({ name }) => name === chosen) ?? plant.buses[0];
  if (!bus) return [heading("Traffic"), h("p", { class: "empty" }, "The profile has no bus.")];
  const [list, paused] = [h("div"), h("input", { type: "checkbox" })];
  const buses = h(
    "select",
    { "aria-label": "Bus", onchange: () => (location.hash = `#/traffic/${buses.value}`) },
    ...plant.buses.map(({ name }) => h("option", { selected: name === bus.name }, name)),
  );
  /** @param {{frames: Frame[]}} body */
  const draw = ({ frames }) =>
    update(
      list,
      table(
        ["Time", "Bytes", "Meaning"],
        frames
          .reverse()
          .map(({ timestamp, bytes, words }) => [h("time", {}, clock(timestamp)), h("code", {}, bytes), words]),
        "Nothing has been on this bus.",
      ),
    );
  poll(() => !paused.checked && `buses/${bus.name}/traffic`, draw, signal);
  return [
    heading(
      "Traffic",
      buses,
      h("label", { class: "check" }, paused, "Pause"),
      h("span", { class: "quiet" }, `${bus.protocol}, newest first`),
    ),
    list,
  ];
}
