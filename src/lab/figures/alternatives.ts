// Experiments that compare the sieve's traffic with the paper's schemes and with the baselines.
import { runRoundInThread } from "../../detect/round-task.js";
import { countOf } from "../../kernel/strings.js";
import { sum } from "../../protocol/fleet.js";
import type { PlanOptions } from "../../protocol/plan-options.js";
import { planRound } from "../../protocol/planner.js";
import { brotliBytes, countingBloomBytes, golombBytes, runHypercube } from "../baselines.js";
import type { DataSet } from "../data-sets.js";
import { type Experiment, MEGABITS, type Scale, fleetAt } from "../experiment.js";
import type { Panel, Point } from "../figure.js";
import { forecast } from "../forecast.js";
import { type Workload, countWidespread, makeWorkload, spreadSizes } from "../workload.js";

const FP = 0.001;
const THRESHOLD = 3;

/** Past this, uncompressed filters are not really sent. Their size follows from their shape. */
const SENT_BYTES_MAX = 2 ** 28;

function bytesOf({ sets, keys }: Workload, options: PlanOptions): number {
  const sizes = sets.map((set) => ({ events: countOf(set), bytes: set.bytes.length }));
  const planned = forecast(planRound(sizes, options), sizes, 0).bytes;
  if (planned > SENT_BYTES_MAX && options.scheme === "otfs") return planned;

  const { stats } = runRoundInThread({ ...keys, sets, options, definition: "compared" });
  return stats.bytesUp + stats.bytesDown;
}

const sightingsIn = ({ sets }: Workload): number => sum(sets.map(countOf));

function barsOf(title: string, workload: Workload): Panel {
  const ours = (options: Partial<PlanOptions>): number =>
    bytesOf(workload, { threshold: THRESHOLD, fp: FP, ...options });
  const [exact, other, papers, sieve] = [
    "exact alternatives",
    "alternatives with the bound",
    "the paper's schemes",
    "the sieve",
  ];
  const bars: [string, string, number][] = [
    [exact, "raw events", ours({ scheme: "raw" })],
    [exact, "sorted lists, brotli", brotliBytes(workload.sets)],
    [other, "counting Bloom filters", countingBloomBytes(workload.sets, THRESHOLD, FP)],
    [other, "Golomb-coded hashes", golombBytes(workload.sets, THRESHOLD, FP)],
    [papers, "OTFS-II", ours({ scheme: "otfs" })],
    [papers, "CTFS-II", ours({ scheme: "ctfs" })],
    [sieve, "sieve, one trip", ours({ trips: 1 })],
    [sieve, "sieve", ours({})],
    [sieve, "sieve, exact", ours({ exact: true })],
  ];

  const sightings = sightingsIn(workload);
  return {
    title: `${title}: ${workload.sets.length} monitors, ${sightings.toLocaleString("en")} sightings`,
    x: { label: "method" },
    y: { label: "bits a sighting, both ways", isLog: true },
    points: bars.map(([series, x, bytes]) => ({ series, x, y: (8 * bytes) / sightings })),
  };
}

export function alternatives(scale: Scale, dataSets: readonly DataSet[]): Experiment {
  const { sizes, zipf, seed } = fleetAt(scale);
  const WEIGHT = 12;

  return {
    work: WEIGHT * (sum(sizes) + sum(dataSets.map(sightingsIn))),
    run(onRound) {
      const all = [{ title: "Zipf", ...makeWorkload(sizes, zipf, seed) }, ...dataSets];
      const panels = all.map((data) => {
        const panel = barsOf(data.title, data);
        onRound(WEIGHT * sightingsIn(data));
        return panel;
      });

      const figure = {
        name: "alternatives",
        title: "The sieve beside the other ways to find what three or more monitors hold",
        setting: `w = ${THRESHOLD}, false-positive bound ${FP}; raw, the paper's schemes and the sieve count their headers, the others do not`,
        caption:
          "The sieve wins when sets are large and most events are rare. It loses to compressed lists where sets are tiny, " +
          "since every monitor pays for a dozen headers, and exact mode loses to them where many sightings are widespread, as at the honeypots. " +
          "The counting filters' size, and that of OTFS-II where it passes 256 MiB, follow from their shapes; all else was really coded.",
        panels,
      };
      return { figures: [figure], claims: [] };
    },
  };
}

