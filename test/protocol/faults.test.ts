// Damaged, foreign and lying messages: a typed error or a named dropout, never a wrong answer.
import { describe, expect, test } from "vitest";
import { MessageError, UsageError } from "../../src/errors.js";
import { RoundCoordinator, RoundMonitor } from "../../src/protocol/index.js";
import { KINDS, SECRET, bodyOf, errorOf, forge, playRound } from "../support/network.js";
import { widespreadIn } from "../support/naive.js";
import { numbered, randomSets, seeded } from "../support/random.js";

const sets = randomSets(seeded("faults"), 4, 1500);
const eventsOf = (result) => new Set(result.findings.map(({ event }) => event));
const PLANS = [
  { scheme: "raw" },
  { scheme: "otfs", fp: 0.1, exact: true },
  { scheme: "ctfs", fp: 0.1, exact: true },
  { scheme: "sieve", fp: 1e-9, exact: true },
].map((plan) => ({ ...plan, threshold: 2, shards: 2 }));

describe.each(PLANS)("$scheme", (plan) => {
  test("a cut, altered, oversized or repeated message throws, and changes nothing", () => {
    const random = seeded("damage");
    const codes = new Set();
    const refuse = (deliver, bytes) => {
      const error = errorOf(() => deliver(bytes));
      expect(error).toBeInstanceOf(MessageError);
      codes.add(error.code);
    };

    const intercept = ({ message }, deliver) => {
      const places = [...Array(18).keys(), message.length - 1, random.below(message.length)];
      for (const at of places) {
        refuse(deliver, message.subarray(0, at));
        refuse(deliver, message.with(at, message[at] ^ (1 << random.below(8))));
      }
      refuse(deliver, Buffer.concat([message, Buffer.of(0)]));
      refuse(deliver, Buffer.concat([message], 1_000_001));
      refuse(deliver, message.toString());

      const sent = deliver(message);
      refuse(deliver, message);
      return sent;
    };

    const { result, errors } = playRound(sets, plan, { intercept });
    expect(errors).toEqual([]);
    expect(result.outcome).toBe("complete");
    expect(eventsOf(result)).toEqual(widespreadIn(sets, 2));
    expect([...codes].sort()).toEqual([
      "checksum",
      "malformed",
      "oversized",
      "round",
      "unexpected",
      "version",
    ]);
  });

  test("a monitor that lies under a right checksum cannot make the others miss", () => {
    const due = widespreadIn(sets.slice(1), 2);
    let caught = 0;

    for (let seed = 0; seed < 60; seed++) {
      const random = seeded(seed);
      const intercept = (entry, deliver) => {
        if (entry.slot !== 0) return deliver(entry.message);
        // Once it has lied, the liar's later messages may well be out of turn.
        const body = bodyOf(entry.message);
        const lies = entry.up && entry.message[1] === KINDS.upload && random.next() < 0.4;
        if (lies)
          body[random.below(Math.min(body.length, 1 + random.below(400)))] = random.below(256);
        try {
          return deliver(
            lies ? forge(entry, body.subarray(0, body.length - random.below(2))) : entry.message,
          );
        } catch (error) {
          expect(error).toBeInstanceOf(MessageError);
          return [];
        }
      };

      const { result, monitors } = playRound(sets, plan, { seed, intercept });
      caught += result.missing.length;
      expect(result.missing.filter(({ monitor }) => monitor !== "m0")).toEqual([]);
      expect([...due].filter((event) => !eventsOf(result).has(event))).toEqual([]);
      expect(monitors.slice(1).every((monitor) => monitor.done)).toBe(true);
    }
    expect(caught).toBeGreaterThan(10);
  });

  test("a monitor that sends more than it declared is put out, and named", () => {
    const intercept = (entry, deliver) => {
      if (entry.slot !== 0 || entry.message[1] !== KINDS.census) return deliver(entry.message);
      const body = bodyOf(entry.message);
      body.writeUInt32LE(Math.floor(0.4 * sets[0].size), 19);
      return deliver(forge(entry, body));
    };

    const { result, errors } = playRound(sets, plan, { intercept });
    expect(result.outcome).toBe("partial");
    expect(result.missing).toMatchObject([{ monitor: "m0", reason: { code: "oversized" } }]);
    expect(errors[0].code).toBe("oversized");
  });
});

