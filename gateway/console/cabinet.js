// The parts that a device is drawn from, and what a family may say about drawing its own.

import { h } from "./dom.js";
import { lamp, reading } from "./live.js";
import { plant } from "./store.js";

/** @import { Device } from "./api.js" */
/** @import { Child } from "./dom.js" */

/**
 * The default export of a family's `console/drawing.js`.
 * @typedef {object} Drawing
 * @property {(device: Device) => string | null} [address] Where the device is on its bus, in words.
 * @property {(device: Device, signal: AbortSignal) => HTMLElement[] | null} [rail] Its modules side by side, in place of blocks.
 * @property {Record<string, string>} [titles] The titles of its blocks; see `blocks`.
 * @property {(current: () => Device, signal: AbortSignal) => HTMLElement} [panel] What stands above the cabinet.
 * @property {(name: string) => boolean} [isFaultSwitch] Whether this tag, named without the device, simulates a fault.
 * @property {string[]} [hiddenFacts] The keys of its identity that are not listed.
 * @property {(devices: Device[]) => {title: string, words: string} | null} [warning] A banner about the family's devices.
 */

/** Any twin or soft device may have this switch. */
export const POWER_SWITCH = "powered";

/** Beyond this, a module's other values are folded away. */
const MOST_ROWS = 16;

/** The names under a prefix, without it. @param {string} prefix @returns {string[]} */
export function under(prefix) {
  const names = [...plant.tags.keys()].filter((name) => name.startsWith(prefix) && !name.endsWith(".raw"));
  return names.map((name) => name.slice(prefix.length)).filter((name) => name !== "online");
}

/** @param {string[]} names @param {(name: string) => string} key @returns {Map<string, string[]>} */
export function group(names, key) {
  /** @type {Map<string, string[]>} */
  const groups = new Map();
  for (const name of names) {
    const members = groups.get(key(name)) ?? [];
    members.push(name);
    groups.set(key(name), members);
  }
  return groups;
}

/** Lamps in columns of eight, and then the other values. @param {string} device @param {string} place @param {string[]} names @param {AbortSignal} signal @returns {Child[]} */
export function channels(device, place, names, signal) {
  /** @param {string} name */
  const label = (name) => (name.startsWith(`${place}.`) ? name.slice(place.length + 1) : name);
  const kinds = group(names, (name) => (plant.tags.get(`${device}.${name}`)?.type === "bool" ? "lamps" : "values"));
  const lamps = (kinds.get("lamps") ?? []).map((name) => lamp(`${device}.${name}`, label(name), signal));
  const rows = (kinds.get("values") ?? []).map((name) =>
    h("div", { class: "row" }, h("span", {}, label(name)), reading(`${device}.${name}`, signal)),
  );
  const more = rows.splice(MOST_ROWS);
  return [
    lamps.length > 0 && h("div", { class: "lamps" }, ...lamps),
    ...rows,
    more.length > 0 && h("details", {}, h("summary", {}, `${more.length} more`), ...more),
  ];
}

/** @param {string} title @param {string} place @param {Child[]} content @returns {HTMLElement} */
export function module(title, place, ...content) {
  return h(
    "section",
    { class: "module" },
    h("h3", {}, title, h("small", {}, place)),
    h("div", { class: "face" }, ...content),
  );
}

/**
 * A block for each channel, or for each kind of signal. `kinds` has a title for the letters before a signal's number.
 * @param {Device} device @param {Record<string, string>} kinds @param {AbortSignal} signal @returns {HTMLElement[]}
 */
export function blocks({ name }, kinds, signal) {
  /** @type {Record<string, string>} */
  const titles = { ...kinds, "": "Status" };
  const names = under(`${name}.`).filter((own) => own !== POWER_SWITCH);
  const parents = new Set(names.filter((own) => own.includes(".")).map((own) => own.split(".")[0]));
  /** @param {string} own */
  const key = (own) => {
    const [first, kind] = [own.split(".")[0], /^([a-z_]+)\d/.exec(own)?.[1] ?? ""];
    return kind && Object.hasOwn(titles, kind) ? kind : parents.has(first) ? first : "";
  };
  return [...group(names, key)].map(([place, own]) =>
    module(
      Object.hasOwn(titles, place) ? titles[place] : place,
      "",
      h("div", {}, ...channels(name, place, own, signal)),
    ),
  );
}
