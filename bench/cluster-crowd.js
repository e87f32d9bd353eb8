// A process that embeds many monitors. One in a thousand of their events is at twenty of them.
import { readFileSync } from "node:fs";
import { startMonitor } from "../dist/monitor/index.js";

const HOLDERS = 20;
const SHARED_EVERY = 1000;

export const widespreadCount = (monitors, events) =>
  (monitors / HOLDERS) * Math.ceil(events / SHARED_EVERY);

function* eventsOf(monitor, events) {
  for (let j = 0; j < events; j++) {
    const owner = j % SHARED_EVERY === 0 ? monitor - (monitor % HOLDERS) : monitor;
    const n = Math.imul(owner * events + j, 0x9e3779b1);
    yield { src_ip: `${n >>> 24}.${(n >>> 16) & 255}.${(n >>> 8) & 255}.${n & 255}` };
  }
}

if (process.argv[1] === import.meta.filename) {
  const { events, tokens } = JSON.parse(readFileSync(process.argv[2], "utf8"));
  for (const [monitor, token] of tokens)
    (await startMonitor({ token })).add(eventsOf(monitor, events));
}
