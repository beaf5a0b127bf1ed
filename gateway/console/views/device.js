// One device, as it sits in the cabinet.

import { POWER_SWITCH, blocks, under } from "../cabinet.js";
import { h, heading, update } from "../dom.js";
import { drawingOf } from "../drawings.js";
import { lamp } from "../live.js";
import { plant, withStatus } from "../store.js";
import { faults, state, summary } from "./plant.js";

/** @import { Child } from "../dom.js" */

/** @param {AbortSignal} signal @param {string} name @returns {Child[]} */
export function device(signal, name) {
  const current = () => plant.devices.find((found) => found.name === name);
  const found = current();
  if (!found) return [heading(name), h("p", { class: "empty" }, "The profile has no such device.")];
  const drawing = drawingOf(found);
  const [status, trouble, facts] = [h("span"), h("div"), h("dl", { class: "facts" })];
  withStatus(() => {
    const now = current() ?? found;
    update(status, state(now));
    update(trouble, ...faults(now));
    const known = Object.entries({ ...now.identity, ...now.counters }).filter(
      ([key, value]) => typeof value !== "object" && !drawing.hiddenFacts?.includes(key),
    );
    update(
      facts,
      ...known.map(([key, value]) => h("div", {}, h("dt", {}, key.replaceAll("_", " ")), h("dd", {}, String(value)))),
    );
  }, signal);
  const owner = found.simulated ? `sim.${name}` : name;
  const switches = under(`${owner}.`)
    .filter((own) => own === POWER_SWITCH || drawing.isFaultSwitch?.(own))
    .map((own) => lamp(`${owner}.${own}`, own, signal));
  const modules = drawing.rail?.(found, signal);
  const cabinet = modules
    ? h("div", { class: "rail" }, ...modules)
    : h("div", { class: "rail wrapped" }, ...blocks(found, drawing.titles ?? {}, signal));
  return [
    heading(name, status, h("span", { class: "quiet" }, summary(found))),
    trouble,
    drawing.panel?.(() => current() ?? found, signal),
    cabinet,
    h("p", { class: "quiet" }, "1 on · 0 off · ✕ bad · ! uncertain · F forced. Choose a channel to write or force it."),
    switches.length > 0 &&
      h("section", {}, h("h2", {}, "Simulated faults"), h("div", { class: "card switches" }, ...switches)),
    h("h2", {}, "Identity and counters"),
    facts,
  ];
}
