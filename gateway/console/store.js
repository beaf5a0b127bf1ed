// What is known of the plant, kept current for as long as the gateway answers.

import { Refusal, get, stream } from "./api.js";

/** @import { Alarm, Bus, Device, Held, Profile, Tag, Watchdog } from "./api.js" */

export const plant = {
  /** @type {"connecting" | "live" | "lost" | "locked"} */
  link: "connecting",
  /** @type {Map<string, Tag>} */
  tags: new Map(),
  /** @type {Device[]} */
  devices: [],
  /** @type {Bus[]} */
  buses: [],
  /** @type {{name: string}[]} */
  forces: [],
  /** @type {Alarm[]} */
  alarms: [],
  /** @type {Held[]} */
  held: [],
  /** @type {Watchdog[]} */
  watchdogs: [],
  /** @type {Profile} */
  profile: { revision: 0, error: null, warnings: [], simulated: false },
};

/**
 * `tags` has the tags that changed. `status` comes once a second, and when the connection changes. `structure` says
 * that there may be other tags and devices now.
 */
const news = new EventTarget();

/** @param {"tags" | "status" | "structure"} kind @param {(tags: Tag[]) => void} listener @param {AbortSignal} [signal] */
export function on(kind, listener, signal) {
  news.addEventListener(kind, (event) => listener(/** @type {CustomEvent<Tag[]>} */ (event).detail), { signal });
}

/** Runs `draw` now and with each new status. @param {() => void} draw @param {AbortSignal} [signal] */
export function withStatus(draw, signal) {
  draw();
  on("status", draw, signal);
}

/** Fetches `route` now and with each new status, one request at a time. @param {() => string | false} route @param {(body: any) => void} take @param {AbortSignal} signal */
export function poll(route, take, signal) {
  let isBusy = false;
  withStatus(async () => {
    const path = route();
    if (isBusy || !path || plant.link !== "live") return;
    isBusy = true;
    // A gateway that does not answer is noticed, and shown, by `follow`.
    const body = await get(path).catch(() => null);
    isBusy = false;
    if (body) take(body);
  }, signal);
}

/** @param {string} kind @param {Tag[]} detail */
function tell(kind, detail = []) {
  news.dispatchEvent(new CustomEvent(kind, { detail }));
}

let endWait = () => {};

/** @returns {Promise<void>} */
function second() {
  return new Promise((resolve) => {
    endWait = resolve;
    setTimeout(resolve, 1000);
  });
}

/** Reads the status now, so that what someone has just done shows at once. */
export function refresh() {
  endWait();
}

async function readStatus() {
  const [{ devices }, { buses }, { forces }, { alarms }, { held }, { watchdogs }, profile] = await Promise.all(
    ["devices", "buses", "forces", "alarms", "held", "watchdogs", "profile"].map(get),
  );
  Object.assign(plant, { devices, buses, forces, alarms, held, watchdogs, profile });
}

/** Follows one revision of the profile. @param {AbortController} control */
async function follow(control) {
  await readStatus();
  const revision = plant.profile.revision;
  /** @type {{tags: Tag[]}} */
  const { tags } = await get("tags");
  plant.tags = new Map(tags.map((tag) => [tag.name, tag]));
  plant.link = "live";
  tell("structure");
  const streaming = stream(control, (changed) => {
    changed.forEach((tag) => plant.tags.set(tag.name, tag));
    tell("tags", changed);
  });
  while (plant.profile.revision === revision) {
    tell("status");
    await Promise.race([streaming, second().then(readStatus)]);
  }
}

export async function run() {
  for (;;) {
    const control = new AbortController();
    try {
      await follow(control);
    } catch (error) {
      plant.link = error instanceof Refusal && error.status === 401 ? "locked" : "lost";
      tell("status");
      tell("tags", [...plant.tags.values()]);
    }
    control.abort();
    if (plant.link === "locked") return;
    if (plant.link === "lost") await second();
  }
}
