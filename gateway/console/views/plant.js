// The plant at a glance.

import { badge, h, heading, update } from "../dom.js";
import { drawingOf } from "../drawings.js";
import { plant, withStatus } from "../store.js";
import { attention } from "./attention.js";

/** @import { Bus, Device } from "../api.js" */

/** @param {Device} device @returns {HTMLElement} */
export function state(device) {
  if (plant.link !== "live") return badge("plain", "unknown");
  if (!device.online) return badge("bad", "offline");
  return device.alarms.length ? badge("uncertain", "alarm") : badge("good", "online");
}

/** @param {Device} device @returns {HTMLElement[]} */
export function faults(device) {
  return [
    ...(device.reason ? [h("p", { class: "fault bad" }, device.reason)] : []),
    ...device.alarms.map((words) => h("p", { class: "fault uncertain" }, words)),
  ];
}

/** @param {Device} device @returns {string} */
export function summary(device) {
  return [device.type, drawingOf(device).address?.(device), device.soft && "soft", device.simulated && "simulated"]
    .filter(Boolean)
    .join(" · ");
}

/** @param {Bus | null} bus @returns {HTMLElement | false} */
function line(bus) {
  const devices = plant.devices.filter((device) => device.bus === (bus?.name ?? null));
  /** @param {Device} device */
  const card = (device) =>
    h(
      "a",
      { class: "card device", href: `#/device/${device.name}` },
      h("h3", {}, device.name),
      state(device),
      h("p", {}, summary(device)),
      ...faults(device),
    );
  const own =
    bus &&
    (plant.link !== "live" ? badge("plain", "unknown") : bus.reason ? badge("bad", "down") : badge("good", "up"));
  const about = h(
    "div",
    {},
    h("h2", {}, bus?.name ?? "No bus", own),
    h("p", {}, bus ? `${bus.protocol} · ${bus.transport}` : "Run by the gateway"),
    bus?.reason && h("p", { class: "fault bad" }, bus.reason),
    bus?.last_error && h("p", {}, `Last error: ${bus.last_error}`),
  );
  return (
    (bus !== null || devices.length > 0) &&
    h("section", { class: "bus" }, about, h("div", { class: "drops" }, ...devices.map(card)))
  );
}

/** @param {AbortSignal} signal @returns {HTMLElement[]} */
export function overview(signal) {
  const [figures, buses] = [h("div", { class: "figures" }), h("div")];
  /** @param {string} number @param {string} words @param {string} href @param {boolean} isFault */
  const figure = (number, words, href, isFault) =>
    h(
      "a",
      { class: `card ${isFault ? "trouble" : ""}`, href },
      h("strong", {}, number, isFault && badge("uncertain", "look")),
      words,
    );
  withStatus(() => {
    const [all, online] = [plant.devices.length, plant.devices.filter((device) => device.online).length];
    const bad = [...plant.tags.values()].filter((tag) => tag.quality === "bad").length;
    const [alarms, held] = [plant.alarms.length, plant.held.length];
    update(
      figures,
      figure(`${online} of ${all}`, "devices online", "#/", online < all),
      figure(`${alarms}`, "alarms", "#/", alarms > 0),
      figure(`${held}`, "held outputs", "#/tags/held", held > 0),
      figure(`${bad} of ${plant.tags.size}`, "tags bad", "#/tags/bad", bad > 0),
      figure(`${plant.forces.length}`, "forces", "#/tags/forced", plant.forces.length > 0),
    );
    update(
      buses,
      ...[...plant.buses, null].map(line),
      all === 0 && h("p", { class: "empty" }, "The profile has no devices yet. `ferrule scan` prints one for a bus."),
    );
  }, signal);
  return [heading("Plant"), figures, attention(signal), buses];
}
