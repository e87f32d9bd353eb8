import fc from "fast-check";
import { expect, test } from "vitest";
import { LimitError } from "../../src/errors.js";
import { Collector } from "../../src/kernel/collector.js";
import { kernel } from "../../src/kernel/instance.js";
import { compare, sipHash13 } from "../support/naive.js";
import { numbered } from "../support/random.js";
import { KEY, TWINS, collect, itemsOf, stringsOf } from "../support/strings.js";

const setOf = (items, rules) => collect((collector) => collector.add(stringsOf(items)), rules);

test("the hash is SipHash-1-3: its published values for no bytes and for one", async () => {
  expect((await setOf([[]])).hashes[0]).toBe(0xabac0158050fc4dcn);
  expect((await setOf([[0]])).hashes[0]).toBe(0xc9f49bf37d57ca93n);
});

test("a set is its distinct events in the order of their hashes", async () => {
  const events = fc.oneof(
    fc.uint8Array({ maxLength: 300 }),
    fc.uint8Array({ maxLength: 2, max: 2 }),
  );
  await fc.assert(
    fc.asyncProperty(fc.array(events, { maxLength: 80, size: "max" }), async (items) => {
      const distinct = new Map(items.map((item) => [sipHash13(KEY, item), Buffer.from(item)]));
      const expected = [...distinct].sort(([a], [b]) => compare(a, b));

      const set = await setOf(items);
      expect(itemsOf(set).map((item, i) => [set.hashes[i], item])).toEqual(expected);
    }),
  );
});

test("two events with one hash both stay, and their repeats go", async () => {
  const set = await setOf([...TWINS, ...TWINS, TWINS[0]]);
  expect(set.hashes[0]).toBe(set.hashes[1]);
  expect(itemsOf(set).map(String)).toEqual(TWINS);
});

test("the longest events survive", async () => {
  const events = [..."abcdefg"].map((letter) => letter.repeat(65_535));
  expect(
    itemsOf(await setOf([...events, ...events]))
      .map(String)
      .sort(),
  ).toEqual(events);
});

test("memory follows the distinct events, not the repeats", async () => {
  const batch = stringsOf(numbered("an event of some forty bytes, number ", 100_000));
  const set = await collect((collector) => {
    for (let i = 0; i < 100; i++) collector.add(batch);
  });

  expect(set.hashes).toHaveLength(100_000);
  expect(kernel().memory.buffer.byteLength).toBeLessThan((100 * batch.bytes.length) / 2);
});

test("a collector starts afresh after handing a set over", () => {
  const collector = new Collector(KEY);
  collector.add(stringsOf(numbered("first", 500)));
  const first = collector.finish(true);
  collector.add(stringsOf(["second"]));

  expect(itemsOf(collector.finish()).map(String)).toEqual(["second"]);
  expect(itemsOf(first).map(String).sort()).toEqual(numbered("first", 500).sort());
  collector.close();
});

test("the limits count distinct events, and passing one is an error", async () => {
  const hundred = numbered("e", 100);
  expect((await setOf([...hundred, ...hundred], { eventsMax: 100 })).hashes).toHaveLength(100);
  await expect(setOf(hundred, { eventsMax: 99 })).rejects.toThrow(LimitError);
  await expect(setOf(hundred, { bytesMax: 200 })).rejects.toThrow(LimitError);
});
