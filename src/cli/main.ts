#!/usr/bin/env node
// The `widespread` command. Start-up matters most to `detect`, so the others are in a second bundle.
import { requireFromPackage } from "../platform/package-files.js";
import { addDetect } from "./files/detect.js";
import { runProgram } from "./program.js";

if (process.argv[2] === "detect") runProgram([addDetect]);
else requireFromPackage("#commands");
