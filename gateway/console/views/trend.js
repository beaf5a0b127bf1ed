// Chosen tags over time, from when they were chosen. The line has a gap wherever the value was not known.

import { fill, h, heading, svg } from "../dom.js";
import { grade, reading } from "../live.js";
import { on, plant } from "../store.js";

/** @import { Tag } from "../api.js" */
/** @typedef {[number, number | null][]} Points */

const [WIDTH, HEIGHT, MOST_POINTS, MOST_OFFERED] = [1000, 120, 40000, 50];

/** @type {Map<string, Points>} */
const series = new Map(
  (localStorage.getItem("trend") ?? "")
    .split(" ")
    .filter(Boolean)
    .map((name) => [name, []]),
);
let span = 60000;

/** @param {Tag | undefined} tag */
function record(tag) {
  const points = tag && series.get(tag.name);
  if (!tag || !points) return;
  points.push([Date.now(), ["bad", "unknown"].includes(grade(tag)) ? null : Number(tag.value)]);
  if (points.length > MOST_POINTS) points.splice(0, MOST_POINTS / 10);
}

on("tags", (tags) => tags.forEach(record));

const save = () => localStorage.setItem("trend", [...series.keys()].join(" "));

/** @param {string} name */
export function follow(name) {
  if (!series.has(name)) series.set(name, []);
  record(plant.tags.get(name));
  save();
}

/** @param {Points} all @returns {[string, number, number]} The path, and the values at its bottom and its top. */
function plot(all) {
  const start = Date.now() - span;
  const points = all.slice(
    Math.max(
      0,
      all.findLastIndex(([time]) => time <= start),
    ),
  );
  const values = points.flatMap(([, value]) => (value === null ? [] : [value]));
  const [least, most] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  const [low, high] = least < most ? [least, most] : [least - 1, most + 1];
  /** @param {number} time */
  const x = (time) => (WIDTH * Math.max(0, time - start)) / span;
  const steps = points.map(([time, value], index) => {
    if (value === null) return "";
    const y = 4 + ((HEIGHT - 8) * (high - value)) / (high - low);
    return `${(points[index - 1]?.[1] ?? null) === null ? "M" : "L"}${x(time)} ${y}H${x(points[index + 1]?.[0] ?? start + span)}`;
  });
  return [steps.join(""), low, high];
}

/** @param {string} name @param {Points} points @param {AbortSignal} signal @returns {HTMLElement} */
function strip(name, points, signal) {
  const [line, scale, times] = [
    svg("path", { class: "line" }),
    h("div", { class: "scale" }),
    h("div", { class: "times" }),
  ];
  const draw = () => {
    const [path, low, high] = plot(points);
    line.setAttribute("d", path);
    fill(scale, ...[high, low].map((value) => h("span", {}, String(Number(value.toPrecision(5))))));
    fill(
      times,
      ...[4, 3, 2, 1, 0].map((quarters) =>
        h("span", {}, new Date(Date.now() - (quarters * span) / 4).toLocaleTimeString("en-GB")),
      ),
    );
  };
  const timer = setInterval(draw, 200);
  signal.addEventListener("abort", () => clearInterval(timer));
  draw();
  const remove = () => {
    series.delete(name);
    save();
    clearInterval(timer);
    card.remove();
  };
  const lines = svg("path", {
    class: "lines",
    d:
      [0, 1, 2, 3, 4].map((quarter) => `M${(quarter * WIDTH) / 4} 0V${HEIGHT}`).join("") +
      `M0 4H${WIDTH}M0 ${HEIGHT - 4}H${WIDTH}`,
  });
  const chart = svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": `Trend of ${name}` },
    lines,
    line,
  );
  const card = h(
    "section",
    { class: "card strip" },
    h("div", { class: "row" }, h("code", {}, name), reading(name, signal), h("button", { onclick: remove }, "Remove")),
    scale,
    chart,
    times,
  );
  return card;
}

/** @param {AbortSignal} signal @returns {HTMLElement[]} */
export function trend(signal) {
  const strips = h(
    "div",
    { class: "strips" },
    ...[...series].filter(([name]) => plant.tags.has(name)).map(([name, points]) => strip(name, points, signal)),
  );
  const offers = h("datalist", { id: "names" });
  const oninput = () => {
    input.setCustomValidity("");
    fill(
      offers,
      ...[...plant.tags.keys()]
        .filter((name) => name.includes(input.value))
        .slice(0, MOST_OFFERED)
        .map((value) => h("option", { value })),
    );
  };
  const input = h("input", { list: "names", placeholder: "Tag name", "aria-label": "Tag name", oninput });
  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    const name = input.value.trim();
    input.setCustomValidity(
      (plant.tags.get(name)?.type ?? "string") === "string" ? "Name a tag that holds a number or a state." : "",
    );
    if (!input.reportValidity() || series.has(name)) return;
    follow(name);
    strips.append(strip(name, series.get(name) ?? [], signal));
    input.value = "";
  };
  const spans = h(
    "select",
    { "aria-label": "Time span", onchange: () => (span = Number(spans.value)) },
    ...[15000, 60000, 300000].map((value) =>
      h("option", { value, selected: value === span }, value < 60000 ? `${value / 1000} s` : `${value / 60000} min`),
    ),
  );
  return [
    heading("Trend", h("form", { onsubmit }, input, offers, h("button", {}, "Add")), spans),
    strips,
    h(
      "p",
      { class: "quiet" },
      "A trend starts when its tag is added, and lasts as long as this page. A gap is a value that was not known.",
    ),
  ];
}
