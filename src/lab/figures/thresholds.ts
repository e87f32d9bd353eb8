// Figures 2 and 3 of the paper: false positives against the threshold.
import {
  type Experiment,
  type Scale,
  describeScale,
  experimentOf,
  fleetAt,
  measured,
  range,
} from "../experiment.js";
import { pointOf, short } from "../figure.js";

const THRESHOLD = { label: "threshold w" };
const THRESHOLDS = range(2, 10);

export function figure2(scale: Scale): Experiment {
  const setting = { ...fleetAt(scale), sizes: Array<number>(10).fill(10_000) };
  const plans = [8, 15].flatMap((bitsPerEvent) =>
    THRESHOLDS.map((threshold) => ({ scheme: "tfs" as const, threshold, bitsPerEvent })),
  );

  return experimentOf(
    [
      [setting, plans],
      [{ ...setting, zipf: 2 }, plans.slice(0, 1)],
    ],
    ([runs, [overlapping]]) => {
      const points = runs.map(({ options, worstFp }) =>
        pointOf(`m = ${options.bitsPerEvent ?? 0}n`, options.threshold, worstFp),
      );
      const { worstFp, stats } = measured(runs, { threshold: 2, bitsPerEvent: 8 });
      return {
        figures: [
          {
            name: "figure-2",
            title: "Figure 2. TFS with optimal Bloom filters fails at low thresholds",
            setting: `10 monitors with n = 10,000 events each, Zipf exponent 3; mean of ${scale.repetitions} runs with its 95% interval`,
            caption:
              "Half of an optimal filter is set, so chance alone gives a cell five of ten votes.",
            panels: [
              {
                title: "The worst monitor's false positives",
                x: THRESHOLD,
                y: { label: "false-positive rate" },
                points,
              },
            ],
          },
        ],
        claims: [
          {
            where: "Figure 2",
            what: "worst false-positive rate of TFS, m = 8n, w = 2",
            theirs: 0.86,
            ours: worstFp,
            comment:
              `With k = ${stats.hashes} and sets that shared nothing it would be ${short(stats.fpBound)}. It is lower the more ` +
              `the sets overlap: with an exponent of 2 we measure ${short(overlapping.worstFp.mean)}. So this figure's workload ` +
              "was probably not that of Figure 6.",
          },
        ],
      };
    },
  );
}

export function figure3(scale: Scale): Experiment {
  const plans = (["tfs", "otfs"] as const).flatMap((scheme) =>
    THRESHOLDS.map((threshold) => ({ scheme, threshold, bitsPerEvent: 30 })),
  );

  return experimentOf([[fleetAt(scale), plans]], ([runs]) => {
    const points = runs.map(({ options, averageFp }) =>
      pointOf(options.scheme === "tfs" ? "TFS" : "OTFS-I", options.threshold, averageFp),
    );
    const { averageFp, stats } = measured(runs, { scheme: "otfs", threshold: 3 });
    return {
      figures: [
        {
          name: "figure-3",
          title: "Figure 3. Tuning k for the threshold filter helps most at low thresholds",
          setting: `m = 30n*; 10 monitors, ${describeScale(scale)}`,
          caption:
            "The lower the threshold, the more monitors can give a cell its missing vote, and the fewer hashes OTFS-I takes.",
          panels: [
            {
              title: "False positives, averaged over the monitors",
              x: THRESHOLD,
              y: { label: "false-positive rate", isLog: true },
              points,
            },
          ],
        },
      ],
      claims: [
        {
          where: "Figure 3",
          what: "false-positive rate of OTFS-I, m = 30n*, w = 3",
          theirs: 0.18,
          ours: averageFp,
          comment:
            `The worst case of Equation 8 is ${short(stats.fpBound)}. The paper's number is close to that, ` +
            "which needs every event at w − 1 monitors and every set as large as the largest. On a Zipf workload most events need two chance votes.",
        },
      ],
    };
  });
}
