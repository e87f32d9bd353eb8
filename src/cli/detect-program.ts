// The program with `detect` alone, which starts sooner than the one with all commands.
import { addDetect } from "./files/detect.js";
import { runProgram } from "./program.js";

runProgram([addDetect]);
