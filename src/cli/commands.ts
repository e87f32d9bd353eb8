// The program with all its commands.
import { addCheckConfig } from "./check-config.js";
import { addCoordinator } from "./coordinator.js";
import { addCredentials } from "./credentials.js";
import { addDemo } from "./demo.js";
import { addDetect } from "./detect.js";
import { addExchange } from "./exchange.js";
import { addExplain } from "./explain.js";
import { addFindings } from "./findings.js";
import { addMonitor } from "./monitor.js";
import { addPlan } from "./plan.js";
import { runProgram } from "./program.js";
import { addReproduce } from "./reproduce.js";
import { addRound } from "./round.js";
import { addSimulate } from "./simulate.js";
import { addStatus } from "./status.js";
import { addTrace } from "./trace.js";
import { addUnban } from "./unban.js";

const GROUPS = {
  "Once, on files:": [addDetect, addExplain, addExchange],
  "A live fleet:": [
    addDemo,
    addCoordinator,
    addMonitor,
    addCredentials,
    addRound,
    addFindings,
    addUnban,
    addStatus,
    addCheckConfig,
  ],
  "Traceback:": [addTrace],
  "Planning and research:": [addPlan, addSimulate, addReproduce],
};

runProgram(
  Object.entries(GROUPS).flatMap(([title, commands]) => [
    (program) => program.commandsGroup(title),
    ...commands,
  ]),
);
