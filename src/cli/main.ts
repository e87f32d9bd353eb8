#!/usr/bin/env node
// The `widespread` command. Start-up matters most to `detect` and memory to `monitor`, so each has a
// bundle of its own. All other commands are in a third.
import { requireFromPackage } from "../platform/package-files.js";

const command = process.argv[2];
requireFromPackage(command === "detect" || command === "monitor" ? `#${command}` : "#commands");
