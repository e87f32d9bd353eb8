// Predicts a plan's traffic from the sets' sizes and the share of widespread sightings.
import { LimitError, UsageError } from "../errors.js";
import { binaryEntropy } from "../filters/entropy.js";
import { fillAfter } from "../filters/sizing.js";
import { CONTROL_BYTES, rawRoundBytes } from "../protocol/costs.js";
import type { SetSize } from "../protocol/fleet.js";
import { FRAME_BYTES } from "../protocol/frames.js";
import type { PlanOptions } from "../protocol/plan-options.js";
import { type Plan, type Scheme, cellsAt, filterTrips, isDense } from "../protocol/plan.js";
import { planRound } from "../protocol/planner.js";
import { survivalAmong } from "./pass-rate.js";

/** About that of real blocklists (3%) and the paper's workload (20%), at a threshold of three. */
export const DEFAULT_SHARE = 0.1;

/** What a coded list takes besides its entropy, on average: its count and half of its last word. */
const CODER_BYTES = 4;

export interface Forecast {
  readonly scheme: Scheme;
  readonly trips: number;
  readonly cells: string;
  readonly hashes: number;
  readonly fpBound: number;
  /** Both directions, headers included: for a blind round, and with the names of exact mode. */
  readonly bytes: number;
  readonly exactBytes: number;
}

/** A forecast for each scheme and for one trip of the sieve, or the reason why it has no plan. */
export function forecastSchemes(
  sizes: readonly SetSize[],
  goal: PlanOptions,
  share: number,
): (Forecast | { scheme: Scheme; reason: string })[] {
  if (!(share >= 0 && share <= 1))
    throw new UsageError(`the share must lie from 0 to 1, not ${share}`);

  // Whatever is wrong for the default scheme is the user's mistake, and not one scheme's limit.
  const sieve = planRound(sizes, { ...goal, scheme: "sieve" });
  const variants: Partial<PlanOptions>[] = [
    { scheme: "raw", fp: undefined, bitsPerEvent: undefined, budget: undefined },
    ...(["tfs", "otfs", "ctfs"] as const).map((scheme) => ({ scheme })),
    ...(sieve.splits.length > 0 ? [{ trips: 1 }, {}] : [{}]),
  ];

  return variants.map(({ scheme = "sieve", ...rest }) => {
    try {
      return forecast(planRound(sizes, { ...goal, ...rest, scheme }), sizes, share);
    } catch (error) {
      if (error instanceof UsageError || error instanceof LimitError)
        return { scheme, reason: error.message };
      throw error;
    }
  });
}

export function forecast(plan: Plan, sizes: readonly SetSize[], share: number): Forecast {
  const { scheme, hashes, fpBound, shards, threshold } = plan;
  const described = {
    scheme,
    trips: Math.max(1, filterTrips(plan)),
    cells: String(plan.cells),
    hashes,
    fpBound,
  };
  if (scheme === "raw") {
    const bytes = rawRoundBytes(sizes, shards);
    return { ...described, bytes, exactBytes: bytes };
  }

  const counts = sizes.map((size) => size.events);
  const survivalAt = Array.from({ length: filterTrips(plan) }, (_, trip) => {
    return survivalAmong(counts, threshold, share, Number(cellsAt(plan, trip)), hashes);
  });

  let bytes = 0;
  let names = 0;
  for (const size of sizes) {
    const survivals = survivalAt.map((survival) => survival(size.events));
    const passed = survivals[survivals.length - 1] * size.events;
    const filters = isDense(scheme) ? denseBytes(plan) : sparseBytes(plan, size.events, survivals);
    bytes += CONTROL_BYTES + shards * FRAME_BYTES + filters;
    names += framing(passed, shards) + passed * (1 + 1 / 8 + size.bytes / Math.max(1, size.events));
  }
  return { ...described, bytes: Math.round(bytes), exactBytes: Math.round(bytes + names) };
}

function denseBytes({ cells, shards }: Plan): number {
  return 2 * (Math.ceil(Number(cells) / 8) + shards * FRAME_BYTES);
}

function sparseBytes(plan: Plan, events: number, survivals: readonly number[]): number {
  let bytes = 0;
  let parents = 0;
  survivals.forEach((survival, trip) => {
    const size = Number(cellsAt(plan, trip));
    const alive = trip === 0 ? 1 : survivals[trip - 1];
    const sent = alive * size * fillAfter(events, size);
    const kept = Math.min(sent, (sent * survival) / alive);

    // Children are a first one for each parent, and a subset of the places after those.
    const bits = plan.splits[trip - 1];
    const up =
      trip === 0
        ? subsetBits(sent, size)
        : parents * bits + subsetBits(sent - parents, parents * 2 ** (bits - 1));
    const down = subsetBits(kept, plan.scheme === "ctfs" ? size : sent);

    bytes +=
      (up + down) / 8 + (trip === 0 ? framing(Infinity, plan.shards) : framing(sent, plan.shards));
    parents = kept;
  });
  return bytes;
}

function subsetBits(count: number, size: number): number {
  return size > 0 ? size * binaryEntropy(count / size) : 0;
}

/** A trip's two messages, in each shard in which a monitor has any of so many items left. */
function framing(items: number, shards: number): number {
  return shards * -Math.expm1(-items / shards) * 2 * (FRAME_BYTES + CODER_BYTES);
}
