// One device, as it sits in the cabinet.

import { h, heading, update } from "../dom.js";
import { lamp, reading } from "../live.js";
import { plant, withStatus } from "../store.js";
import { ladder } from "./ladder.js";
import { faults, state, summary } from "./plant.js";

/** @import { Device } from "../api.js" */
/** @import { Child } from "../dom.js" */

/** Beyond this, a module's other values are folded away. */
const MOST_ROWS = 16;

/** The names under a prefix, without it. @param {string} prefix @returns {string[]} */
function under(prefix) {
  const names = [...plant.tags.keys()].filter((name) => name.startsWith(prefix) && !name.endsWith(".raw"));
  return names.map((name) => name.slice(prefix.length)).filter((name) => name !== "online");
}

/** @param {string[]} names @param {(name: string) => string} key @returns {Map<string, string[]>} */
function group(names, key) {
  /** @type {Map<string, string[]>} */
  const groups = new Map();
  names.forEach((name) => groups.get(key(name))?.push(name) ?? groups.set(key(name), [name]));
  return groups;
}

/** Lamps in columns of eight, and then the other values. @param {string} device @param {string} place @param {string[]} names @param {AbortSignal} signal @returns {Child[]} */
function channels(device, place, names, signal) {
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
function module(title, place, ...content) {
  return h(
    "section",
    { class: "module" },
    h("h3", {}, title, h("small", {}, place)),
    h("div", { class: "face" }, ...content),
  );
}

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

const FAULT = /(^powered|\.(no_supply|short_circuit|pulled|open))$/;

/** @type {Record<string, string>} */
const TITLES = {
  i: "Inputs",
  q: "Outputs",
  m: "Markers",
  c: "Counters",
  t: "Timers",
  from_bm: "From the bus",
  to_bm: "To the bus",
  reg: "Registers",
  rx: "Received",
  "": "Status",
};

/** Any other device has a block for each channel, or for each kind of signal. @param {Device} device @param {AbortSignal} signal @returns {HTMLElement[]} */
function blocks({ name }, signal) {
  const names = under(`${name}.`).filter((own) => own !== "powered");
  const parents = new Set(names.filter((own) => own.includes(".")).map((own) => own.split(".")[0]));
  /** @param {string} own */
  const key = (own) => {
    const [first, kind] = [own.split(".")[0], /^([a-z_]+)\d/.exec(own)?.[1] ?? ""];
    return kind && Object.hasOwn(TITLES, kind) ? kind : parents.has(first) ? first : "";
  };
  return [...group(names, key)].map(([place, own]) =>
    module(
      Object.hasOwn(TITLES, place) ? TITLES[place] : place,
      "",
      h("div", {}, ...channels(name, place, own, signal)),
    ),
  );
}

/** @param {AbortSignal} signal @param {string} name @returns {Child[]} */
export function device(signal, name) {
  const current = () => plant.devices.find((found) => found.name === name);
  const found = current();
  if (!found) return [heading(name), h("p", { class: "empty" }, "The profile has no such device.")];
  const [status, trouble, facts, logic] = [h("span"), h("div"), h("dl", { class: "facts" }), h("div")];
  let [networks, rungs] = ["", new AbortController()];
  signal.addEventListener("abort", () => rungs.abort());
  withStatus(() => {
    const now = current() ?? found;
    update(status, state(now));
    update(trouble, ...faults(now));
    const known = Object.entries({ ...now.identity, ...now.counters }).filter(
      ([key, value]) => typeof value !== "object" && key !== "functions",
    );
    update(
      facts,
      ...known.map(([key, value]) => h("div", {}, h("dt", {}, key.replaceAll("_", " ")), h("dd", {}, String(value)))),
    );
    // A list can be loaded into a running module.
    if (now.identity.networks && networks !== JSON.stringify(now.identity.networks)) {
      rungs.abort();
      [networks, rungs] = [JSON.stringify(now.identity.networks), new AbortController()];
      logic.replaceChildren(h("h2", {}, "Networks"), ladder(name, now.identity.networks, rungs.signal));
    }
  }, signal);
  const owner = found.simulated ? `sim.${name}` : name;
  const switches = under(`${owner}.`)
    .filter((own) => FAULT.test(own))
    .map((own) => lamp(`${owner}.${own}`, own, signal));
  const cabinet = found.identity.modules
    ? h("div", { class: "rail" }, ...rack(found, signal))
    : h("div", { class: "rail wrapped" }, ...blocks(found, signal));
  return [
    heading(name, status, h("span", { class: "quiet" }, summary(found))),
    trouble,
    logic,
    cabinet,
    h("p", { class: "quiet" }, "1 on · 0 off · ✕ bad · ! uncertain · F forced. Choose a channel to write or force it."),
    switches.length > 0 &&
      h("section", {}, h("h2", {}, "Simulated faults"), h("div", { class: "card switches" }, ...switches)),
    h("h2", {}, "Identity and counters"),
    facts,
  ];
}
