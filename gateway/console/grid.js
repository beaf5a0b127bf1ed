// A table of any length, of which only the rows in view exist.

import { fill, h } from "./dom.js";

/** @import { Child } from "./dom.js" */

/** As in style.css. */
const ROW_HEIGHT = 40;

/**
 * @template T
 * @param {string} kind @param {string[]} heads @param {(item: T, signal: AbortSignal) => Child[]} cells @param {AbortSignal} signal
 * @returns {[HTMLElement, (items: T[]) => void]} The table, and what gives it its items.
 */
export function grid(kind, heads, cells, signal) {
  const body = h("div", { role: "rowgroup", class: "rows" });
  const head = h(
    "div",
    { role: "row", class: "head" },
    ...heads.map((text) => h("span", { role: "columnheader" }, text)),
  );
  const frame = h(
    "div",
    { role: "table", class: `grid ${kind}`, tabindex: 0, "aria-label": kind, onscroll: () => draw() },
    head,
    body,
  );
  /** @type {Map<number, [HTMLElement, AbortController]>} */
  const drawn = new Map();
  /** @type {T[]} */
  let items = [];
  /** @param {(index: number) => boolean} isGone */
  const drop = (isGone) =>
    drawn.forEach(([row, control], index) => {
      if (!isGone(index)) return;
      control.abort();
      row.remove();
      drawn.delete(index);
    });
  const draw = () => {
    const first = Math.max(0, Math.floor(frame.scrollTop / ROW_HEIGHT) - 5);
    const end = Math.min(items.length, first + Math.ceil(innerHeight / ROW_HEIGHT) + 10);
    drop((index) => index < first || index >= end);
    for (let index = end - 1; index >= first; index--) {
      if (drawn.has(index)) continue;
      const control = new AbortController();
      const row = h(
        "div",
        { role: "row", "aria-rowindex": index + 2 },
        ...cells(items[index], control.signal).map((cell) => h("span", { role: "cell" }, cell)),
      );
      row.style.top = `${index * ROW_HEIGHT}px`;
      // In their order, so that Tab goes down the table.
      body.insertBefore(row, drawn.get(index + 1)?.[0] ?? null);
      drawn.set(index, [row, control]);
    }
  };
  signal.addEventListener("abort", () => drop(() => true));
  addEventListener("resize", draw, { signal });
  return [
    frame,
    (all) => {
      if (all.length > 0 && all.length === items.length && all.every((item, index) => item === items[index])) return;
      drop(() => true);
      items = all;
      frame.ariaRowCount = String(all.length + 1);
      body.style.height = `${all.length * ROW_HEIGHT}px`;
      fill(body, all.length === 0 && h("p", { class: "empty" }, "Nothing to show."));
      draw();
    },
  ];
}
