// A module has a block for each kind of signal, and a soft QPR its networks above them.

import { h } from "../../../../console/dom.js";
import { withStatus } from "../../../../console/store.js";
import { ladder } from "./ladder.js";

/** @import { Device } from "../../../../console/api.js" */
/** @import { Drawing } from "../../../../console/cabinet.js" */

/** Drawn anew when they change, as a list can be loaded into a running module. @param {() => Device} current @param {AbortSignal} signal @returns {HTMLElement} */
function networks(current, signal) {
  const panel = h("div");
  let shown = "";
  let rungs = new AbortController();
  signal.addEventListener("abort", () => rungs.abort());
  withStatus(() => {
    const { name, identity } = current();
    if (!identity.networks || shown === JSON.stringify(identity.networks)) return;
    shown = JSON.stringify(identity.networks);
    rungs.abort();
    rungs = new AbortController();
    panel.replaceChildren(h("h2", {}, "Networks"), ladder(name, identity.networks, rungs.signal));
  }, signal);
  return panel;
}

/** @type {Drawing} */
export default {
  address: ({ identity }) => (identity.position ? `position ${identity.position}` : null),
  titles: {
    i: "Inputs",
    q: "Outputs",
    m: "Markers",
    c: "Counters",
    t: "Timers",
    from_bm: "From the bus",
    to_bm: "To the bus",
  },
  panel: networks,
};
