// The second, explicit step that comes before anything that may move a machine.

import { Refusal } from "./api.js";
import { fill, h } from "./dom.js";

/** The gateway has answered, and has done only a part of what was asked. */
export class Shortfall extends Error {}

/** @param {unknown} error @returns {string} */
export function failure(error) {
  if (error instanceof Shortfall) return error.message;
  if (error instanceof Refusal) return `Refused: ${error.message}`;
  return "No answer came. The change may or may not have been made.";
}

/**
 * Fills `actions` with the question and its two answers. The focus is on the one that does nothing.
 * @param {HTMLElement} actions @param {string} question @param {() => void} onConfirm @param {() => void} onBack
 */
export function offerChoice(actions, question, onConfirm, onBack) {
  const onclick = () => {
    yes.disabled = true;
    onConfirm();
  };
  const yes = h("button", { class: "danger", onclick }, "Confirm");
  const back = h("button", { onclick: onBack }, "Back");
  fill(actions, h("p", { class: "question" }, question), back, yes);
  back.focus();
}

/** Asks in a dialog of its own. @param {string} question @param {() => Promise<unknown>} act */
export function ask(question, act) {
  const [message, actions] = [h("p", { class: "message", role: "alert" }), h("div", { class: "actions" })];
  const dialog = h("dialog", { "aria-label": question, onclose: () => dialog.remove() }, message, actions);
  const close = () => dialog.close();
  const offer = () => offerChoice(actions, question, go, close);
  const go = () =>
    act().then(close, (error) => {
      fill(message, failure(error));
      offer();
    });
  document.body.append(dialog);
  dialog.showModal();
  offer();
}
