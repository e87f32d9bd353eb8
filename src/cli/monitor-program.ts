// The program with `monitor` alone. A monitor runs for good on every host, so it loads nothing else.
import { addMonitor } from "./fleet/monitor.js";
import { runProgram } from "./program.js";

runProgram([addMonitor]);
