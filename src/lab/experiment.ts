// Defines an experiment, which runs simulations at a chosen scale and makes figures of the results.
import type { PlanOptions } from "../protocol/plan-options.js";
import { sum } from "../protocol/fleet.js";
import type { Findings } from "./figure.js";
import { type Measurement, type OnRound, type Setting, simulate } from "./simulation.js";
import { DEFAULT_ZIPF, spreadSizes } from "./workload.js";

/** How large the experiments are. */
export interface Scale {
  /** The paper's n*. */
  readonly largest: number;
  readonly repetitions: number;
  readonly seed: number;
}

export const PAPER_LARGEST = 500_000;

/** Megabits in a byte. */
export const MEGABITS = 8 / 1e6;

/** An experiment says how much work it is, in sightings, before it does any. */
export interface Experiment {
  readonly work: number;
  run(onRound: OnRound): Findings | Promise<Findings>;
}

/** The paper's fleet: sets from a fifth of the largest up to it. */
export function fleetAt({ largest, repetitions, seed }: Scale, monitors = 10): Setting {
  return {
    sizes: spreadSizes(monitors, largest / 5, largest),
    zipf: DEFAULT_ZIPF,
    repetitions,
    seed,
  };
}

export function describeScale({ largest, repetitions }: Scale): string {
  const sizes = [largest / 5, largest].map((size) => size.toLocaleString("en")).join(" to ");
  return `${sizes} events a monitor, Zipf exponent ${DEFAULT_ZIPF}; mean of ${repetitions} runs with its 95% interval`;
}

/** Runs some plans on each of some settings, and makes figures of the measurements. */
export function experimentOf(
  runs: readonly (readonly [Setting, readonly PlanOptions[]])[],
  present: (measurements: Measurement[][]) => Findings,
): Experiment {
  return {
    work: sum(
      runs.map(([{ sizes, repetitions }, plans]) => sum(sizes) * repetitions * plans.length),
    ),
    run(onRound) {
      const measurements = runs.map(([setting, plans]) => simulate(setting, plans, onRound));
      if (measurements.flat().some(({ misses }) => misses > 0))
        throw new Error("a round missed a widespread event");
      return present(measurements);
    },
  };
}

export function range(first: number, last: number): number[] {
  return Array.from({ length: last - first + 1 }, (_, i) => first + i);
}

/** The measurement of the plan that has these options. */
export function measured(all: readonly Measurement[], wanted: Partial<PlanOptions>): Measurement {
  const keys = Object.keys(wanted) as (keyof PlanOptions)[];
  const found = all.find(({ options }) => keys.every((key) => options[key] === wanted[key]));
  if (!found) throw new Error(`no run has ${JSON.stringify(wanted)}`);
  return found;
}
