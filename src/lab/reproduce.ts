// Runs every experiment, and returns the figures and the report as files to write.
import type { OnProgress } from "../detect/work-cursor.js";
import { sum } from "../protocol/fleet.js";
import type { DataSet } from "./data-sets.js";
import { drawFigure } from "./drawing.js";
import { PAPER_LARGEST, type Scale } from "./experiment.js";
import { type Claim, type Figure, figureCsv } from "./figure.js";
import { alternatives, peerToPeer, whereItLoses } from "./figures/alternatives.js";
import { figure4, figure5 } from "./figures/budgets.js";
import { compression } from "./figures/compression.js";
import { falseHops } from "./figures/false-hops.js";
import { figure6 } from "./figures/false-positive-bounds.js";
import { figure2, figure3 } from "./figures/thresholds.js";
import { renderReport } from "./report.js";

export const QUICK_SCALE = { largest: 50_000, repetitions: 10 };
export const FULL_SCALE = { largest: PAPER_LARGEST, repetitions: 100 };

/** `save` gets each file as soon as it is made, so a long run that is stopped has left its figures. */
export async function reproduce(
  scale: Scale,
  dataSets: readonly DataSet[],
  save: (name: string, content: string) => void,
  onProgress?: OnProgress,
): Promise<Claim[]> {
  const experiments = [
    ...[figure2, figure3, figure4, figure5, figure6].map((figure) => figure(scale)),
    alternatives(scale, dataSets),
    whereItLoses(scale),
    peerToPeer(scale),
    compression(scale.seed),
    falseHops(scale),
  ];

  const total = sum(experiments.map((experiment) => experiment.work));
  let done = 0;
  const drawn: { figure: Figure; svg: string }[] = [];
  const claims: Claim[] = [];

  for (const experiment of experiments) {
    const findings = await experiment.run((work) => onProgress?.((done += work), total));
    claims.push(...findings.claims);
    for (const figure of findings.figures) {
      const svg = await drawFigure(figure);
      save(`${figure.name}.svg`, svg);
      save(`${figure.name}.csv`, figureCsv(figure));
      drawn.push({ figure, svg });
    }
  }

  save(
    "report.html",
    renderReport(
      drawn,
      claims,
      scale,
      dataSets.map((data) => data.title),
    ),
  );
  return claims;
}
