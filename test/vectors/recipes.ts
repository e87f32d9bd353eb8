// How each frozen sample was made. A new version of a format gets a new file; none is ever edited.
import { textsOf } from "../../src/events/text.js";
import {
  BloomFilter,
  CompressedBloomFilter,
  CountingBloomFilter,
} from "../../src/filters/index.js";
import { eventSetOf } from "../../src/events/event-set.js";
import { readAgreement, writeAgreement } from "../../src/exchange/agreement.js";
import { readParcel, writeParcel } from "../../src/exchange/parcel.js";
import { combineFilters, encodeSet, lookUp } from "../../src/exchange/steps.js";
import { deriveKeys } from "../../src/protocol/keys.js";
import { SECRET, playRound } from "../support/network.js";
import { numbered } from "../support/random.js";
import { KEY, itemsOf } from "../support/strings.js";

const hex = (bytes) => Buffer.from(bytes).toString("hex");

/** Monitor i holds the numbers below `count` that i + 2 divides, as decimal text. */
export function multiples(count) {
  return [2, 3, 4].map((step) => numbered("", count).filter((number) => number % step === 0));
}

const ROUNDS = [
  [30, { scheme: "raw" }],
  [30, { scheme: "tfs", bitsPerEvent: 15 }],
  [30, { scheme: "otfs", fp: 0.05, exact: true, shards: 2 }],
  [30, { scheme: "ctfs", fp: 0.01 }],
  [30, { scheme: "sieve", shards: 2 }],
  [3000, { scheme: "sieve", fp: 1e-12, threshold: 3 }],
];

/** The files and answers of a round by exchange among the multiples below 30. */
export function exchangeUnder(plan, secret) {
  const agreement = readAgreement(plan);
  const sets = multiples(30).map((events) =>
    eventSetOf(events, "text", deriveKeys(secret, agreement.nonce).hashKey),
  );
  const filters = sets.map((set, slot) =>
    writeParcel("filter", agreement, encodeSet(agreement, slot, set, secret)),
  );
  const combined = combineFilters(
    agreement,
    filters.map((file) => readParcel("filter", agreement, file)),
  );
  const replies = combined.map((reply) => writeParcel("reply", agreement, reply));

  const answers = replies.map((file, slot) =>
    lookUp(agreement, readParcel("reply", agreement, file), sets[slot], secret),
  );
  return {
    filters: filters.map(hex),
    replies: replies.map(hex),
    answers: answers.map((answer) => textsOf(answer).sort().join(" ")),
  };
}

export const RECIPES = {
  "wire-1.json": () =>
    ROUNDS.map(([count, plan]) => {
      const options = { threshold: 2, ...plan };
      const { transcript, monitors } = playRound(multiples(count), options);
      return {
        count,
        secret: SECRET,
        options,
        messages: transcript.map(
          ({ slot, up, message }) => `${slot} ${up ? "up" : "down"} ${hex(message)}`,
        ),
        answers: monitors.map((monitor) => monitor.answer().sort().join(" ")),
      };
    }),

  "filters-1.json": () => {
    const shape = { cells: 100, hashes: 3, key: Buffer.from("0123456789abcdef") };
    const events = ["one", "two", "three"];
    const older = new CompressedBloomFilter({ ...shape, cells: 2 ** 40 }).addAll(events);
    return {
      events,
      BloomFilter: hex(new BloomFilter(shape).addAll(events).serialize()),
      CountingBloomFilter: hex(new CountingBloomFilter(shape).addAll(events).serialize()),
      CompressedBloomFilter: hex(older.serialize()),
      deltaToTwoAndFour: hex(
        new CompressedBloomFilter(older.shape).addAll(["two", "four"]).deltaFrom(older),
      ),
    };
  },

  "exchange-1.json": () => {
    const parties = ["a", "b", "c"].map((name) => ({ name, eventsMax: 20 }));
    const plan = writeAgreement(parties, {}, { threshold: 2 }, Buffer.alloc(16, 7));
    return { plan, secret: SECRET, ...exchangeUnder(plan, SECRET) };
  },

  "forms-1.json": () =>
    [
      ["text", "naïve phrase"],
      ["addresses", "::ffff:192.0.2.19"],
      ["addresses", "2001:DB8:0:0:0:0:0:20"],
    ].map(([kind, input]) => {
      const set = eventSetOf([input], kind, KEY);
      return {
        kind,
        input,
        bytes: hex(itemsOf(set)[0]),
        hash: set.hashes[0].toString(16),
        printed: textsOf(set)[0],
      };
    }),
};
