// Finds the family that draws a device.

import { FAMILIES } from "./families.js";

/** @import { Device } from "./api.js" */
/** @import { Drawing } from "./cabinet.js" */

/** @param {Device} device @returns {Drawing} */
export function drawingOf(device) {
  return FAMILIES.find(({ types }) => types.includes(device.type))?.drawing ?? {};
}

/** What the families have to say above every view. @param {Device[]} devices @returns {{title: string, words: string}[]} */
export function warnings(devices) {
  return FAMILIES.flatMap(
    ({ types, drawing }) => drawing.warning?.(devices.filter(({ type }) => types.includes(type))) ?? [],
  );
}
