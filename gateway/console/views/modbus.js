// The Modbus map, with the tags' present values.

import { get } from "../api.js";
import { cause, h, heading } from "../dom.js";
import { grid } from "../grid.js";
import { bind, reading } from "../live.js";

/** @import { Child } from "../dom.js" */
/**
 * @typedef {{unit: number, table: string, address: number, reference: string, tag: string, type: string,
 *   order: string | null, scale: number, field: string, bit: number | null, writable: boolean}} Entry
 */

/** @param {Entry} entry @param {AbortSignal} signal @returns {Child[]} */
function cells({ unit, table, address, reference, tag, type, order, scale, field, bit, writable }, signal) {
  const form = [type, order, scale !== 1 && `× ${scale}`, field === "quality" && field, bit !== null && `bit ${bit}`]
    .filter(Boolean)
    .join(", ");
  const part = h("span");
  bind(
    tag,
    ({ quality, value }) =>
      (part.textContent = String(
        bit === null ? ["good", "uncertain", "bad"].indexOf(quality) : (Number(value) >> bit) & 1,
      )),
    signal,
  );
  const value = h(
    "span",
    {},
    reading(tag, signal),
    (field === "quality" || bit !== null) && h("span", { class: "quiet" }, "→ ", part),
  );
  return [
    String(unit),
    table.replace("_", " "),
    String(address),
    reference,
    h("code", { title: tag }, tag),
    value,
    form,
    writable ? "read, write" : "read",
  ];
}

/** @param {AbortSignal} signal @returns {Child[]} */
export function modbus(signal) {
  const [table, give] = grid(
    "map",
    ["Unit", "Table", "Address", "Reference", "Tag", "Value", "On the wire", "Access"],
    cells,
    signal,
  );
  /** @type {Entry[]} */
  let entries = [];
  const select = () =>
    give(entries.filter(({ tag, reference }) => `${tag} ${reference}`.includes(search.value.trim())));
  const search = h("input", {
    type: "search",
    placeholder: "Search tags and references",
    "aria-label": "Search",
    oninput: select,
  });
  const note = h("span", { class: "quiet" }, "Addresses are those on the wire, from 0.");
  get("modbus").then(
    (body) => {
      entries = body.entries;
      select();
    },
    (error) => (note.textContent = cause(error)),
  );
  return [heading("Modbus map", search, note), table];
}
