// A rack: its bus controller, its modules, and the screw-in modules in their slots.

import { channels, group, module, under } from "../../../../console/cabinet.js";
import { h } from "../../../../console/dom.js";
import { lamp } from "../../../../console/live.js";

/** @import { Device } from "../../../../console/api.js" */
/** @import { Drawing } from "../../../../console/cabinet.js" */

const FAULT = /\.(no_supply|short_circuit|pulled|open)$/;

/** @param {Device} device @param {AbortSignal} signal @returns {HTMLElement[]} */
function rack({ name, type, identity }, signal) {
  /** @type {Record<string, string>} */
  const types = identity.modules;
  const places = group(
    under(`${name}.`).filter((own) => !FAULT.test(own)),
    (own) => own.slice(0, own.lastIndexOf(".")),
  );
  /** @param {string} place */
  const own = (place) => channels(name, place, places.get(place) ?? [], signal);
  /** @param {string} place */
  const slot = (place) =>
    h(
      "div",
      { class: `slot ${types[place] ? "" : "vacant"}` },
      h("h4", {}, types[place] ?? "empty", h("small", {}, place.split(".")[1])),
      ...own(place),
    );
  /** @param {string} place */
  const slots = (place) =>
    /^(AF|CM)/.test(types[place])
      ? h("div", { class: "slots" }, ...[1, 2, 3, 4].map((number) => slot(`${place}.s${number}`)))
      : null;
  const modules = Object.keys(types)
    .filter((place) => !place.includes("."))
    .map((place) => module(types[place], place, slots(place), h("div", {}, ...own(place))));
  return [module(type, `node ${identity.node}`, h("div", {}, lamp(`${name}.online`, "online", signal))), ...modules];
}

/** @type {Drawing} */
export default {
  address: ({ identity }) => (identity.node ? `node ${identity.node}` : null),
  rail: (device, signal) => (device.identity.modules ? rack(device, signal) : null),
  isFaultSwitch: (name) => FAULT.test(name),
};
