// Registers every command, in the groups that --help shows, and runs the program.
import { addExchange } from "./files/exchange.js";
import { addExplain } from "./files/explain.js";
import { addDetectWithRules } from "./files/rule-trial.js";
import { addBackup } from "./fleet/backup.js";
import { addBan } from "./fleet/ban.js";
import { addBans } from "./fleet/bans.js";
import { addCheckConfig } from "./fleet/check-config.js";
import { addCoordinator } from "./fleet/coordinator.js";
import { addDemo } from "./fleet/demo.js";
import { addEnroll } from "./fleet/enroll.js";
import { addExemptions } from "./fleet/exemptions.js";
import { addFindings } from "./fleet/findings.js";
import { addMonitor } from "./fleet/monitor.js";
import { addReload } from "./fleet/reload.js";
import { addRestore } from "./fleet/restore.js";
import { addRevoke } from "./fleet/revoke.js";
import { addRotateSecret } from "./fleet/rotate-secret.js";
import { addRound } from "./fleet/round.js";
import { addStatus } from "./fleet/status.js";
import { addUnban } from "./fleet/unban.js";
import { addWhy } from "./fleet/why.js";
import { addPlan } from "./lab/plan.js";
import { addReproduce } from "./lab/reproduce.js";
import { addSimulate } from "./lab/simulate.js";
import { runProgram } from "./program.js";
import { addTrace } from "./trace/trace.js";

const GROUPS = {
  "Once, on files:": [addDetectWithRules, addExplain, addExchange],
  "A live fleet:": [
    addDemo,
    addCoordinator,
    addMonitor,
    addEnroll,
    addRevoke,
    addRotateSecret,
    addRound,
    addFindings,
    addStatus,
    addCheckConfig,
    addReload,
    addBackup,
    addRestore,
  ],
  "Bans:": [addBans, addWhy, addBan, addUnban, addExemptions],
  "Traceback:": [addTrace],
  "Planning and research:": [addPlan, addSimulate, addReproduce],
};

runProgram(
  Object.entries(GROUPS).flatMap(([title, commands]) => [
    (program) => program.commandsGroup(title),
    ...commands,
  ]),
);
