// A whole fleet in this process, over TLS on loopback, following logs that it writes itself.
import { appendFileSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { readAddress } from "../../coordinator/address-file.js";
import { Coordinator } from "../../coordinator/coordinator.js";
import type { StoredRound } from "../../coordinator/store/store.js";
import type { Log } from "../../link/log.js";
import { Agent } from "../../monitor/agent.js";
import { fileSource } from "../../monitor/sources/files.js";
import { HOSTS, RULES, linesAt } from "./story.js";

/** After this the story stands still, so that a forgotten demo does not fill the disk. */
const STORY_SECONDS = 3600;

export interface Audience {
  readonly log: Log;
  /** The link signs in by itself. */
  started(link: string, folder: string): void;
  round(round: StoredRound): void;
  readonly stopped: Promise<void>;
}

export async function runDemo(audience: Audience): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), "widespread-demo-"));
  const logOf = (host: string): string => join(folder, `generated-${host}.log`);
  let second = 0;
  const writeLogs = (): void => {
    if (second < STORY_SECONDS)
      for (const host of HOSTS) appendFileSync(logOf(host), linesAt(second, host));
    second++;
  };
  const timer = setInterval(writeLogs, 1000);

  const agents: Agent[] = [];
  let coordinator: Coordinator | undefined;
  try {
    writeLogs();
    const config = join(folder, "rules.yaml");
    writeFileSync(config, RULES);
    const { log } = audience;
    const anyPort = { host: "127.0.0.1", port: 0 };
    coordinator = await Coordinator.start({
      data: folder,
      config,
      log,
      overrides: { listen: anyPort, http: anyPort },
    });
    coordinator.rulebook.on("round", (round) => audience.round(round));

    for (const host of HOSTS) {
      const sources = [fileSource({ path: logOf(host), options: {} })];
      agents.push(
        new Agent({
          token: await coordinator.enroll(host, false),
          sources,
          log,
          report: () => undefined,
        }),
      );
    }
    const key = await coordinator.roster.admit("reader", "demo");
    audience.started(`${readAddress(folder)?.url}/#key=${key}`, folder);
    await Promise.race([audience.stopped, ...agents.map(({ ended }) => ended)]);
  } finally {
    clearInterval(timer);
    for (const agent of agents) agent.stop();
    await Promise.allSettled([coordinator?.stop(), ...agents.map(({ ended }) => ended)]);
    rmSync(folder, { recursive: true, force: true });
  }
}
