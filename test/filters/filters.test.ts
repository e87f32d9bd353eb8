import { crc32 } from "node:zlib";
import { describe, expect, test } from "vitest";
import { InputError, LimitError, MessageError, UsageError } from "../../src/errors.js";
import {
  BloomFilter,
  CompressedBloomFilter,
  CountingBloomFilter,
} from "../../src/filters/index.js";
import { errorOf } from "../support/network.js";
import { numbered } from "../support/random.js";

const members = numbered("in", 5000);
const strangers = numbered("out", 50_000);
const rateOf = (filter) => strangers.filter((event) => filter.has(event)).length / strangers.length;

const CLASSES = { BloomFilter, CountingBloomFilter, CompressedBloomFilter };

describe.each(Object.entries(CLASSES))("%s", (_, Class) => {
  test("holds what was added, and keeps its bound without waste", () => {
    const filter = Class.byAccuracy({ events: 5000, fp: 0.02 }).addAll(members);
    expect(members.every((event) => filter.has(event))).toBe(true);
    expect(rateOf(filter)).toBeGreaterThan(0.017);
    expect(rateOf(filter)).toBeLessThan(0.023);
  });

  test("takes the size that was asked for", () => {
    const bytes =
      Class.bySize({ events: 5000, bits: 80_000 }).addAll(members).serialize().length - 35;
    expect(Math.abs(bytes - 10_000)).toBeLessThan(30);
  });

  test("a string is its UTF-8 bytes, and the key decides its cells", () => {
    const shape = { cells: 100_000, hashes: 3 };
    const filter = new Class(shape).add("né");
    const keyed = new Class({ ...shape, key: Buffer.alloc(16, 1) }).add("né");

    expect(filter.has(Buffer.from("né"))).toBe(true);
    expect(keyed.serialize().subarray(31, -4)).not.toEqual(filter.serialize().subarray(31, -4));
  });

  test("comes back whole from its bytes, and does not share them", () => {
    const filter = Class.byAccuracy({ events: 5000, fp: 0.01, key: Buffer.alloc(16, 7) }).addAll(
      members,
    );
    const bytes = filter.serialize();
    const copy = Class.deserialize(bytes);
    bytes.fill(0);

    expect(copy.shape).toEqual(filter.shape);
    expect(copy.serialize()).toEqual(filter.serialize());
    expect(members.every((event) => copy.has(event))).toBe(true);
  });

  test("refuses every cut and every changed byte", () => {
    const bytes = Class.byAccuracy({ events: 10, fp: 0.1 }).addAll(numbered("e", 10)).serialize();
    for (let at = 0; at < bytes.length; at++) {
      expect(() => Class.deserialize(bytes.subarray(0, at))).toThrow(MessageError);
      expect(() => Class.deserialize(bytes.with(at, bytes[at] ^ 4))).toThrow(MessageError);
    }
    expect(errorOf(() => Class.deserialize(bytes.with(3, 2))).code).toBe("version");
  });

  test("refuses a header that claims more than any filter has", () => {
    const bytes = Buffer.from(new Class({ cells: 8, hashes: 1 }).serialize());
    bytes.writeBigUInt64LE(2n ** 60n, 5);
    bytes.writeUInt32LE(crc32(bytes.subarray(0, -4)), bytes.length - 4);
    expect(errorOf(() => Class.deserialize(bytes)).code).toBe("malformed");
  });

  test("refuses senseless sizes and events", () => {
    expect(() => Class.byAccuracy({ events: 10, fp: 1 })).toThrow(UsageError);
    expect(() => Class.byAccuracy({ events: -1, fp: 0.1 })).toThrow(UsageError);
    expect(() => Class.byAccuracy({ events: 1e12, fp: 1e-30 })).toThrow(LimitError);
    expect(() => Class.bySize({ events: 10, bits: 0 })).toThrow(UsageError);
    expect(() => new Class({ cells: 8, hashes: 0 })).toThrow(UsageError);
    expect(() => new Class({ cells: 8, hashes: 1, key: Buffer.alloc(3) })).toThrow(UsageError);

    const filter = Class.byAccuracy({ events: 0, fp: 0.1 });
    expect(() => filter.add(7)).toThrow(InputError);
    expect(() => filter.add("x".repeat(65_536))).toThrow(LimitError);
  });
});

test("one kind of filter is not read as another", () => {
  const bytes = new BloomFilter({ cells: 1, hashes: 1 }).serialize();
  expect(() => CountingBloomFilter.deserialize(bytes)).toThrow(/a Bloom filter, not a counting/);
});

describe("a counting filter", () => {
  const shape = { cells: 10_000, hashes: 4 };

  test("counts, removes and merges", () => {
    const filter = new CountingBloomFilter(shape).addAll(["a", "a", "b"]);
    expect([filter.remove("b"), filter.remove("b")]).toEqual([true, false]);

    filter.merge(new CountingBloomFilter(shape).addAll(["a", "c"]));
    expect(["a", "b", "c"].map((event) => filter.count(event))).toEqual([3, 0, 1]);
    expect(["a", "c"].map((event) => filter.toBloomFilter(2).has(event))).toEqual([true, false]);
  });

  test("never forgets an event whose counters overflowed", () => {
    const filter = new CountingBloomFilter(shape).addAll(Array(300).fill("a"));
    for (let i = 0; i < 299; i++) filter.remove("a");
    expect(filter.has("a")).toBe(true);
  });
});

describe("a compressed filter", () => {
  test("beats a plain one of the same size on the wire", () => {
    const size = { events: 5000, bits: 40_000 };
    const plain = BloomFilter.bySize(size).addAll(members);
    expect(rateOf(CompressedBloomFilter.bySize(size).addAll(members))).toBeLessThan(
      0.6 * rateOf(plain),
    );
  });

  test("may have far more cells than there is memory", () => {
    const filter = new CompressedBloomFilter({ cells: 2 ** 53 - 1, hashes: 2 }).addAll(members);
    expect(CompressedBloomFilter.deserialize(filter.serialize()).countSetCells()).toBe(10_000);
  });

  const older = CompressedBloomFilter.byAccuracy({ events: 5000, fp: 0.001 }).addAll(members);
  const newer = new CompressedBloomFilter(older.shape).addAll([
    ...members.slice(50),
    ...numbered("new", 50),
  ]);

  test("sends additions and removals as a small delta", () => {
    const delta = newer.deltaFrom(older);
    expect(delta.length).toBeLessThan(newer.serialize().length / 20);
    expect(older.applyDelta(delta).serialize()).toEqual(newer.serialize());
  });

  test("refuses a delta that was made from another version or shape", () => {
    const other = new CompressedBloomFilter({ cells: 99, hashes: 1 });
    expect(() => newer.applyDelta(newer.deltaFrom(older))).toThrow(/another filter or version/);
    expect(() => other.applyDelta(newer.deltaFrom(older))).toThrow(/another filter or version/);
    expect(() => other.deltaFrom(older)).toThrow(UsageError);
  });
});
