// All that needs a person: tripped watchdogs, held outputs and the one list of alarms.

import { change } from "../api.js";
import { Shortfall, ask, failure } from "../confirm.js";
import { badge, clock, fill, h, table, update } from "../dom.js";
import { plant, refresh, withStatus } from "../store.js";

/** @import { Alarm, Held } from "../api.js" */
/** @import { Child } from "../dom.js" */

/** A rack that drops out may hold hundreds of outputs, each with an alarm. */
const MOST_ROWS = 50;

/** @param {unknown[]} list @param {string} where @returns {Child} */
function rest(list, where) {
  return list.length > MOST_ROWS && h("p", { class: "quiet" }, `${list.length - MOST_ROWS} more; ${where}.`);
}

/** Fails if an output stays held. @param {string} match @returns {Promise<void>} */
export async function release(match) {
  /** @type {{held: Held[]}} */
  const { held } = await change("POST", "release", { match });
  refresh();
  if (held.length === 0) return;
  const others = held.length > 1 ? ` So do ${held.length - 1} more.` : "";
  throw new Shortfall(`${held[0].name} stays held while its cause stands: ${held[0].held}.${others}`);
}

/** @param {string} what @returns {string} */
export function releaseQuestion(what) {
  return `Release ${what} to follow the link again?${plant.profile.simulated ? "" : " The machine may move."}`;
}

/** @returns {Child[]} */
function held() {
  if (plant.held.length === 0) return [];
  /** @param {string} label @param {string} match @param {string} what @returns {HTMLElement} */
  const button = (label, match, what) =>
    h(
      "button",
      { "aria-label": `Release ${what}`, onclick: () => ask(releaseQuestion(what), () => release(match)) },
      label,
    );
  const rows = plant.held
    .slice(0, MOST_ROWS)
    .map(({ name, held }) => [
      h("button", { class: "link", "data-tag": name }, name),
      button("Release", name, name),
      held,
    ]);
  return [
    h("h2", {}, "Held outputs", plant.held.length > 1 && button("Release all", "*", "all held outputs")),
    table(["Output", "", "Held because"], rows),
    rest(plant.held, "see the tags that are held"),
  ];
}

/** @param {(names: string[]) => void} acknowledge @returns {Child[]} */
function alarms(acknowledge) {
  if (plant.alarms.length === 0) return [];
  const unseen = () => plant.alarms.filter((alarm) => !alarm.acknowledged).map((alarm) => alarm.name);
  /** @param {Alarm} alarm @returns {Child[]} */
  const row = ({ name, level, since, active, acknowledged, text }) => [
    active ? badge(level === "critical" ? "bad" : "uncertain", level) : badge("plain", "ended"),
    h("code", {}, name),
    h("time", {}, clock(since)),
    acknowledged
      ? h("span", { class: "quiet" }, "acknowledged")
      : h("button", { "aria-label": `Acknowledge ${name}`, onclick: () => acknowledge([name]) }, "Acknowledge"),
    text,
  ];
  /** @param {Alarm} alarm */
  const urgency = (alarm) =>
    Number(alarm.active) * 4 + Number(!alarm.acknowledged) + Number(alarm.level === "critical") * 2;
  const sorted = [...plant.alarms].sort((one, other) => urgency(other) - urgency(one));
  return [
    h(
      "h2",
      {},
      "Alarms",
      unseen().length > 1 && h("button", { onclick: () => acknowledge(unseen()) }, "Acknowledge all"),
    ),
    table(["Level", "Alarm", "Since", "", "What is wrong"], sorted.slice(0, MOST_ROWS).map(row)),
    rest(plant.alarms, "`ferrule alarms` lists them all"),
  ];
}

/** @param {AbortSignal} signal @returns {HTMLElement} */
export function attention(signal) {
  const [watchdogs, outputs, list] = [h("div"), h("section"), h("section")];
  const message = h("p", { class: "message", role: "status" });
  /** @param {string[]} names */
  const acknowledge = async (names) => {
    fill(message);
    try {
      for (const name of names) await change("POST", `alarms/${encodeURIComponent(name)}/acknowledge`);
    } catch (error) {
      fill(message, failure(error));
    }
    refresh();
  };
  withStatus(() => {
    const tripped = plant.watchdogs.filter((watchdog) => !watchdog.alive);
    update(
      watchdogs,
      ...tripped.map(({ unit, timeout_seconds }) =>
        h(
          "p",
          { class: "fault bad" },
          `The watchdog of Modbus unit ${unit} has run out: no write has come for ${timeout_seconds} s.`,
        ),
      ),
    );
    update(outputs, ...held());
    update(list, ...alarms(acknowledge));
  }, signal);
  return h("div", { class: "attention" }, watchdogs, outputs, list, message);
}
