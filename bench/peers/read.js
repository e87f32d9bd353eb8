// Reads a file and does nothing with it.
import { openSync, readSync } from "node:fs";

const file = openSync(process.argv[2], "r");
const buffer = Buffer.allocUnsafe(2 ** 19);
while (readSync(file, buffer) > 0);