/** Plays a round, offering each side a message of another round before each of its own. */
function codesForForeign(other, choose) {
  const codes = new Set();
  const intercept = (entry, deliver) => {
    const foreign = other.transcript.find((candidate) => choose(entry, candidate));
    if (foreign) codes.add(errorOf(() => deliver(foreign.message))?.code);
    return deliver(entry.message);
  };
  expect(eventsOf(playRound(sets, { threshold: 2 }, { intercept }).result)).toEqual(
    widespreadIn(sets, 2),
  );
  return [...codes];
}

describe("a sound message from elsewhere is refused", () => {
  const alike = (a, b) => a.message[1] === b.message[1] && a.message[11] === b.message[11];

  test("another round", () => {
    const other = playRound(sets, { threshold: 2 }, { seed: 9 });
    const choose = (own, foreign) =>
      alike(own, foreign) && own.slot === foreign.slot && own.message[1] !== KINDS.open;
    expect(codesForForeign(other, choose)).toEqual(["round"]);
  });

  test("the same nonce under another secret", () => {
    const secret = "another secret altogether";
    const other = playRound(
      sets,
      { threshold: 2, secret },
      { monitorOptions: sets.map(() => ({ secret })) },
    );
    const choose = (own, foreign) =>
      alike(own, foreign) && own.slot === foreign.slot && own.message[1] >= KINDS.start;
    expect(codesForForeign(other, choose)).toEqual(["checksum"]);
  });

  test("another monitor of the same round", () => {
    const choose = (own, foreign) =>
      alike(own, foreign) && own.slot !== foreign.slot && own.message[1] !== KINDS.open;
    expect(codesForForeign(playRound(sets, { threshold: 2 }), choose)).toEqual(["unexpected"]);
  });
});

describe("the census", () => {
  const stranger = { secret: "not the fleet's own secret" };

  test.each([
    ["another secret", {}, stranger, /secret/],
    ["another secret, though the coordinator has none", { secret: undefined }, stranger, /secret/],
    ["another definition", {}, { kind: "addresses", events: [] }, /defines events/],
  ])("puts out a monitor with %s, loudly on both sides", (_, options, odd, words) => {
    const { result, monitors } = playRound(
      sets,
      { threshold: 2, ...options },
      { monitorOptions: [odd] },
    );

    expect(result).toMatchObject({
      outcome: "partial",
      missing: [{ monitor: "m0", reason: { code: "key" } }],
    });
    expect(() => monitors[0].answer()).toThrow(words);
    expect(eventsOf(result)).toEqual(widespreadIn(sets.slice(1), 2));
  });

  test("puts out a monitor whose set is past the limit", () => {
    const intercept = (entry, deliver) => {
      const lies = entry.slot === 2 && entry.message[1] === KINDS.census;
      return deliver(lies ? forge(entry, bodyOf(entry.message).fill(0xff, 19, 23)) : entry.message);
    };
    const { missing } = playRound(sets, { threshold: 2 }, { intercept }).result;
    expect(missing).toMatchObject([{ monitor: "m2", reason: { code: "oversized" } }]);
  });

  test("a monitor picks its secret by the round's epoch", () => {
    const secret = (epoch) => (epoch === 7 ? SECRET : stranger.secret);
    const { result } = playRound(
      sets,
      { threshold: 2, epoch: 7 },
      { monitorOptions: [{ secret }] },
    );
    expect(result.outcome).toBe("complete");
  });

  test("a monitor that says it is incomplete makes the round partial", () => {
    const { result, monitors } = playRound(
      sets,
      { threshold: 2 },
      { monitorOptions: [{}, { incomplete: true }] },
    );
    expect(result).toMatchObject({ outcome: "partial", missing: [], incomplete: ["m1"] });
    expect(monitors[0].outcome).toBe("partial");
  });

  test("with fewer than w monitors, the round says that it could not decide", () => {
    const { result, monitors } = playRound(sets, { threshold: 4 }, { dropAfter: [0] });
    expect(result).toMatchObject({ outcome: "undecided", findings: [], stats: undefined });
    expect(monitors[1].outcome).toBe("undecided");
  });
});

