// The log lines that a monitor keeps as evidence must be readable.
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { writtenRules } from "../../src/fleet/rule.js";
import { hashKeyOf } from "../../src/kernel/strings.js";
import { EvidenceLines } from "../../src/monitor/rules/evidence-lines.js";
import { RuleSet } from "../../src/monitor/rules/rule-set.js";
import { fileSource } from "../../src/monitor/sources/files.js";
import { SharedSource } from "../../src/monitor/sources/shared-source.js";
import { MonitorStore } from "../../src/monitor/store/store.js";
import { folderWith } from "../support/cli.js";
import { QUIET, failure } from "../support/fleet.js";

const ADDRESS = "203.0.113.7";
const MESSAGE = `Failed password for root from ${ADDRESS} port 4000 ssh2`;

async function evidenceIn(log) {
  const folder = folderWith({ log });
  const store = new MonitorStore(join(folder, "data"));
  const source = new SharedSource(fileSource({ path: join(folder, "log"), settings: {} }));
  onTestFinished(() => (source.close(), store.close()));

  const hashKey = hashKeyOf(Buffer.alloc(16, 1));
  const evidence = new EvidenceLines(store, hashKey);
  const rules = new RuleSet(
    { sources: [source], hashKey, evidence, log: QUIET, report() {} },
    store,
  );
  rules.setRules(writtenRules.parse([{ name: "r", block: "1h" }]));
  await rules.named("r").poll();
  return evidence.linesOf(ADDRESS);
}

test("a line of syslog is kept as it is", async () => {
  const line = failure(ADDRESS);
  expect(await evidenceIn(line)).toEqual([line.trim()]);
});

test("an entry of the journal is kept as a line of syslog, however late its message comes", async () => {
  const time = Date.now() - 60_000;
  const entries = [
    { _HOSTNAME: "web1", SYSLOG_IDENTIFIER: "sshd", _PID: "812", MESSAGE },
    { _COMM: "sshd", MESSAGE: [...Buffer.from(MESSAGE)] },
  ].map((fields, i) => ({
    __CURSOR: "s".repeat(500),
    __REALTIME_TIMESTAMP: `${time + i}000`,
    ...fields,
  }));

  expect(await evidenceIn(entries.map((entry) => `${JSON.stringify(entry)}\n`).join(""))).toEqual([
    `${new Date(time).toISOString()} web1 sshd[812]: ${MESSAGE}`,
    `${new Date(time + 1).toISOString()} sshd: ${MESSAGE}`,
  ]);
});
