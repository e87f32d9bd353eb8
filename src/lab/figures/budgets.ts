// Figures 4 and 5 of the paper: the first optimization, for a given size of filter.
import type { Scheme } from "../../protocol/plan.js";
import {
  type Experiment,
  MEGABITS,
  type Scale,
  describeScale,
  experimentOf,
  fleetAt,
  measured,
  range,
} from "../experiment.js";
import { type Claim, type Panel, pointOf, short } from "../figure.js";
import type { Measurement } from "../simulation.js";

const THRESHOLDS = [3, 8];
const SIZE = { label: "bits a filter, per event of the largest set" };
const RATE = { label: "average false-positive rate", isLog: true };
const NAMES: Partial<Record<Scheme, string>> = { tfs: "TFS", otfs: "OTFS-I", ctfs: "CTFS-I" };

const plansOf = (schemes: Scheme[]) =>
  schemes.flatMap((scheme) =>
    THRESHOLDS.flatMap((threshold) =>
      range(8, 15).map((bitsPerEvent) => ({ scheme, threshold, bitsPerEvent })),
    ),
  );

const at = (runs: Measurement[], threshold: number): Measurement[] =>
  runs.filter(({ options }) => options.threshold === threshold);

export function figure4(scale: Scale): Experiment {
  return experimentOf([[fleetAt(scale), plansOf(["tfs", "otfs", "ctfs"])]], ([runs]) => {
    const panels = THRESHOLDS.flatMap((threshold): Panel[] => {
      const own = at(runs, threshold);
      const rates = own.map(({ stats, options, averageFp }) =>
        pointOf(NAMES[stats.scheme] ?? "", options.bitsPerEvent ?? 0, averageFp),
      );
      const traffic = own.map(({ stats, options, bytes }) =>
        pointOf(NAMES[stats.scheme] ?? "", options.bitsPerEvent ?? 0, bytes, MEGABITS),
      );
      return [
        { title: `False positives at w = ${threshold}`, x: SIZE, y: RATE, points: rates },
        {
          title: `Traffic at w = ${threshold} (TFS and OTFS-I coincide)`,
          x: SIZE,
          y: { label: "megabits, both ways" },
          points: traffic,
        },
      ];
    });

    const claimAt = (bitsPerEvent: number, theirs: number): Claim => {
      const { averageFp, stats } = measured(runs, { scheme: "ctfs", threshold: 3, bitsPerEvent });
      const comment =
        `The paper does not say which sizes its range spans; we take 8 to 15 bits. The worst case here is ${short(stats.fpBound)}. ` +
        "Each bit halves the rate, so its two numbers are about six bits apart, and match ours at about 7 and 13 bits.";
      return {
        where: "Figure 4",
        what: `false-positive rate of CTFS-I, w = 3, z = ${bitsPerEvent}n*`,
        theirs,
        ours: averageFp,
        comment,
      };
    };

    return {
      figures: [
        {
          name: "figure-4",
          title: "Figure 4. For the same size of filter, compression both sends less and errs less",
          setting: `10 monitors, ${describeScale(scale)}`,
          caption:
            "A compressed filter reaches its limit only at the largest monitor, and its replies are nearly empty. Each further bit halves its false positives.",
          panels,
        },
      ],
      claims: [claimAt(8, 0.03), claimAt(15, 0.0004)],
    };
  });
}

export function figure5(scale: Scale): Experiment {
  const fleets = [
    [10, 0.0002],
    [20, 0.0008],
    [40, 0.0028],
  ];

  const stated = { scheme: "ctfs", threshold: 8, bitsPerEvent: 10 } as const;

  return experimentOf(
    [
      ...fleets.map(([monitors]) => [fleetAt(scale, monitors), plansOf(["ctfs"])] as const),
      ...fleets.map(([monitors]) => [{ ...fleetAt(scale, monitors), zipf: 2 }, [stated]] as const),
    ],
    (runs) => ({
      figures: [
        {
          name: "figure-5",
          title: "Figure 5. More monitors bring more false positives to CTFS-I",
          setting: describeScale(scale),
          caption: "Every further monitor can give a cell a chance vote.",
          panels: THRESHOLDS.map((threshold) => {
            const points = at(runs.slice(0, fleets.length).flat(), threshold).map(
              ({ stats, options, averageFp }) =>
                pointOf(`${stats.monitors} monitors`, options.bitsPerEvent ?? 0, averageFp),
            );
            return { title: `w = ${threshold}`, x: SIZE, y: RATE, points };
          }),
        },
      ],
      claims: fleets.map(([monitors, theirs], i) => ({
        where: "Figure 5",
        what: `false-positive rate of CTFS-I, w = 8, z = 10n*, a = ${monitors}`,
        theirs,
        ours: measured(runs[i], stated).averageFp,
        comment:
          "At w = 8 a false positive nearly always shares its cell with an event of many holders, so the rate follows the tail of " +
          `the distribution, which the paper does not give. With an exponent of 2 we measure ${short(runs[fleets.length + i][0].averageFp.mean)}.`,
      })),
    }),
  );
}
