// The promises of a round, held against plain sets.
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { holdersByEvent, widespreadIn } from "../support/naive.js";
import { playRound } from "../support/network.js";
import { numbered, randomSets, seeded } from "../support/random.js";

const SCHEMES = ["raw", "tfs", "otfs", "ctfs", "sieve"];

/** Sets and a threshold, from empty ones to some that are large enough for four trips. */
const fleets = fc
  .record({
    seed: fc.nat(),
    monitors: fc.integer({ min: 1, max: 8 }),
    events: fc.oneof(fc.nat(10), fc.nat(300), fc.nat(6000)),
    pick: fc.nat(),
  })
  .map(({ seed, monitors, events, pick }) => ({
    seed,
    sets: randomSets(seeded(seed), monitors, events),
    threshold: 1 + (pick % monitors),
  }));

function goalsFor(scheme) {
  const bySize = fc.record({ bitsPerEvent: fc.integer({ min: 1, max: 30 }) });
  const byBound = fc.record({ fp: fc.constantFrom(0.9, 0.3, 0.01, 1e-6, 1e-13) });
  return { raw: fc.constant({}), tfs: bySize }[scheme] ?? fc.oneof(bySize, byBound);
}

const shardCounts = fc.oneof(fc.constant(1), fc.integer({ min: 1, max: 9 }));
const dropouts = fc.array(fc.option(fc.nat(14), { nil: undefined, freq: 2 }), { maxLength: 8 });
const sorted = (events) => [...events].sort();

describe.each(SCHEMES)("%s", (scheme) => {
  test("whoever finishes misses nothing that w of the finishers hold", () => {
    fc.assert(
      fc.property(
        fleets,
        goalsFor(scheme),
        shardCounts,
        fc.boolean(),
        dropouts,
        (fleet, goal, shards, exact, dropAfter) => {
          const { sets, threshold, seed } = fleet;
          const options = { scheme, threshold, shards, exact, ...goal };
          const { result, monitors } = playRound(sets, options, { seed, dropAfter });

          const missing = result.missing.map(({ monitor }) => Number(monitor.slice(1)));
          expect(missing.filter((slot) => dropAfter[slot] === undefined)).toEqual([]);

          const finishers = sets.filter((_, slot) => !missing.includes(slot));
          const whole = missing.length === 0 ? "complete" : "partial";
          expect(result.outcome).toBe(finishers.length < threshold ? "undecided" : whole);

          const due = widespreadIn(finishers, threshold);
          const allowed = widespreadIn(sets, threshold);
          monitors.forEach((monitor, slot) => {
            if (dropAfter[slot] !== undefined && !monitor.done) return;

            const answer = new Set(monitor.answer());
            expect(monitor.outcome).toBe(result.outcome);
            expect([...sets[slot]].filter((event) => due.has(event) && !answer.has(event))).toEqual(
              [],
            );
            expect([...answer].filter((event) => !sets[slot].has(event))).toEqual([]);
            if (exact) expect([...answer].filter((event) => !allowed.has(event))).toEqual([]);
          });
        },
      ),
      { numRuns: 150 },
    );
  });

  test("exact mode equals the truth, at the monitors and at the coordinator", () => {
    fc.assert(
      fc.property(
        fleets,
        goalsFor(scheme),
        shardCounts,
        ({ sets, threshold, seed }, goal, shards) => {
          const { result, monitors } = playRound(
            sets,
            { scheme, threshold, shards, exact: true, ...goal },
            { seed },
          );

          const truth = [...holdersByEvent(sets)]
            .filter(([, holders]) => holders.length >= threshold)
            .map(([event, holders]) => ({ event, monitors: holders.map((slot) => `m${slot}`) }))
            .sort((a, b) => b.monitors.length - a.monitors.length || (a.event < b.event ? -1 : 1));
          expect(result.findings).toEqual(truth);

          const due = widespreadIn(sets, threshold);
          expect(monitors.map((monitor) => sorted(monitor.answer()))).toEqual(
            sets.map((set) => sorted([...set].filter((event) => due.has(event)))),
          );
        },
      ),
      { numRuns: 40 },
    );
  });

  test("the statistics count every byte that crossed, and a budget is kept", () => {
    fc.assert(
      fc.property(
        fleets,
        shardCounts,
        fc.integer({ min: 1, max: 8 }),
        ({ sets, threshold, seed }, shards, bytesPerEvent) => {
          const largest = Math.max(...sets.map((set) => set.size));
          const budget =
            sets.length *
            (200 + 90 * shards + largest * (bytesPerEvent + (scheme === "raw" ? 8 : 0)));
          const { result, transcript } = playRound(
            sets,
            { scheme, threshold, shards, budget },
            { seed },
          );

          const bytes = (up) =>
            transcript.reduce(
              (total, entry) => total + (entry.up === up ? entry.message.length : 0),
              0,
            );
          expect(result.stats).toMatchObject({ bytesUp: bytes(true), bytesDown: bytes(false) });
          expect(bytes(true) + bytes(false)).toBeLessThanOrEqual(budget);
        },
      ),
      { numRuns: 60 },
    );
  });
});

