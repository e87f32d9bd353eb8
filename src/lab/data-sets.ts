// Loads the real data sets that some figures use. They belong to others, and are not shipped in the
// package.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { findSources } from "../detect/find-sources.js";
import { chooseKeys } from "../detect/local-round.js";
import { readSources } from "../detect/read-sources.js";
import type { InputOptions } from "../detect/read-task.js";
import { WorkerPool } from "../detect/worker-pool.js";
import type { Workload } from "./workload.js";

export interface DataSet extends Workload {
  readonly title: string;
}

const KNOWN: [title: string, path: string, options: InputOptions][] = [
  ["FireHOL blocklists", "blocklists", {}],
  ["marx honeypots", "logs/honeypot_marx_9sensors_2013-03_05.csv.gz", { monitorBy: "host" }],
  ["Bing searches", "logs/queries_bing_by_country.tsv", { monitorBy: "Country", key: ["Query"] }],
];

/** Those of the data sets that are in a folder. */
export async function readDataSets(folder: string, seed: number): Promise<DataSet[]> {
  const keys = chooseKeys(seed);
  const found: DataSet[] = [];
  for (const [title, path, options] of KNOWN) {
    if (!existsSync(join(folder, path))) continue;

    const sources = findSources([join(folder, path)]).monitors;
    found.push({
      title,
      keys,
      sets: (await readSources(new WorkerPool(1), { sources, options, key: keys.key })).sets,
    });
  }
  return found;
}
