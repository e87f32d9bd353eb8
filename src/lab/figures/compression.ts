// Experiments on Mitzenmacher's compressed Bloom filters, and on how close our coder comes to the
// entropy bound.
import { constants, deflateRawSync } from "node:zlib";
import { BloomFilter } from "../../filters/bloom.js";
import { CompressedBloomFilter } from "../../filters/compressed-bloom.js";
import { binaryEntropy } from "../../filters/entropy.js";
import { compressedBits, leastPassing } from "../../filters/sizing.js";
import { countSetBits } from "../../kernel/bitmap.js";
import { encodeMarks } from "../../kernel/coding.js";
import { packMarks } from "../../kernel/marks.js";
import { type Experiment, range } from "../experiment.js";
import type { Claim, Point } from "../figure.js";
import { Random } from "../random.js";

const EVENTS = 100_000;
const PROBES = 1_000_000;
const BITS_PER_EVENT = 8;
const IMAGE_HEADER_BYTES = 35;

const DENSITIES = [0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5];

/** The rate of false positives and the bits for each event of a filter that is filled and probed. */
export function measureFilter(
  filter: BloomFilter | CompressedBloomFilter,
  events: number,
  probes: number,
): { fp: number; bits: number } {
  for (let i = 0; i < events; i++) filter.add(`in ${i}`);
  const bits = (8 * (filter.serialize().length - IMAGE_HEADER_BYTES)) / events;

  let passed = 0;
  for (let i = 0; i < probes; i++) passed += Number(filter.has(`out ${i}`));
  return { fp: passed / probes, bits };
}

/** How many times the entropy each coder takes for a filter in which this share of cells is set. */
export function measureCoders(
  density: number,
  cells: number,
  seed: number,
): Record<"range" | "huffman" | "deflate", number> {
  const random = new Random(`density ${seed}`);
  const marks = new Uint8Array(cells).map(() => Number(random.next() < density));
  const bitmap = packMarks(marks);

  const ideal = (cells * binaryEntropy(countSetBits(bitmap) / cells)) / 8;
  return {
    range: encodeMarks(marks).length / ideal,
    huffman: deflateRawSync(bitmap, { strategy: constants.Z_HUFFMAN_ONLY }).length / ideal,
    deflate: deflateRawSync(bitmap, { level: 9 }).length / ideal,
  };
}

function claimsOf(cellsPerEvent: number, hashes: number, theirs: number): Claim[] {
  const { fp, bits } = measureFilter(
    new CompressedBloomFilter({ cells: cellsPerEvent * EVENTS, hashes }),
    EVENTS,
    PROBES,
  );
  const what = `a compressed filter with m = ${cellsPerEvent}n and k = ${hashes}`;
  const margin = 1.96 * Math.sqrt((fp * (1 - fp)) / PROBES);
  return [
    {
      where: "Theory",
      what: `size of ${what}`,
      theirs: 7.92,
      ours: { mean: bits, margin: undefined },
      unit: "bits an event",
      comment: "m × H(p) / n.",
    },
    {
      where: "Theory",
      what: `false-positive rate of ${what}`,
      theirs,
      ours: { mean: fp, margin },
      comment: "(1 − e^(−kn/m))^k.",
    },
  ];
}

export function compression(seed: number): Experiment {
  const STEP_WORK = 3 * PROBES;

  return {
    work: (10 + DENSITIES.length) * STEP_WORK,
    run(onRound) {
      const rates = range(1, 10).flatMap((hashes): Point[] => {
        const bits = BITS_PER_EVENT * EVENTS;
        const filters = {
          "plain filter": new BloomFilter({ cells: bits, hashes }),
          "compressed filter": compressedOf(bits, hashes),
        };
        onRound(STEP_WORK);
        return Object.entries(filters).map(([series, filter]) => ({
          series,
          x: hashes,
          y: measureFilter(filter, EVENTS, PROBES / 2).fp,
        }));
      });

      const sizes = DENSITIES.flatMap((x): Point[] => {
        const { range: ours, huffman, deflate } = measureCoders(x, 2 ** 23, seed);
        onRound(STEP_WORK);
        return Object.entries({
          "our range coder": ours,
          "Huffman (zlib)": huffman,
          "deflate (level 9)": deflate,
        }).map(([series, ratio]) => ({ series, x, y: 100 * (ratio - 1) }));
      });

      const figures = [
        {
          name: "compressed-filters",
          title: "The best k for a plain Bloom filter is the worst for a compressed one",
          setting: `${EVENTS.toLocaleString("en")} events, ${BITS_PER_EVENT} bits each on the wire; ${(PROBES / 2).toLocaleString("en")} probes`,
          caption:
            "At k = (m/n) ln 2, about 5.5, half of the cells are set, and nothing can be compressed. With fewer hashes a filter can be far larger for the same bits.",
          panels: [
            {
              title: "False positives at equal transmitted size",
              x: { label: "hashes k" },
              y: { label: "false-positive rate" },
              points: rates,
            },
          ],
        },
        {
          name: "coders",
          title: "Our range coder stays within a fraction of a percent of the entropy",
          setting: "Filters of 8,388,608 cells, set at random; zlib codes the bitmap's bytes",
          caption:
            "Huffman coding cannot spend less than a bit on a byte, so it fails on sparse filters.",
          panels: [
            {
              title: "Size above the entropy bound m × H(p)",
              x: { label: "share of cells that are set", isLog: true },
              y: { label: "excess, percent", isLog: true },
              points: sizes,
            },
          ],
        },
      ];
      return { figures, claims: [...claimsOf(14, 2, 0.0177), ...claimsOf(92, 1, 0.0108)] };
    },
  };
}

/** The largest filter with so many hashes that compresses to `bits`. Over half full, it compresses too. */
function compressedOf(bits: number, hashes: number): CompressedBloomFilter {
  const cells = leastPassing(
    1000 * bits,
    (size) => size >= bits && compressedBits({ cells: size, hashes }, EVENTS) >= bits,
  );
  return new CompressedBloomFilter({ cells: cells ?? bits, hashes });
}
