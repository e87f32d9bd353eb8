import { chromium } from "playwright-core";
import { onTestFinished } from "vitest";
import { needProgram, run } from "./cli.js";

const FLAGS = [
  "--disable-gpu",
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

/** A page in a browser that can reach nothing but loopback. */
export async function openPage(context) {
  needProgram(context, "chromium");
  const browser = await chromium.launch({
    executablePath: run("sh", ["-c", "command -v chromium"]).lines[0],
    args: FLAGS,
  });
  onTestFinished(() => browser.close());
  return browser.newPage();
}
