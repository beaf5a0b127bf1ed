// The frame around the views: navigation, the banners, and asking for a token.

import { useToken } from "./api.js";
import { badge, fill, h, update } from "./dom.js";
import { warnings } from "./drawings.js";
import { inspect } from "./inspector.js";
import { on, plant, run, withStatus } from "./store.js";
import { device } from "./views/device.js";
import { events } from "./views/events.js";
import { modbus } from "./views/modbus.js";
import { overview } from "./views/plant.js";
import { reference } from "./views/reference.js";
import { tags } from "./views/tags.js";
import { traffic } from "./views/traffic.js";
import { trend } from "./views/trend.js";

/** @import { Child } from "./dom.js" */

/** Each with its title in the navigation. @type {Record<string, [string, (signal: AbortSignal, name: string) => Child[]]>} */
const VIEWS = {
  "": ["Plant", overview],
  device: ["", device],
  tags: ["Tags", tags],
  trend: ["Trend", trend],
  modbus: ["Modbus", modbus],
  events: ["Events", events],
  traffic: ["Traffic", traffic],
  api: ["API", reference],
};

const [main, nav, banners, connection] = ["main", "nav", "#banners", "#connection"].map(
  (selector) => /** @type {HTMLElement} */ (document.querySelector(selector)),
);
let shown = new AbortController();

function show() {
  const [, view = "", name = ""] = location.hash.split("/");
  const [title, draw] = Object.hasOwn(VIEWS, view) ? VIEWS[view] : VIEWS[""];
  shown.abort();
  shown = new AbortController();
  document.title = `${title || name} · Ferrule`;
  const links = Object.entries(VIEWS).filter(([, [text]]) => text);
  fill(
    nav,
    ...links.map(([key, [text]]) =>
      h("a", { href: `#/${key}`, "aria-current": text === (title || "Plant") && "page" }, text),
    ),
  );
  fill(main, ...(plant.link === "locked" ? [tokenForm()] : plant.profile.revision ? draw(shown.signal, name) : []));
}

/** @returns {HTMLElement} */
function tokenForm() {
  const input = h("input", { type: "password", required: true, autofocus: true, pattern: " *[!-~]+ *" });
  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    useToken(input.value.trim());
    plant.link = "connecting";
    run();
  };
  const refused =
    sessionStorage.getItem("token") && h("p", { class: "message", role: "alert" }, "That token is not known.");
  return h(
    "form",
    { class: "card token", onsubmit },
    h("h1", {}, "This gateway needs a token"),
    h("label", {}, "Token", input),
    refused,
    h("button", {}, "Connect"),
  );
}

/** @param {string} kind @param {string} title @param {Child[]} words @returns {HTMLElement} */
function banner(kind, title, ...words) {
  return h("p", { class: `banner ${kind}` }, h("strong", {}, title), ...words);
}

function drawFrame() {
  const { link, forces, profile } = plant;
  document.body.dataset.link = link;
  update(
    connection,
    link === "live"
      ? badge("good", `Live, revision ${profile.revision}`)
      : badge(link === "lost" ? "bad" : "plain", link === "lost" ? "No connection" : "Not connected"),
  );
  update(
    banners,
    link === "lost" && banner("bad", "✕ No connection", "The gateway does not answer. Nothing shown here is current."),
    profile.error &&
      banner(
        "bad",
        "✕ Faulty profile",
        `Revision ${profile.revision} keeps running.`,
        h("a", { href: "#/events" }, "See why"),
      ),
    forces.length > 0 &&
      banner(
        "uncertain",
        `! ${forces.length} forced`,
        ...forces.slice(0, 12).map(({ name }) => h("button", { class: "link", "data-tag": name }, name)),
      ),
    ...warnings(plant.devices).map(({ title, words }) => banner("uncertain", `! ${title}`, words)),
    profile.shadow && banner("plain", "Shadow run", "Nothing is sent. Outputs show what the old master sends."),
    profile.simulated && banner("plain", "Simulated plant", "Twins stand in for the hardware."),
  );
  if (link === "locked") show();
}

document.addEventListener("click", ({ target }) => {
  const name = target instanceof Element && target.closest("[data-tag]")?.getAttribute("data-tag");
  if (name) inspect(name);
});
addEventListener("hashchange", () => {
  show();
  main.focus({ preventScroll: true });
  main.scrollTo(0, 0);
});
on("structure", show);
withStatus(drawFrame);
show();
run();
