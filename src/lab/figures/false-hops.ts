// An experiment on traceback: how the number of false hops falls as digests get more bits per
// packet.
import { estimate } from "../estimate.js";
import type { Experiment, Scale } from "../experiment.js";
import { type Panel, pointOf } from "../figure.js";
import { type TraceScore, simulateTraces } from "../traces.js";

const BITS = [5, 6, 8, 10, 12, 16, 20, 24];
const NETWORKS = [100, 1000];
const TRACES_A_REPETITION = 50;

/** What one router costs, in the sightings by which other experiments are measured. */
const ROUTER_WORK = 10_000;

export function falseHops({ repetitions, seed }: Scale): Experiment {
  const traces = TRACES_A_REPETITION * repetitions;
  return {
    work: BITS.length * (NETWORKS[0] + NETWORKS[1]) * ROUTER_WORK,
    async run(onWork) {
      const panels: Panel[] = [];
      for (const routers of NETWORKS) {
        const points = [];
        for (const bitsPerPacket of BITS) {
          const scores = await simulateTraces({ routers, bitsPerPacket, traces, seed });
          if (scores.some(({ missed }) => missed > 0)) throw new Error("a trace missed a true hop");

          const mean = (field: keyof TraceScore) => estimate(scores.map((score) => score[field]));
          points.push(
            pointOf("measured", bitsPerPacket, mean("falseHops")),
            pointOf("from the stated probabilities", bitsPerPacket, mean("expectedFalseHops")),
          );
          onWork(routers * ROUTER_WORK);
        }
        panels.push({
          title: `${routers.toLocaleString("en")} routers`,
          x: { label: "bits a packet" },
          y: { label: "false hops in a trace", isLog: true },
          points,
        });
      }

      const figure = {
        name: "false-hops",
        title: "False hops in a traceback",
        setting: `Random networks with hubs, three links a router; mean of ${traces} traces with its 95% interval`,
        caption:
          "No true hop was missed. Each neighbour of the path is one more chance of a false hop, so a network with large hubs needs more bits.",
        panels,
      };
      return { figures: [figure], claims: [] };
    },
  };
}
