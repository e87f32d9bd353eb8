import fc from "fast-check";
import { expect, test } from "vitest";
import { MessageError } from "../../src/errors.js";
import { binaryEntropy } from "../../src/filters/entropy.js";
import * as coding from "../../src/kernel/coding.js";
import { withKernel } from "../../src/kernel/scratch.js";
import { putCells, takeCells } from "../../src/kernel/sparse-filters.js";
import { encodeSubset, packBits, sortedDistinct } from "../support/naive.js";
import { seeded } from "../support/random.js";
import { itemsOf, stringsOf } from "../support/strings.js";

const put = (scratch, cells) => putCells(scratch, BigUint64Array.from(cells));
const encode = (cells, range) =>
  withKernel((_, scratch) => coding.encodeCells(put(scratch, cells), range));
const decode = (coded, range, most = 1000) =>
  withKernel((_, scratch) => [...takeCells(coding.decodeCells(scratch, coded, range, most))]);
const encodeChildren = (cells, bits) =>
  withKernel((_, scratch) => coding.encodeChildren(put(scratch, cells), bits));
const decodeChildren = (coded, parents, bits) =>
  withKernel((_, scratch) => [
    ...takeCells(coding.decodeChildren(scratch, coded, put(scratch, parents), bits, 1000)),
  ]);

/** Subsets of every density, of ranges of every size, with clumps at the ends. */
const subsets = fc
  .integer({ min: 0, max: 62 })
  .chain((bits) => fc.oneof(fc.bigInt(1n, 2n ** BigInt(bits)), fc.bigInt(1n, 200n)))
  .chain((size) =>
    fc.record({
      size: fc.constant(size),
      members: fc
        .array(fc.bigInt(0n, size - 1n), { maxLength: 400, size: "max" })
        .map(sortedDistinct),
    }),
  );

test("a cell list is coded as the specification says, and decodes to itself", () => {
  fc.assert(
    fc.property(subsets, fc.bigInt(0n, 2n ** 61n), ({ size, members }, first) => {
      const cells = members.map((member) => first + member);
      const coded = encode(cells, { first, size });

      expect(Buffer.from(coded)).toEqual(encodeSubset(members, size));
      expect(coded.length).toBeLessThanOrEqual(coding.codedBytesMax(cells.length));
      expect(decode(coded, { first, size })).toEqual(cells);
    }),
    { numRuns: 500 },
  );
});

test("marks are coded as the subset of the yeses", () => {
  const marksOfDensity = fc.integer({ min: 0, max: 20 }).chain((level) =>
    fc.array(
      fc.nat(19).map((x) => Number(x < level)),
      { maxLength: 500, size: "max" },
    ),
  );
  fc.assert(
    fc.property(marksOfDensity, (marks) => {
      const yeses = marks.flatMap((mark, i) => (mark ? BigInt(i) : []));
      const coded = coding.encodeMarks(Uint8Array.from(marks));

      expect(Buffer.from(coded)).toEqual(encodeSubset(yeses, BigInt(marks.length)));
      expect([...coding.decodeMarks(coded, marks.length)]).toEqual(marks);
    }),
  );
});

test("children are coded as each parent's first child, and a subset of the places after them", () => {
  fc.assert(
    fc.property(subsets, fc.integer({ min: 1, max: 61 }), ({ members: cells }, bits) => {
      const shift = BigInt(bits);
      const parents = sortedDistinct(cells.map((cell) => cell >> shift));
      const families = parents.map((parent) => cells.filter((cell) => cell >> shift === parent));

      let places = 0n;
      const further = families.flatMap(([first, ...rest], i) => {
        const own = rest.map((cell) => places + cell - first - 1n);
        places += ((parents[i] + 1n) << shift) - first - 1n;
        return own;
      });
      const firsts = packBits(
        families.map(([first]) => first),
        shift,
      );

      const coded = encodeChildren(cells, bits);
      expect(Buffer.from(coded)).toEqual(Buffer.concat([firsts, encodeSubset(further, places)]));
      expect(decodeChildren(coded, parents, bits)).toEqual(cells);
    }),
    { numRuns: 300 },
  );
});

test("names of every length decode to themselves", () => {
  const names = [0, 1, 127, 128, 16_383, 16_384, 65_535].map((length) =>
    Buffer.alloc(length, length),
  );
  expect(itemsOf(coding.decodeNames(coding.encodeNames(stringsOf(names)), 7))).toEqual(names);
});

test.each([0.0005, 0.01, 0.07, 0.124, 0.126, 0.3, 0.5, 0.8, 0.999])(
  "at density %d the coder is within 0.5%% of the entropy",
  (density) => {
    const random = seeded(density);
    const marks = new Uint8Array(Math.ceil(10_000 / Math.min(density, 1 - density)));
    const rarer = Math.min(density, 1 - density);
    const gap = () => 1 + Math.floor(Math.log(1 - random.next()) / Math.log(1 - rarer));
    let count = 0;
    marks.fill(Number(density > 0.5));
    for (let at = gap(); at < marks.length; at += gap(), count++) marks[at] ^= 1;

    const ideal = marks.length * binaryEntropy(count / marks.length);
    expect((8 * coding.encodeMarks(marks).length) / ideal).toBeLessThan(1.005);
  },
);

test("a list that claims too many cells is refused before it is decoded", () => {
  const claimsMillions = Uint8Array.of(0xff, 0xff, 0xff, 0x7f);
  const range = { first: 0n, size: 2n ** 28n };
  expect(() => decode(claimsMillions, range)).toThrow(
    expect.objectContaining({ code: "oversized" }),
  );
});

test("damaged input gives a MessageError or a well-formed list, never anything else", () => {
  const random = seeded("damage");
  const damage = (coded) => {
    const bytes = Buffer.concat([coded, random.bytes(random.below(2))]);
    bytes[random.below(bytes.length)] = random.below(256);
    return random.next() < 0.2 ? bytes.subarray(0, random.below(bytes.length)) : bytes;
  };
  const attempt = (read) => {
    try {
      return read();
    } catch (error) {
      expect(error).toBeInstanceOf(MessageError);
      return [];
    }
  };

  fc.assert(
    fc.property(subsets, ({ size, members }) => {
      const range = { first: 0n, size };
      const cells = attempt(() => decode(damage(encode(members, range)), range));
      expect(cells).toEqual(sortedDistinct(cells).filter((cell) => cell < size));

      const parents = sortedDistinct(members.map((cell) => cell >> 3n));
      const children = attempt(() =>
        decodeChildren(damage(encodeChildren(members, 3)), parents, 3),
      );
      expect(children).toEqual(
        sortedDistinct(children).filter((cell) => parents.includes(cell >> 3n)),
      );

      const names = coding.encodeNames(stringsOf(members.map(String)));
      const read = attempt(() => itemsOf(coding.decodeNames(damage(names), 1000)));
      expect(Buffer.concat(read).length).toBeLessThan(names.length + 1);
    }),
    { numRuns: 1000 },
  );
});
