// Plays the two public sides of the protocol against each other.
import { crc32 } from "node:zlib";
import { RoundCoordinator, RoundMonitor } from "../../src/protocol/index.js";
import { seeded } from "./random.js";

export const SECRET = "a secret for tests only";

/**
 * Runs a round. Links keep their own order, and which one delivers next is random.
 *
 * `dropAfter[i]` is how many messages monitor i gets before it falls silent. `intercept` sees each
 * message with the function that delivers it, and returns what that returned.
 */
export function playRound(sets, options, network = {}) {
  const { seed = 0, dropAfter = [], monitorOptions = [], intercept } = network;
  const random = seeded(seed);
  const names = sets.map((_, i) => `m${i}`);
  const nonce = random.bytes(16);
  const coordinator = new RoundCoordinator({ monitors: names, nonce, secret: SECRET, ...options });
  const monitors = sets.map(
    (events, i) => new RoundMonitor({ events, secret: SECRET, ...monitorOptions[i] }),
  );

  const links = sets.flatMap((_, slot) => [true, false].map((up) => ({ slot, up, queue: [] })));
  const post = (envelopes) => {
    for (const { to, message } of envelopes) links[2 * names.indexOf(to) + 1].queue.push(message);
  };
  const heard = sets.map(() => 0);
  const errors = [];
  const transcript = [];

  post(coordinator.start());
  for (;;) {
    const busy = links.filter((link) => link.queue.length > 0);
    if (busy.length === 0 && coordinator.done) break;
    if (busy.length === 0) {
      post(coordinator.drop(random.pick(coordinator.waitingFor)));
      continue;
    }

    const { slot, up, queue } = random.pick(busy);
    const message = queue.shift();
    if (!up && (errors[slot] || heard[slot]++ >= (dropAfter[slot] ?? Infinity))) continue;
    transcript.push({ slot, up, message });

    const deliver = (bytes) =>
      up ? coordinator.receive(names[slot], bytes) : monitors[slot].receive(bytes);
    const run = () =>
      intercept ? intercept({ slot, up, message, transcript }, deliver) : deliver(message);
    if (up) post(run());
    else {
      try {
        links[2 * slot].queue.push(...run());
      } catch (error) {
        if (error.name !== "MessageError") throw error;
        errors[slot] = error;
      }
    }
  }
  return { result: coordinator.result(), monitors, errors, transcript };
}

export const KINDS = { open: 0, census: 1, plan: 2, close: 3, start: 4, upload: 5, reply: 6 };
export const bodyOf = (message) => Buffer.from(message.subarray(14, -4));

/** A message with another body and a right checksum, as a lying peer would send it. */
export function forge({ message, transcript }, body, header = message.subarray(0, 14)) {
  const plan = transcript.find((entry) => entry.message[1] === KINDS.plan);
  const seed = (header[1] & 0x7f) >= KINDS.start ? crc32(bodyOf(plan.message)) : 0;
  const forged = Buffer.concat([header, body, Buffer.alloc(4)]);
  forged.writeUInt32LE(crc32(forged.subarray(0, -4), seed), forged.length - 4);
  return forged;
}

/** The error that a call throws, or undefined. */
export function errorOf(call) {
  try {
    call();
    return undefined;
  } catch (error) {
    return error;
  }
}