test("the sieve's answer is that of one trip at the same m, false positives and all", () => {
  const tripsSeen = new Set();
  let falsePositives = 0;

  fc.assert(
    fc.property(
      fc.nat(),
      fc.constantFrom(0.3, 0.03, 0.002, 1e-9),
      fc.integer({ min: 2, max: 4 }),
      fc.integer({ min: 1, max: 3 }),
      (seed, fp, threshold, shards) => {
        const sets = randomSets(seeded(seed), 4, 8000);
        const [one, ...more] = [1, 2, 3, 4].map((trips) => {
          const { result, monitors } = playRound(sets, { threshold, fp, trips, shards }, { seed });
          expect(result.stats.trips).toBeLessThanOrEqual(trips);
          tripsSeen.add(result.stats.trips);
          return {
            cells: result.stats.cells,
            answers: monitors.map((monitor) => sorted(monitor.answer())),
          };
        });

        for (const other of more) expect(other).toEqual(one);
        falsePositives += new Set(one.answers.flat()).size - widespreadIn(sets, threshold).size;
      },
    ),
    { numRuns: 30 },
  );

  expect(sorted(tripsSeen)).toEqual([1, 2, 3, 4]);
  expect(falsePositives).toBeGreaterThan(100);
});

describe("with every event at exactly w − 1 monitors, the false-positive rate keeps the bound", () => {
  // The holders share all their events, so one collision with anyone else is enough.
  function measure(scheme, fp, size, rounds) {
    const [monitors, threshold] = [6, 3];
    const groups = Array.from({ length: monitors }, (_, slot) =>
      numbered(`g${Math.floor(slot / 2)}/`, size),
    );
    const lone = groups.map((events, slot) => (slot < 2 ? events : numbered(`m${slot}/`, size)));

    return [groups, lone].map((sets) => {
      let passed = 0;
      let bound;
      for (let seed = 0; seed < rounds; seed++) {
        const round = playRound(sets, { scheme, threshold, fp }, { seed });
        passed += round.monitors[0].answer().length;
        bound = round.result.stats.fpBound;
      }
      return { rate: passed / (rounds * size), bound };
    });
  }

  const cases = [
    ["tfs", 0.4],
    ["otfs", 0.1],
    ["ctfs", 0.1],
    ["sieve", 0.1],
  ].flatMap(([scheme, fp]) => [
    [scheme, fp, 1, 800],
    [scheme, fp, 4, 300],
    [scheme, fp, 5000, 3],
  ]);

  test.each(cases)("%s at %d, with sets of %d", (scheme, fp, size, rounds) => {
    const [paired, worst] = measure(scheme, fp, size, rounds);
    const threeSigma = 3 * Math.sqrt((fp * (1 - fp)) / (size * rounds));

    expect(worst.bound).toBeLessThanOrEqual(fp);
    expect(paired.rate).toBeLessThan(paired.bound + threeSigma);
    // When the rivals share nothing the bound is tight, so this measures it and not a safe margin.
    expect(worst.rate).toBeLessThan(worst.bound + threeSigma);
    expect(worst.rate).toBeGreaterThan(worst.bound / 2);
  });
});

test("a false positive does not come back in the next round", () => {
  const sets = [numbered("a", 3000), numbered("b", 3000)];
  const [first, second] = [1, 2].map((seed) =>
    playRound(sets, { threshold: 2, fp: 0.02 }, { seed }).monitors[0].answer(),
  );
  expect(first.length).toBeGreaterThan(30);
  expect(first.filter((event) => second.includes(event)).length).toBeLessThan(6);
});

test("a blind round sends no event's name", () => {
  const sets = [["a name to keep", "another"], ["a name to keep"]];
  const sendsName = (options) =>
    playRound(sets, { threshold: 2, ...options }).transcript.some(({ message }) =>
      message.includes("a name to keep"),
    );

  expect(sendsName({ exact: true })).toBe(true);
  for (const scheme of SCHEMES.slice(1))
    expect(sendsName({ scheme, bitsPerEvent: 20 })).toBe(false);
});

test("rawBytes is what the raw scheme takes", () => {
  const sets = randomSets(seeded(1), 5, 2000);
  const raw = playRound(sets, { threshold: 3, scheme: "raw" }).result.stats;
  expect(playRound(sets, { threshold: 3 }).result.stats.rawBytes).toBe(raw.bytesUp + raw.bytesDown);
});

test.each([{ scheme: "raw" }, { scheme: "otfs", bitsPerEvent: 200_000, exact: true }])(
  "long bodies travel in messages of at most 1 MB: %o",
  (options) => {
    const sets = [0, 1].map(() => numbered("x".repeat(40_000), 60));
    const { result, transcript } = playRound(sets, { threshold: 2, ...options });

    expect(Math.max(...transcript.map(({ message }) => message.length))).toBe(1_000_000);
    expect(result.findings).toHaveLength(60);
  },
);
