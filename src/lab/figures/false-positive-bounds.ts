// Figure 6 of the paper: the second optimization, for a given false-positive bound.
import type { Scheme } from "../../protocol/plan.js";
import {
  type Experiment,
  MEGABITS,
  PAPER_LARGEST,
  type Scale,
  describeScale,
  experimentOf,
  fleetAt,
  range,
} from "../experiment.js";
import { type Claim, type Panel, pointOf } from "../figure.js";

const THRESHOLDS = [3, 8];
const BOUNDS = range(1, 10).map((step) => step / 200);
const BOUND = { label: "false-positive bound" };
const NAMES: Partial<Record<Scheme, string>> = {
  otfs: "OTFS-II",
  ctfs: "CTFS-II",
  sieve: "sieve (ours)",
};

export function figure6(scale: Scale): Experiment {
  const schemes = ["otfs", "ctfs", "sieve"] as const;
  const plans = schemes.flatMap((scheme) =>
    THRESHOLDS.flatMap((threshold) => BOUNDS.map((fp) => ({ scheme, threshold, fp }))),
  );

  // The paper states its traffic in megabits, so those two are measured at its own size.
  const fullSize = fleetAt({
    ...scale,
    largest: PAPER_LARGEST,
    repetitions: Math.min(3, scale.repetitions),
  });
  const stated = schemes.slice(0, 2).map((scheme) => ({ scheme, threshold: 3, fp: 0.03 }));

  return experimentOf(
    [
      [fleetAt(scale), plans],
      [fullSize, stated],
    ],
    ([runs, [otfs, ctfs]]) => {
      const panels = THRESHOLDS.flatMap((threshold): Panel[] => {
        const own = runs.filter(({ options }) => options.threshold === threshold);
        const traffic = own.map(({ stats, options, bytes }) =>
          pointOf(NAMES[stats.scheme] ?? "", options.fp ?? 0, bytes, MEGABITS),
        );
        const rates = own.map(({ stats, options, averageFp }) =>
          pointOf(NAMES[stats.scheme] ?? "", options.fp ?? 0, averageFp),
        );
        const limit = BOUNDS.map((fp) => ({ series: "the bound", x: fp, y: fp }));
        return [
          {
            title: `Traffic at w = ${threshold}`,
            x: BOUND,
            y: { label: "megabits, both ways", isLog: true },
            points: traffic,
          },
          {
            title: `False positives at w = ${threshold}`,
            x: BOUND,
            y: { label: "average false-positive rate", isLog: true },
            points: [...rates, ...limit],
          },
        ];
      });

      const claimOf = ({ bytes, stats }: typeof otfs, theirs: number, comment: string): Claim => {
        const ours = {
          mean: bytes.mean * MEGABITS,
          margin: bytes.margin && bytes.margin * MEGABITS,
        };
        return {
          where: "Figure 6",
          what: `traffic of ${NAMES[stats.scheme] ?? ""}, w = 3, bound 0.03, n* = 500,000`,
          theirs,
          ours,
          unit: "Mb",
          comment,
        };
      };

      return {
        figures: [
          {
            name: "figure-6",
            title:
              "Figure 6. For the same bound, compression cuts the traffic by an order of magnitude",
            setting: `10 monitors, ${describeScale(scale)}`,
            caption:
              "All keep the bound with room to spare, since it is set for events at w − 1 monitors. The sieve is not in the paper.",
            panels,
          },
        ],
        claims: [
          claimOf(
            otfs,
            583,
            "This is 2am, whatever the workload. We solve for m after rounding k, and count headers.",
          ),
          claimOf(
            ctfs,
            38,
            "The exponent of 3 was chosen for this number, so it is no independent check.",
          ),
        ],
      };
    },
  );
}
