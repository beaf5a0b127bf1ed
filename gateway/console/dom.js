// Builds elements. Strings only ever become text nodes or attribute values, so no name can be markup.

/** @typedef {Node | string | null | undefined | false} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: Event) => void)>} Attributes */

/** @template {Element} E @param {E} element @param {Attributes} attributes @param {Child[]} children @returns {E} */
function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : String(value));
  }
  fill(element, ...children);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} name @param {Attributes} attributes @param {Child[]} children @returns {HTMLElementTagNameMap[K]}
 */
export function h(name, attributes = {}, ...children) {
  return build(document.createElement(name), attributes, children);
}

/** @param {string} name @param {Attributes} attributes @param {Child[]} children @returns {SVGElement} */
export function svg(name, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);
}

/** @param {Element} element @param {Child[]} children */
export function fill(element, ...children) {
  element.replaceChildren(...children.flatMap((child) => (child ? [child] : [])));
}

/** Leaves the element, and the focus in it, alone unless its content differs. @param {Element} element @param {Child[]} children */
export function update(element, ...children) {
  const draft = build(/** @type {Element} */ (element.cloneNode()), {}, children);
  if (!draft.isEqualNode(element)) element.replaceChildren(...draft.childNodes);
}

/** @param {string[]} heads @param {Child[][]} rows @param {string} empty @returns {HTMLElement} */
export function table(heads, rows, empty = "Nothing.") {
  if (rows.length === 0) return h("p", { class: "empty" }, empty);
  const body = rows.map((row) => h("tr", {}, ...row.map((cell) => h("td", {}, cell))));
  const head = h("tr", {}, ...heads.map((text) => h("th", { scope: "col" }, text)));
  return h("div", { class: "sheet" }, h("table", {}, h("thead", {}, head), h("tbody", {}, ...body)));
}

const SIGNS = { good: "✓", uncertain: "!", bad: "✕", plain: "•" };

/** A state as a sign and a word, not as a colour alone. @param {keyof SIGNS} grade @param {string} words @returns {HTMLElement} */
export function badge(grade, words) {
  return h("span", { class: `badge ${grade}` }, h("b", { "aria-hidden": "true" }, SIGNS[grade]), words);
}

/** @param {string} title @param {Child[]} tools @returns {HTMLElement} */
export function heading(title, ...tools) {
  return h("div", { class: "heading" }, h("h1", {}, title), ...tools);
}

/** @param {string} timestamp @returns {string} */
export function clock(timestamp) {
  const time = new Date(timestamp);
  const day = time.toDateString() === new Date().toDateString() ? "" : `${time.toLocaleDateString()} `;
  return (
    day +
    time.toLocaleTimeString("en-GB", {
      hour: "2-digit",
      minute: "2-digit",
      second: "2-digit",
      fractionalSecondDigits: 3,
    })
  );
}

/** @param {unknown} error @returns {string} */
export function cause(error) {
  return error instanceof Error ? error.message : String(error);
}
