// The program with all its commands.
import { addDetect } from "./detect.js";
import { addExchange } from "./exchange.js";
import { addExplain } from "./explain.js";
import { addPlan } from "./plan.js";
import { runProgram } from "./program.js";
import { addReproduce } from "./reproduce.js";
import { addSimulate } from "./simulate.js";

runProgram([addDetect, addExplain, addExchange, addPlan, addSimulate, addReproduce]);
