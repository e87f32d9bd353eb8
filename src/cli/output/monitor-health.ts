// Formats one monitor's health for `status`: its condition, its troubles and each of its sources.
// It loads the schemas, so a command imports it only when it runs.
import {
  type MonitorFacts,
  type Outage,
  type SourceHealth,
  conditionOf,
  describeConflict,
} from "../../fleet/health.js";
import { describeReason } from "../../ingest/follow/skip-wording.js";
import { describeLength } from "../../platform/time-lengths.js";
import { asLines } from "./fleet.js";
import { formatCount, plural } from "./numbers.js";

export function describeMonitor(
  monitor: MonitorFacts & { readonly name: string },
  now = Date.now(),
): string[] {
  const { name, conflict, health } = monitor;
  const { condition, troubles } = conditionOf(monitor, now);
  // A conflict that has ended is no trouble, but is still worth knowing.
  const remarks = new Set([...troubles, ...(conflict ? [describeConflict(conflict)] : [])]);
  const { sources = [], moreSources = 0, outages = [] } = health ?? {};

  return asLines([
    `${name}: ${condition}`,
    ...[...remarks].map((remark) => `  ${name}: ${remark}`),
    ...outages.map((outage) => `  ${describeOutage(outage)}`),
    ...sources.flatMap(describeSource).map((line) => `  ${line}`),
    ...(moreSources > 0 ? [`  and ${plural(moreSources, "more source")}`] : []),
  ]);
}

function describeOutage({ since, lengthMs, ongoing }: Outage): string {
  const length = describeLength(lengthMs);
  return ongoing
    ? `the coordinator has been unreachable for ${length}, since ${since}`
    : `gap: the coordinator was unreachable for ${length}, from ${since}`;
}

function describeSource({ name, formats, lastRecord, rules }: SourceHealth): string[] {
  if (lastRecord === undefined) return [`${name}: no new record since the monitor started`];

  const lines = Math.max(0, ...rules.map((rule) => rule.lines));
  const facts = [...formats, plural(lines, "record"), `the last record at ${lastRecord}`];
  return [`${name}: ${facts.join(", ")}`, ...describeReasons(rules).map((line) => `  ${line}`)];
}

/** Gives one line for each reason and count, which names its rules unless it holds for all. */
function describeReasons(rules: SourceHealth["rules"]): string[] {
  const rulesByLine = new Map<string, string[]>();
  for (const rule of rules) {
    for (const outcome of ["skipped", "doubtful"] as const) {
      for (const [reason, count] of Object.entries(rule[outcome]).sort((a, b) => b[1] - a[1])) {
        const line = `${formatCount(count)} ${outcome}: ${describeReason(reason)}`;
        rulesByLine.set(line, [...(rulesByLine.get(line) ?? []), rule.name]);
      }
    }
  }
  return [...rulesByLine].map(([line, names]) =>
    names.length === rules.length ? line : `${line} (under ${names.join(", ")})`,
  );
}
