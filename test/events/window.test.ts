import { expect, test } from "vitest";
import { textsOf } from "../../src/events/text.js";
import { EventWindow } from "../../src/events/window.js";
import { encodeStrings } from "../../src/kernel/strings.js";
import { numbered, seeded } from "../support/random.js";
import { KEY, TWINS } from "../support/strings.js";

const sightings = (pairs) => ({
  events: encodeStrings(pairs.map(([event]) => event)),
  times: Float64Array.from(pairs, ([, time]) => time),
});
const pairsOf = ({ events, times }) => textsOf(events).map((event, i) => [event, times[i]]);

test.each([1, 2, 3])(
  "a window agrees with a map, and its saved changes rebuild it (seed %i)",
  (seed) => {
    const random = seeded(seed);
    const pool = [...TWINS, ...numbered("e", 3000)];
    const [window, copy] = [new EventWindow(10_000, KEY), new EventWindow(10_000, KEY)];
    const model = new Map();

    for (let now = 0; now < 60; now++) {
      const pairs = Array.from({ length: random.below(400) }, () => [
        pool[random.below(random.pick([2, pool.length]))],
        now - random.below(5),
      ]);
      window.add(sightings(pairs));
      for (const [event, time] of pairs)
        model.set(event, Math.max(time, model.get(event) ?? -Infinity));

      for (const [event, time] of model) if (time < now - 10) model.delete(event);
      window.expire(now - 10);
      expect(new Map(pairsOf(window.all()))).toEqual(model);
      expect([...window.timesOf(encodeStrings(TWINS))]).toEqual(
        TWINS.map((event) => model.get(event) ?? NaN),
      );

      for (const batch of window.batches("changed")) copy.add(batch);
      window.markSaved();
    }
    copy.expire(49);
    expect(new Map(pairsOf(copy.all()))).toEqual(model);
    expect(textsOf(window.freeze([1n, 2n])).sort()).toEqual([...model.keys()].sort());
    expect(window.lostUpTo).toBe(-Infinity);
  },
);

test("a full window gives up its oldest events, and knows up to when", () => {
  const window = new EventWindow(16, KEY);
  window.add(sightings(numbered("e", 17).map((event, i) => [event, i === 0 ? 99 : i])));
  expect(textsOf(window.all().events)).toEqual(["e0", ...numbered("e", 17).slice(3)]);
  expect(window.lostUpTo).toBe(2);
});

test("long events fill a window by their bytes", () => {
  const window = new EventWindow(1000, KEY);
  window.add(sightings(numbered("x".repeat(60_000), 40).map((event) => [event, 7])));
  expect(window.size).toBeLessThan(18);
  expect(window.lostUpTo).toBe(7);
});
