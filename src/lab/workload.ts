// Generates the paper's workload: 64-bit identifiers, each held by f monitors with probability ∝
// f^−zipf.
import { type LocalKeys, chooseKeys } from "../detect/local-round.js";
import { LimitError, UsageError } from "../errors.js";
import type { EventSet } from "../events/event-set.js";
import { Collector } from "../kernel/collector.js";
import { type Strings, countOf } from "../kernel/strings.js";
import { MONITORS_MAX, MONITOR_EVENTS_MAX, SIMULATED_SIGHTINGS_MAX } from "../limits.js";
import { checkWhole } from "../platform/argument-checks.js";
import { sum } from "../protocol/fleet.js";
import { Random } from "./random.js";

/** The paper gives no exponent. This one reproduces its 38 Mb. */
export const DEFAULT_ZIPF = 3;

export const EVENT_BYTES = 8;

/** Where, in an event's bytes, the number of its holders is written. */
const FREQUENCY_AT = 6;

export interface Workload {
  readonly keys: LocalKeys;
  readonly sets: readonly EventSet[];
}

/** Sizes at even steps from the smallest to the largest. */
export function spreadSizes(monitors: number, smallest: number, largest: number): number[] {
  checkWhole("the number of monitors", monitors, 1, MONITORS_MAX);
  const step = (largest - smallest) / Math.max(1, monitors - 1);
  return Array.from({ length: monitors }, (_, i) =>
    Math.round(largest - step * (monitors - 1 - i)),
  );
}

/** Sets of exactly these sizes. */
export function makeWorkload(sizes: readonly number[], zipf: number, seed: number): Workload {
  for (const size of sizes) checkWhole("a set's size", size, 0, MONITOR_EVENTS_MAX);
  if (!(Math.abs(zipf) <= 50))
    throw new UsageError(`the Zipf exponent must lie from -50 to 50, not ${zipf}`);
  if (sum(sizes) > SIMULATED_SIGHTINGS_MAX)
    throw new LimitError(`a simulation may have ${SIMULATED_SIGHTINGS_MAX} sightings`);

  const keys = chooseKeys(seed);
  const collector = new Collector(keys.key);
  try {
    const sets = deal(sizes, zipf, new Random(`workload ${seed}`)).map((bytes) => {
      collector.add({
        bytes,
        offsets: new Uint32Array(bytes.length / EVENT_BYTES + 1).map((_, i) => i * EVENT_BYTES),
      });
      return collector.finish();
    });
    return { keys, sets };
  } finally {
    collector.close();
  }
}

/** Deals events to monitors, more to those with more room, until all are full. */
function deal(sizes: readonly number[], zipf: number, random: Random): Buffer[] {
  const hands = sizes.map((size) => Buffer.alloc(size * EVENT_BYTES));
  const room = [...sizes];
  const lastDealt = sizes.map(() => -1);
  const drawFrequency = random.chooser(sizes.map((_, i) => (i + 1) ** -zipf));

  let open = room.filter(Boolean).length;
  let drawMonitor = random.chooser(room);
  for (let event = 0, draws = 0; open > 0; event++) {
    const frequency = Math.min(open, drawFrequency() + 1);
    const salt = Math.floor(random.next() * 2 ** 16);

    for (let dealt = 0; dealt < frequency;) {
      // The weights follow the room that is left, and are renewed often enough to do so.
      if (++draws % (16 * sizes.length) === 0)
        drawMonitor = random.chooser(room.map((left, i) => (lastDealt[i] === event ? 0 : left)));
      const monitor = drawMonitor();
      if (room[monitor] === 0 || lastDealt[monitor] === event) continue;

      // An odd multiplier keeps the numbers distinct, and makes them look random.
      const at = --room[monitor] * EVENT_BYTES;
      hands[monitor].writeInt32LE(Math.imul(event, 0x9e3779b1), at);
      hands[monitor].writeUInt16LE(salt, at + 4);
      hands[monitor].writeUInt16LE(frequency ^ salt, at + FREQUENCY_AT);
      lastDealt[monitor] = event;
      open -= Number(room[monitor] === 0);
      dealt++;
    }
  }
  return hands;
}

/** How many of some of a workload's events are widespread. Each says how many monitors hold it. */
export function countWidespread(events: Strings, threshold: number): number {
  const { bytes, offsets } = events;
  let count = 0;
  for (let i = 0; i < countOf(events); i++) {
    const at = offsets[i] + FREQUENCY_AT;
    const frequency = (bytes[at] ^ bytes[at - 2]) | ((bytes[at + 1] ^ bytes[at - 1]) << 8);
    count += Number(frequency >= threshold);
  }
  return count;
}
