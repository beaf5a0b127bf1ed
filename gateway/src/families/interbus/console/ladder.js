// The networks of a soft QPR as ladder rungs. A contact that conducts is drawn filled.

import { svg, h } from "../../../../console/dom.js";
import { bind, grade } from "../../../../console/live.js";

/**
 * @typedef {{label: string, tag: string | null, negated: boolean, edge: boolean}} Contact
 * @typedef {{text: string, output: Contact, branches: Contact[][], block: string | null,
 *   pins: {role: string, contact: Contact}[], overridden_by: number | null}} Network
 */

const [WIDTH, ROW, STEP, JOIN, COIL] = [760, 54, 110, 520, 690];

/** @param {string} d @returns {SVGElement} */
const wire = (d) => svg("path", { d, class: "wire" });

/** @param {string} device @param {Contact} contact @param {number} x @param {number} y @param {boolean} isCoil @param {AbortSignal} signal @returns {SVGElement} */
function symbol(device, { label, tag, negated, edge }, x, y, isCoil, signal) {
  const shape = isCoil
    ? "M-7-11a14 14 0 0 0 0 22M7-11a14 14 0 0 1 0 22"
    : `M-10-11v22M10-11v22${negated && tag ? "M-14 10 14-10" : ""}`;
  const caption = svg("text", { y: -17 }, label);
  const element = svg(
    "g",
    { class: "contact", transform: `translate(${x} ${y})`, "data-on": String(!tag && negated) },
    svg("rect", { x: -10, y: -10, width: 20, height: 20, rx: isCoil ? 9 : 0 }),
    svg("path", { d: shape }),
    caption,
  );
  if (tag) {
    bind(
      `${device}.${tag}`,
      (live) => {
        // An edge lasts for one cycle, which no screen shows.
        Object.assign(element.dataset, {
          tag: live.name,
          quality: grade(live),
          on: (!edge && live.value === true) !== negated,
        });
        caption.textContent = label + { good: "", uncertain: " !", bad: " ✕", unknown: " ?" }[grade(live)];
      },
      signal,
    );
  }
  return element;
}

/** @param {string} device @param {Network} network @param {AbortSignal} signal @returns {SVGElement} */
function rung(device, { text, output, branches, block, pins }, signal) {
  const rows = block ? pins.map(({ contact }) => [contact]) : branches;
  /** @param {number} row */
  const y = (row) => 36 + ROW * row;
  const [bottom, left] = [y(Math.max(rows.length, 1) - 1), JOIN - 240];
  const parts = rows.flatMap((contacts, row) => [
    wire(`M2 ${y(row)}H${block ? left : JOIN}`),
    ...contacts.map((contact, column) => symbol(device, contact, 70 + STEP * column, y(row), false, signal)),
  ]);
  const end = block
    ? [
        svg("rect", { class: "block", x: left, y: 8, width: 320, height: bottom + 8, rx: 4 }),
        svg("text", { class: "title", x: left + 308, y: y(0) + 4 }, block),
        ...pins.map(({ role }, row) => svg("text", { class: "pin", x: left + 10, y: y(row) + 4 }, role)),
      ]
    : [wire(`M${JOIN} ${y(0)}V${bottom}`)];
  return svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${bottom + 24}`, role: "img", "aria-label": text },
    svg("path", { class: "power", d: `M2 0V${bottom + 24}M${WIDTH - 2} 0V${bottom + 24}` }),
    wire(`M${JOIN} ${y(0)}H${WIDTH}`),
    ...parts,
    ...end,
    symbol(device, output, COIL, y(0), true, signal),
  );
}

/** @param {string} device @param {Network[]} networks @param {AbortSignal} signal @returns {HTMLElement} */
export function ladder(device, networks, signal) {
  /** @param {Network} network @param {number} index */
  const row = (network, index) =>
    h(
      "div",
      { class: "rung" },
      h(
        "p",
        {},
        h("strong", {}, `N${index + 1}`),
        network.text,
        network.overridden_by !== null && h("em", {}, `No effect: N${network.overridden_by} overrides it.`),
      ),
      rung(device, network, signal),
    );
  return h("div", { class: "card ladder" }, ...networks.map(row));
}
