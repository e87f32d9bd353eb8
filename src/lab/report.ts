// All figures and claims as one HTML page that needs no other file.
import { escapeMarkup } from "../events/escapes.js";
import { type Scale, describeScale } from "./experiment.js";
import { type Claim, type Figure, short } from "./figure.js";

const STYLE = `
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem; font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff }
table { border-collapse: collapse; font-size: 0.9rem }
th, td { padding: 0.4rem 0.6rem; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
figure { margin: 2.5rem 0 }
figure > svg { max-width: 100%; height: auto }
figcaption { color: #444 }`;

export function renderReport(
  drawn: readonly { figure: Figure; svg: string }[],
  claims: readonly Claim[],
  scale: Scale,
  dataSets: readonly string[],
): string {
  const data =
    dataSets.length > 0
      ? `The real data sets are: ${dataSets.join(", ")}.`
      : "The real data sets were not found, so their panels are left out; <code>--data</code> names their folder.";

  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Threshold-based widespread event detection, reproduced</title>
<style>${STYLE}</style>
<h1>Threshold-based widespread event detection, reproduced</h1>
<p>The experiments of You Zhou, Yian Zhou and Shigang Chen, “Threshold-Based Widespread Event Detection”, run
through the real protocol of <code>widespread</code> with seed ${scale.seed}. Traffic is real bytes, headers
included. No round missed a widespread event.</p>
<p>The workload: ${describeScale(scale)}. Sizes are at even steps, where the paper draws them at random. The
paper gives no exponent; 3 reproduces its 38 Mb, and is used throughout. Axes follow the paper's text, with 8 to 15
bits an event where it is silent. ${data}</p>
<h2>The stated numbers, beside ours</h2>
<table>
<tr><th>Where<th>What<th class="number">Stated<th class="number">Ours<th>Why they differ, or agree
${claims.map(rowOf).join("\n")}
</table>
<h2>Figures</h2>
${drawn.map(({ figure, svg }) => `<figure id="${figure.name}">${svg}<figcaption>${escapeMarkup(figure.caption)}</figcaption></figure>`).join("\n")}
</html>
`;
}

export function describeOurs({ ours: { mean, margin }, unit }: Claim): string {
  const interval =
    margin && margin > mean / 2000 ? ` ± ${short(Number(margin.toPrecision(1)))}` : "";
  return `${short(mean)}${interval}${unit ? ` ${unit}` : ""}`;
}

function rowOf(claim: Claim): string {
  const { where, what, theirs, unit, comment } = claim;
  const numbers = [`${theirs}${unit ? ` ${unit}` : ""}`, describeOurs(claim)].map(
    (text) => `<td class="number">${text}`,
  );
  return `<tr><td>${where}<td>${escapeMarkup(what)}${numbers.join("")}<td>${escapeMarkup(comment)}`;
}