export function whereItLoses({ largest, seed }: Scale): Experiment {
  const exponents = [6, 4, 3, 2.5, 2, 1.5, 1, 0];
  const setSizes = [3, 10, 30, 100, 300, 1000, 10_000];
  const sizes = Array<number>(10).fill(largest / 2);

  const pointsAt = (x: number, workload: Workload): Point[] => {
    const ours = (options: Partial<PlanOptions>): number =>
      bytesOf(workload, { threshold: THRESHOLD, fp: FP, ...options });
    const costs = {
      sieve: ours({}),
      "sieve, exact": ours({ exact: true }),
      "sorted lists, brotli": brotliBytes(workload.sets),
      "Golomb-coded hashes": golombBytes(workload.sets, THRESHOLD, FP),
    };
    return Object.entries(costs).map(([series, bytes]) => ({
      series,
      x,
      y: (8 * bytes) / sightingsIn(workload),
    }));
  };

  return {
    work: 6 * exponents.length * sum(sizes),
    run(onRound) {
      const byShare = exponents.flatMap((zipf) => {
        const workload = makeWorkload(sizes, zipf, seed);
        const widespread = sum(workload.sets.map((set) => countWidespread(set, THRESHOLD)));
        onRound(6 * sum(sizes));
        return pointsAt(Math.round((100 * widespread) / sum(sizes)), workload);
      });
      const bySize = setSizes.flatMap((size) =>
        pointsAt(size, makeWorkload(Array<number>(10).fill(size), 3, seed)),
      );

      const label = "bits a sighting, both ways";
      const figure = {
        name: "where-it-loses",
        title:
          "Where the sieve does not win: when most sightings are widespread, and when sets are tiny",
        setting: `10 monitors of one size, 64-bit identifiers, w = ${THRESHOLD}, bound ${FP}; only the sieve counts headers`,
        caption:
          "Exact mode names every widespread sighting, on top of the filter. Below a few hundred events a monitor, headers outweigh the filter.",
        panels: [
          {
            title: `By share, with ${sizes[0].toLocaleString("en")} events a monitor`,
            x: { label: "widespread sightings, percent" },
            y: { label },
            points: byShare,
          },
          {
            title: "By size, with a Zipf exponent of 3",
            x: { label: "events a monitor", isLog: true },
            y: { label, isLog: true },
            points: bySize,
          },
        ],
      };
      return { figures: [figure], claims: [] };
    },
  };
}

export function peerToPeer({ largest, seed }: Scale): Experiment {
  const fleets = [2, 4, 8, 16, 32].map((monitors) => spreadSizes(monitors, largest / 5, largest));

  return {
    work: 3 * sum(fleets.flat()),
    run(onRound) {
      const rows = fleets.map((sizes) => {
        const workload = makeWorkload(sizes, 3, seed);
        const options = { threshold: sizes.length, fp: FP };
        const { stats } = runRoundInThread({
          ...workload.keys,
          sets: workload.sets,
          options,
          definition: "compared",
        });
        onRound(3 * sum(sizes));
        return {
          x: sizes.length,
          sieve: stats,
          ctfs: bytesOf(workload, { ...options, scheme: "ctfs" }),
          cube: runHypercube(workload.sets, FP),
        };
      });

      const trips = (count: number): string => `${count} trip${count === 1 ? "" : "s"}`;
      const panelOf = (title: string, part: "bytes" | "bytesAtPeer"): Panel => ({
        title,
        x: { label: "monitors, which is also the threshold", isLog: true },
        y: { label: "megabits", isLog: true },
        points: rows.flatMap(({ x, sieve, ctfs, cube }) => [
          {
            series: "sieve",
            x,
            y: MEGABITS * (sieve.bytesUp + sieve.bytesDown),
            note: part === "bytes" ? trips(sieve.trips) : undefined,
          },
          { series: "CTFS-II (one trip)", x, y: MEGABITS * ctfs },
          {
            series: "Bloom filters ANDed along a hypercube",
            x,
            y: MEGABITS * cube[part],
            note: part === "bytes" ? trips(cube.trips) : undefined,
          },
        ]),
      });

      const figure = {
        name: "peer-to-peer",
        title: "Events that every monitor holds: a coordinator against peers on a hypercube",
        setting: `w = a, bound ${FP}, ${(largest / 5).toLocaleString("en")} to ${largest.toLocaleString("en")} events a monitor, Zipf exponent 3`,
        caption:
          "Peers send far more in all, in log₂ a trips, but share it evenly. A coordinator carries everything, so against one-trip CTFS-II the peers' busiest node wins in a large fleet.",
        panels: [
          panelOf("All traffic", "bytes"),
          panelOf("At the busiest node: the coordinator, or any peer", "bytesAtPeer"),
        ],
      };
      return { figures: [figure], claims: [] };
    },
  };
}
