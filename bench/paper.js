// The paper's numbers beside ours. It also redraws the plots, of which docs/figures has copies.
import { readFileSync } from "node:fs";
import { runOnce, widespread } from "./measure.js";
import { scratchFile, sharedPath } from "./workloads.js";

export function paper() {
  const [folder, output] = [scratchFile("figures"), scratchFile("claims.txt")];
  runOnce(widespread(["reproduce", "--data", sharedPath("data"), "--out", folder], output));
  console.log(
    `\nThe paper, reproduced; the plots are in ${folder}\n\n${readFileSync(output, "utf8")}`,
  );
}
