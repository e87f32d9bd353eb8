// Runs the real protocol on generated workloads, and measures its traffic, misses and false
// positives against the known answer.
import { runRoundInThread } from "../detect/round-task.js";
import { countOf } from "../kernel/strings.js";
import { sum } from "../protocol/fleet.js";
import type { PlanOptions } from "../protocol/plan-options.js";
import type { RoundStats } from "../protocol/stats.js";
import { type Estimate, estimate } from "./estimate.js";
import { type Workload, countWidespread, makeWorkload } from "./workload.js";

/** The workloads of an experiment: one for each repetition. */
export interface Setting {
  readonly sizes: readonly number[];
  readonly zipf: number;
  readonly repetitions: number;
  readonly seed: number;
}

/** What one plan did over all repetitions. */
export interface Measurement {
  readonly options: PlanOptions;
  /** Those of the first repetition, whose plan all share. */
  readonly stats: RoundStats;
  /** How many widespread events their holders did not learn, in all. */
  readonly misses: number;
  /** Over the monitors, the average and the worst share of other events that were reported. */
  readonly averageFp: Estimate;
  readonly worstFp: Estimate;
  /** Both directions, headers included. */
  readonly bytes: Estimate;
  /** The share of the sightings that are widespread. */
  readonly share: number;
}

/** Called after each round with the number of sightings that it had. */
export type OnRound = (sightings: number) => void;

/** Runs every plan on the same workloads. */
export function simulate(
  setting: Setting,
  plans: readonly PlanOptions[],
  onRound?: OnRound,
): Measurement[] {
  const { sizes, zipf, repetitions, seed } = setting;
  const trials = Array.from({ length: repetitions }, (_, repetition) => {
    const workload = makeWorkload(sizes, zipf, seed + repetition);
    return plans.map((options) => {
      const trial = runTrial(workload, options);
      onRound?.(trial.stats.sightings);
      return trial;
    });
  });

  return plans.map((options, index) => {
    const own = trials.map((repetition) => repetition[index]);
    return {
      options,
      stats: own[0].stats,
      misses: sum(own.map((trial) => trial.misses)),
      averageFp: estimate(own.map(({ rates }) => sum(rates) / Math.max(1, rates.length))),
      worstFp: estimate(
        own.map(({ rates }) => rates.reduce((worst, rate) => Math.max(worst, rate), 0)),
      ),
      bytes: estimate(own.map(({ stats }) => stats.bytesUp + stats.bytesDown)),
      share: estimate(own.map((trial) => trial.share)).mean,
    };
  });
}

interface Trial {
  readonly stats: RoundStats;
  readonly misses: number;
  /** The false-positive rate of each monitor that has any event which is not widespread. */
  readonly rates: number[];
  readonly share: number;
}

function runTrial({ sets, keys }: Workload, options: PlanOptions): Trial {
  const { stats, monitors } = runRoundInThread({ ...keys, sets, options, definition: "simulated" });
  const { threshold } = options;

  const counts = sets.map((set, slot) => {
    const passed = monitors[slot].passed();
    const due = countWidespread(set, threshold);
    const found = sum(passed.map((events) => countWidespread(events, threshold)));
    return { due, found, others: countOf(set) - due, wrong: sum(passed.map(countOf)) - found };
  });

  return {
    stats,
    misses: sum(counts.map(({ due, found }) => due - found)),
    rates: counts.filter(({ others }) => others > 0).map(({ wrong, others }) => wrong / others),
    share: sum(counts.map(({ due }) => due)) / Math.max(1, stats.sightings),
  };
}