describe("a monitor", () => {
  const rewrite = (kind, change) => (entry, deliver) =>
    deliver(entry.slot === 0 && entry.message[1] === kind ? change(entry) : entry.message);

  test("that is private takes part only in blind rounds", () => {
    const network = { monitorOptions: [{ private: true }] };
    const { result, transcript } = playRound(sets, { threshold: 2 }, network);

    expect(result.missing).toMatchObject([{ monitor: "m0" }]);
    expect(transcript.filter(({ slot, up }) => slot === 0 && up)).toHaveLength(1);
    expect(playRound(sets, { threshold: 2, fp: 0.01 }, network).result.outcome).toBe("complete");
  });

  test("refuses canonical forms that it does not know", () => {
    const intercept = rewrite(KINDS.open, (entry) =>
      forge(entry, bodyOf(entry.message).fill(2, 0, 1)),
    );
    expect(playRound(sets, { threshold: 2 }, { intercept }).errors[0].code).toBe("version");
  });

  test("refuses a plan that would take all its memory", () => {
    const intercept = rewrite(KINDS.plan, (entry) =>
      forge(entry, bodyOf(entry.message).fill(1, 8, 16)),
    );
    expect(playRound(sets, { threshold: 2, scheme: "otfs" }, { intercept }).errors[0].code).toBe(
      "malformed",
    );
  });

  test("has no answer if the round is closed before its shards are done", () => {
    const close = (entry) =>
      forge(entry, Buffer.of(0), entry.message.subarray(0, 14).with(1, KINDS.close));
    const { monitors } = playRound(
      sets,
      { threshold: 2 },
      { intercept: rewrite(KINDS.reply, close) },
    );
    expect(() => monitors[0].answer()).toThrow(/before all its shards/);
  });

  test("does a shard again from its first trip for a later attempt, and then refuses the old one", () => {
    const { transcript } = playRound(sets, { threshold: 2 });
    const [open, plan, start, reply] = transcript.filter(({ slot, up }) => slot === 0 && !up);
    const monitor = new RoundMonitor({ events: sets[0], secret: SECRET });
    for (const { message } of [open, plan]) monitor.receive(message);

    const [first] = monitor.receive(start.message);
    const [again] = monitor.receive(
      forge({ ...start, transcript }, Buffer.alloc(0), start.message.subarray(0, 14).with(10, 1)),
    );
    expect(bodyOf(again)).toEqual(bodyOf(first));
    expect(again[10]).toBe(1);
    expect(errorOf(() => monitor.receive(reply.message)).code).toBe("unexpected");
  });
});

test("only a few shards are open at a time, so the coordinator's memory is bounded", () => {
  const { transcript } = playRound(
    [numbered("e", 500), []],
    { threshold: 2, shards: 50 },
    { dropAfter: [Infinity, 2] },
  );
  const starts = transcript.filter(({ slot, message }) => slot === 0 && message[1] === KINDS.start);
  const firstReply = transcript.findIndex(({ message }) => message[1] === KINDS.reply);

  expect(starts).toHaveLength(50);
  expect(starts.filter((entry) => transcript.indexOf(entry) < firstReply)).toHaveLength(4);
});

test("mistakes in using the two sides are usage errors", () => {
  const options = { monitors: ["a", "b"], threshold: 2, nonce: Buffer.alloc(16) };
  const calls = [
    () => new RoundCoordinator({ ...options, monitors: ["a", "a"] }),
    () => new RoundCoordinator({ ...options, nonce: Buffer.alloc(4) }),
    () => new RoundCoordinator(options).result(),
    () => new RoundCoordinator(options).drop("c"),
    () => new RoundMonitor({ events: [], secret: "short" }),
    () => new RoundMonitor({ events: "one string", secret: SECRET }),
    () => new RoundMonitor({ events: [], secret: SECRET }).answer(),
  ];
  for (const call of calls) expect(call).toThrow(UsageError);
});
