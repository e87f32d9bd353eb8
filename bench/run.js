// `npm run bench` prints every figure that the docs quote. `npm run bench -- speed` runs one part.
import { availableParallelism, cpus } from "node:os";
import { cluster } from "./cluster.js";
import { fleet } from "./fleet.js";
import { memory, rules, scaling } from "./monitor.js";
import { outbreaks } from "./outbreaks.js";
import { paper } from "./paper.js";
import { refusals } from "./refusals.js";
import { growth, speed, startup } from "./speed.js";
import { traceback } from "./traceback.js";
import { traffic } from "./traffic.js";

const PARTS = {
  traffic,
  speed,
  startup,
  growth,
  refusals,
  fleet,
  rules,
  memory,
  scaling,
  outbreaks,
  traceback,
  cluster,
  paper,
};

const asked = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (!asked.every((name) => Object.hasOwn(PARTS, name))) {
  console.error(`The parts are: ${Object.keys(PARTS).join(", ")}`);
  process.exit(2);
}

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0].model}`);
for (const name of asked) await PARTS[name]();
