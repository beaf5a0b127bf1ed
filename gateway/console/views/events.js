// The state of the profile, and what has happened lately.

import { badge, clock, h, heading, table, update } from "../dom.js";
import { plant, poll, withStatus } from "../store.js";

/** @typedef {{timestamp: string, kind: string, level: "info" | "warning" | "error", source: string, message: string, count: number}} Entry */

const MOST = 300;
const GRADES = /** @type {const} */ ({ info: "plain", warning: "uncertain", error: "bad" });

/** @param {AbortSignal} signal @returns {HTMLElement[]} */
export function events(signal) {
  const [profile, list] = [h("section", { class: "card profile" }), h("div")];
  /** @type {Entry[]} */
  let all = [];
  const draw = () => {
    const shown = all
      .filter(({ kind }) => !kinds.value || kind === kinds.value)
      .slice(-MOST)
      .reverse();
    update(
      list,
      table(
        ["Time", "Level", "Kind", "Source", "What happened"],
        shown.map(({ timestamp, kind, level, source, message, count }) => [
          h("time", {}, clock(timestamp)),
          badge(GRADES[level], level),
          kind,
          h("code", {}, source),
          count > 1 ? `${message} (${count} times)` : message,
        ]),
        "No events.",
      ),
    );
  };
  const kinds = h(
    "select",
    { "aria-label": "Kind", onchange: draw },
    h("option", { value: "" }, "all kinds"),
    ...["alarm", "state", "reload", "write", "force"].map((kind) => h("option", {}, kind)),
  );
  poll(
    () => "events",
    (body) => {
      all = body.events;
      draw();
    },
    signal,
  );
  withStatus(() => {
    const { revision, error, warnings } = plant.profile;
    update(
      profile,
      h("h2", {}, `Profile, revision ${revision}`, error ? badge("bad", "not reloaded") : badge("good", "as on disk")),
      error && h("pre", { class: "fault bad" }, error),
      ...warnings.map((words) => h("p", { class: "fault uncertain" }, words)),
    );
  }, signal);
  return [heading("Events", kinds), profile, list];
}
