// One tag in a dialog: its state, and writing and forcing it. Nothing is sent before a second, explicit step.

import { change } from "./api.js";
import { failure, offerChoice } from "./confirm.js";
import { cause, fill, h } from "./dom.js";
import { bind, quality, reading, trouble } from "./live.js";
import { plant } from "./store.js";
import { release, releaseQuestion } from "./views/attention.js";
import { follow } from "./views/trend.js";

/** @import { Tag, Value } from "./api.js" */

/** @param {Tag} tag @param {string} typed @returns {Value} */
function parse(tag, typed) {
  if (tag.type === "string") return typed;
  if (tag.type === "bool") return typed === "true";
  // Number("") is 0, and a comma may mean thousands or decimals.
  if (typed.trim() === "" || !Number.isFinite(Number(typed))) throw new Error("Give a number, with a decimal point.");
  return Number(typed);
}

/** @param {Tag} tag @returns {HTMLInputElement | HTMLSelectElement} */
function field(tag) {
  if (tag.type !== "bool") return h("input", { value: tag.value, autocomplete: "off", autofocus: true });
  return h(
    "select",
    { autofocus: true },
    ...[true, false].map((on) => h("option", { selected: on !== tag.value }, String(on))),
  );
}

/** @param {string} name */
export function inspect(name) {
  const tag = plant.tags.get(name);
  if (!tag) return;
  const control = new AbortController();
  const [state, actions, message] = [
    h("p", { class: "state" }),
    h("div", { class: "actions" }),
    h("p", { class: "message", role: "alert" }),
  ];
  const [input, twin] = [field(tag), plant.tags.get(`sim.${name}`)];
  const lasting = h(
    "select",
    {},
    ...["10min", "1min", "1h"].map((time) => h("option", {}, time)),
    h("option", { value: "" }, "until released"),
  );
  const form = h("fieldset", {}, h("label", {}, "New value", input), h("label", {}, "A force lasts", lasting));

  /** @param {string} question @param {() => Promise<unknown>} act */
  const confirm = (question, act) => {
    const go = async () => {
      try {
        await act();
        dialog.close();
      } catch (error) {
        offer();
        fill(message, failure(error));
      }
    };
    form.disabled = true;
    fill(message);
    offerChoice(actions, question, go, offer);
  };

  /** @param {string} label @param {string} route @param {string} target @returns {HTMLElement} */
  const setter = (label, route, target) => {
    const onclick = () => {
      try {
        const [value, isForce] = [parse(tag, input.value), route === "forces"];
        const question = isForce
          ? `Force ${target} to ${value} (${lasting.value || "until released"})?`
          : `Write ${value} to ${target}?`;
        const body = isForce && lasting.value ? { value, expires_in: lasting.value } : { value };
        confirm(question + (plant.profile.simulated ? "" : " The machine may move."), () =>
          change("PUT", `${route}/${target}`, body),
        );
      } catch (error) {
        fill(message, cause(error));
      }
    };
    return h("button", { onclick }, label);
  };

  const endHold = () => confirm(releaseQuestion(name), () => release(name));
  const endForce = () =>
    confirm(`End the force on ${name}? It goes back to what drives it.`, () => change("DELETE", `forces/${name}`));
  const trend = () => {
    follow(name);
    dialog.close();
    location.hash = "#/trend";
  };
  const offer = () => {
    const isForced = plant.tags.get(name)?.forced;
    form.disabled = false;
    fill(
      actions,
      tag.writable && !isForced && setter("Write", "tags", name),
      twin?.writable && setter("Simulate", "tags", twin.name),
      setter("Force", "forces", name),
      isForced && h("button", { onclick: endForce }, "Release"),
      plant.tags.get(name)?.held && h("button", { onclick: endHold }, "Release the hold"),
      tag.type !== "string" && h("button", { onclick: trend }, "Trend"),
      h("button", { onclick: () => dialog.close() }, "Close"),
    );
    input.focus();
  };

  const value = h("div", { class: "large", inert: true }, reading(name, control.signal));
  const onclose = () => {
    control.abort();
    dialog.remove();
  };
  const dialog = h(
    "dialog",
    { "aria-label": name, onclose },
    h("h2", {}, name),
    tag.description && h("p", {}, tag.description),
    value,
    state,
    form,
    message,
    actions,
  );
  bind(
    name,
    (now) =>
      fill(
        state,
        quality(now),
        ` ${now.type}, ${now.writable ? "writable" : "read-only"}`,
        trouble(now) && h("span", {}, trouble(now)),
      ),
    control.signal,
  );
  document.body.append(dialog);
  offer();
  dialog.showModal();
}
