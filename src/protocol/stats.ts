// What a round cost. Every byte counted is a byte of a real message.
import { rawRoundBytes } from "./costs.js";
import { type SetSize, fleetOf, sum } from "./fleet.js";
import { type Plan, type Scheme, filterTrips } from "./plan.js";
import { shardsFor } from "./planner.js";
import type { Reply } from "./trips/trip.js";

/** One step of a round, over all shards and monitors. */
export interface StepStats {
  /** `census` covers opening, planning and closing. There is one `filter` for each trip. */
  step: "census" | "filter" | "names";
  /** How many cells or names the monitors sent. */
  sent: number;
  /** How many of those reached the threshold. */
  kept: number;
  bytesUp: number;
  bytesDown: number;
}

/** The size, cost and accuracy of a round. It is plain JSON. */
export interface RoundStats {
  readonly scheme: Scheme;
  readonly exact: boolean;
  /** How many monitors answered the census. */
  readonly monitors: number;
  readonly threshold: number;
  /** The sizes of all their sets together. */
  readonly sightings: number;
  /** How many times a filter went up and its reply came down. The names of exact mode come after. */
  readonly trips: number;
  readonly shards: number;
  /** All messages from the monitors, headers and census included. */
  readonly bytesUp: number;
  /** All messages to the monitors. */
  readonly bytesDown: number;
  /** What the `raw` scheme would take, in both directions. */
  readonly rawBytes: number;
  /** The filter's size in decimal, since it can pass 2^53. */
  readonly cells: string;
  readonly hashes: number;
  /** The worst-case chance of passing the filter wrongly. Exact mode then removes what did. */
  readonly fpBound: number;
  readonly steps: readonly StepStats[];
}

/** Running totals for a round. */
export class Traffic {
  readonly census = emptyStep("census");
  readonly trips: StepStats[] = [];

  ofTrip(trip: number): StepStats {
    return (this.trips[trip] ??= emptyStep("filter"));
  }

  addReplies(trip: number, replies: readonly Reply[]): void {
    this.ofTrip(trip).sent += sum(replies.map((reply) => reply.sent));
    this.ofTrip(trip).kept += sum(replies.map((reply) => reply.kept));
  }

  /** Adds what was counted elsewhere. */
  addTrip(trip: number, other: StepStats): void {
    for (const field of ["sent", "kept", "bytesUp", "bytesDown"] as const)
      this.ofTrip(trip)[field] += other[field];
  }

  summarize(plan: Plan, sizes: readonly SetSize[]): RoundStats {
    const filters = Array.from({ length: filterTrips(plan) }, (_, trip) => this.ofTrip(trip));
    const names: StepStats[] = plan.exact
      ? [{ ...this.ofTrip(filters.length), step: "names" }]
      : [];
    const fleet = fleetOf(sizes, plan.threshold);

    return withSteps([this.census, ...filters, ...names], {
      scheme: plan.scheme,
      exact: plan.exact,
      monitors: fleet.monitors,
      threshold: plan.threshold,
      sightings: fleet.sightings,
      trips: Math.max(1, filters.length),
      shards: plan.shards,
      rawBytes: rawRoundBytes(sizes, shardsFor(fleet, 0)),
      cells: plan.cells.toString(),
      hashes: plan.hashes,
      fpBound: plan.fpBound,
    });
  }
}

/** The statistics of a round whose shards were shared out. Each part has the same one census. */
export function joinStats(parts: readonly RoundStats[]): RoundStats {
  const steps = parts[0].steps.map((step, i) => {
    if (step.step === "census") return step;

    const total = (field: Exclude<keyof StepStats, "step">): number =>
      sum(parts.map((part) => part.steps[i][field]));
    return {
      step: step.step,
      sent: total("sent"),
      kept: total("kept"),
      bytesUp: total("bytesUp"),
      bytesDown: total("bytesDown"),
    };
  });
  return withSteps(steps, parts[0]);
}

function withSteps(
  steps: readonly StepStats[],
  rest: Omit<RoundStats, "steps" | "bytesUp" | "bytesDown">,
): RoundStats {
  const bytesUp = sum(steps.map((step) => step.bytesUp));
  const bytesDown = sum(steps.map((step) => step.bytesDown));
  const isRaw = rest.scheme === "raw";
  return {
    ...rest,
    rawBytes: isRaw ? bytesUp + bytesDown : rest.rawBytes,
    bytesUp,
    bytesDown,
    steps,
  };
}

function emptyStep(step: StepStats["step"]): StepStats {
  return { step, sent: 0, kept: 0, bytesUp: 0, bytesDown: 0 };
}
