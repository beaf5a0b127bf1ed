// The gateway's public API, and the token for it.

/** @typedef {boolean | number | string | null} Value */
/**
 * @typedef {{name: string, value: Value, type: string, quality: "good" | "uncertain" | "bad", reason: string | null,
 *   timestamp: string | null, unit: string | null, writable: boolean, forced: boolean, description?: string,
 *   held?: string}} Tag
 * @typedef {{name: string, type: string, bus: string | null, soft: boolean, simulated: boolean, online: boolean,
 *   reason: string | null, alarms: string[], identity: Record<string, any>, counters: Record<string, number>}} Device
 * @typedef {{name: string, protocol: string, transport: string, reason: string | null, last_error: string | null,
 *   cycle_seconds: number | null, counters: Record<string, number>}} Bus
 * @typedef {{revision: number, error: string | null, warnings: string[], simulated: boolean,
 *   shadow?: boolean}} Profile
 * @typedef {{name: string, text: string, level: "warning" | "critical", since: string, active: boolean,
 *   acknowledged: boolean}} Alarm
 * @typedef {{name: string, held: string}} Held
 * @typedef {{unit: number, alive: boolean, timeout_seconds: number}} Watchdog
 */

/** The gateway sends a sign of life every 2 s. */
const SILENCE = 5000;

export class Refusal extends Error {
  /** @param {number} status @param {string} detail */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

let skew = 0;

/** The gateway's clock, which on a plant's network may be far from this one. @returns {number} */
export function now() {
  return Date.now() + skew;
}

/** It lasts as long as the tab. @param {string} token */
export function useToken(token) {
  sessionStorage.setItem("token", token);
}

/** @param {string} method @param {string} route @param {unknown} body @param {AbortSignal} signal @returns {Promise<Response>} */
async function send(method, route, body, signal) {
  const token = sessionStorage.getItem("token");
  const headers = { "Content-Type": "application/json", ...(token ? { Authorization: `Bearer ${token}` } : {}) };
  const path = route.startsWith("/") ? route.slice(1) : `api/v1/${route}`;
  const response = await fetch(path, { method, headers, signal, cache: "no-store", body: JSON.stringify(body) });
  const ahead = Date.parse(response.headers.get("Date") ?? "") + 500 - Date.now();
  skew = Math.abs(ahead) > 2000 ? ahead : 0;
  if (!response.ok) throw new Refusal(response.status, (await response.json()).detail);
  return response;
}

/** @param {string} route @returns {Promise<any>} */
export async function get(route) {
  return (await send("GET", route, undefined, AbortSignal.timeout(SILENCE))).json();
}

/** @param {string} method @param {string} route @param {unknown} [body] @returns {Promise<any>} */
export async function change(method, route, body) {
  return (await send(method, route, body, AbortSignal.timeout(30000))).json();
}

/** Passes on tags as they come, and ends only with an error. @param {AbortController} control @param {(tags: Tag[]) => void} take @returns {Promise<never>} */
export async function stream(control, take) {
  const { body } = await send("GET", "stream", undefined, control.signal);
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; ;) {
    const timer = setTimeout(() => control.abort(), SILENCE);
    const read = await reader?.read().finally(() => clearTimeout(timer));
    if (!read || read.done) throw new Error("the stream has ended");
    const lines = (rest + read.value).split("\n");
    rest = lines.pop() ?? "";
    take(lines.filter((line) => line.startsWith("data: ")).map((line) => JSON.parse(line.slice(6))));
  }
}
