import { expect, test } from "vitest";
import { health } from "../../../src/fleet/health.js";
import { NOTES } from "../../../src/ingest/notes.js";
import { HEALTH_BYTES_MAX, RULES_MAX } from "../../../src/limits.js";
import { HealthReporter } from "../../../src/monitor/uplink/health-reporter.js";
import { QUIET } from "../../support/fleet.js";

function sentFor({ ruleCount, sourceCount, isPrivate = false }) {
  const skipped = Object.fromEntries(Object.keys(NOTES).map((kind) => [kind, 123_456_789]));
  const names = Array.from({ length: ruleCount }, (_, i) => `rule-${i}`);
  const counts = { events: 0, lines: 1, skipped, lagBytes: 0, lagging: false, windowFull: false };
  const paths = Array.from({ length: sourceCount }, (_, i) => `/var/log/shop/${i}.log`);

  let sent;
  const reporter = new HealthReporter(isPrivate, QUIET);
  reporter.connect((report) => (sent = report));
  reporter.report({
    rules: names.map((name) => ({ name, ...counts })),
    problems: paths.map((path) => `${path}: it is not recognised ("a line of the log")`),
    sources: paths.map((name) => ({
      name,
      formats: ["syslog"],
      rules: names.map((name) => ({ name, lines: 1, skipped, doubtful: {} })),
    })),
  });
  return health.parse(sent);
}

test.each([
  { ruleCount: 1, sourceCount: 1 },
  { ruleCount: 2, sourceCount: 2000 },
  { ruleCount: RULES_MAX, sourceCount: 50 },
])("a report of $ruleCount rules and $sourceCount sources fits, and quotes no log", (sizes) => {
  const sent = sentFor(sizes);
  const message = JSON.stringify({ type: "health", health: sent });
  expect(Buffer.byteLength(message)).toBeLessThan(HEALTH_BYTES_MAX);
  expect(message).not.toContain("a line of the log");
  expect(sent.sources.length + (sent.moreSources ?? 0)).toBe(sizes.sourceCount);
  expect(sent.problems).not.toEqual([]);
});

test("a private monitor names no path", () => {
  const sent = sentFor({ ruleCount: 1, sourceCount: 2, isPrivate: true });
  expect(sent.sources.map(({ name }) => name)).toEqual(["source 1", "source 2"]);
  expect(JSON.stringify(sent)).not.toContain("shop");
});
