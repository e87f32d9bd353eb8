// A thousand monitors' events, and a process that embeds some of those monitors.
import { readFileSync } from "node:fs";
import { startMonitor } from "../dist/monitor/index.js";

export const MONITORS = 1000;
const EVENTS = 10_000;

/** For each of a monitor's events, how many monitors hold it: f with a chance of about f^-3. */
const HOLDERS = Array.from({ length: EVENTS }, (_, j) => {
  let share = (j + 0.5) / EVENTS;
  for (let f = 1; f < MONITORS; f++) if ((share -= 6 / (Math.PI * f) ** 2) < 0) return f;
  return MONITORS;
});

/** Each event's holders are a run of monitors, which begins at another place for each. */
function* eventsOf(monitor) {
  for (let j = 0; j < EVENTS; j++) {
    const group = Math.floor(((monitor + 7919 * j) % MONITORS) / HOLDERS[j]);
    const number = Math.imul(j * MONITORS + group, 0x9e3779b1);
    yield { src_ip: [24, 16, 8, 0].map((shift) => (number >>> shift) & 255).join(".") };
  }
}

export function widespreadCount(threshold) {
  const groupsOf = (f) =>
    (f >= threshold ? Math.floor(MONITORS / f) : 0) + Number(MONITORS % f >= threshold);
  return HOLDERS.reduce((total, f) => total + groupsOf(f), 0);
}

if (process.argv[1] === import.meta.filename) {
  for (const [monitor, token] of JSON.parse(readFileSync(process.argv[2], "utf8"))) {
    (await startMonitor({ token })).add(eventsOf(monitor));
  }
}
