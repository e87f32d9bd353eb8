#!/usr/bin/env node
// The `widespread` command. Start-up matters most to `detect` and memory to `monitor`, so each has a
// bundle of its own. All other commands are in a third.
import { requireFromPackage } from "../platform/package-files.js";

const command = process.argv[2];
// `detect --config` needs the daemons' code, which would slow the start of plain `detect`.
const hasConfig = process.argv.some((word) => word.split("=", 1)[0] === "--config");
const hasOwnBundle = command === "monitor" || (command === "detect" && !hasConfig);
requireFromPackage(hasOwnBundle ? `#${command}` : "#commands");
