// A monitor's report on itself, and the one definition of its condition.
//
// The API, `status`, the metrics and the dashboard all show what `conditionOf` says. A monitor that
// has nothing for a rule is healthy. `unfed-rules.ts` notices a rule for which no monitor has anything.
import * as z from "zod";
import { RULES_MAX } from "../limits.js";
import { plainName } from "../platform/setting-types.js";

/** A clone that is running dials far more often than this, so after this long it has gone. */
const CONFLICT_MS = 10 * 60_000;

const count = z.number().min(0);
const time = z.string().meta({ format: "date-time" });
const skipped = z.record(z.string(), count).describe("Records that gave no event, by reason.");

const ruleHealth = z.object({
  name: plainName,
  events: count.describe("Distinct events in the window."),
  lines: count.describe("Records read since the monitor started."),
  skipped,
  lagBytes: count.describe("Bytes of files that wait to be read."),
  lagging: z.boolean(),
  windowFull: z.boolean(),
  unseenFields: z
    .array(z.string())
    .optional()
    .describe("The fields that the rule names, and that no record has had."),
});
export type RuleHealth = z.infer<typeof ruleHealth>;

const sourceHealth = z.object({
  name: z.string().describe("A private monitor only numbers its sources."),
  formats: z.array(z.string()).describe("The formats seen since the monitor started."),
  lastRecord: time.optional().describe("When the last record that was read had been written."),
  rules: z.array(
    z.object({
      name: plainName,
      lines: count,
      skipped,
      doubtful: z
        .record(z.string(), count)
        .describe("Records that gave an event, though perhaps a wrong one, by reason."),
    }),
  ),
});
export type SourceHealth = z.infer<typeof sourceHealth>;

const outage = z.object({
  since: time,
  lengthMs: count,
  ongoing: z.boolean().optional(),
});
export type Outage = z.infer<typeof outage>;

/**
 * A report quotes no log, since a private monitor sends it too. A monitor of the first release sends
 * none of the optional fields.
 */
export const health = z.object({
  rules: z.array(ruleHealth).max(RULES_MAX),
  problems: z.array(z.string()),
  sources: z.array(sourceHealth).optional(),
  moreSources: count.optional().describe("How many sources did not fit into the report."),
  outages: z
    .array(outage)
    .optional()
    .describe("The latest times during which the monitor had no link to a coordinator."),
});
export type Health = z.infer<typeof health>;

/** A text that changes when a report changes in more than its counters. */
export function stateOf({ rules, problems, outages }: Health): string {
  return JSON.stringify([
    problems,
    rules.map(({ name, lagging, events, lines, unseenFields }) => [
      name,
      lagging,
      events > 0,
      lines > 0,
      unseenFields,
    ]),
    outages?.at(-1)?.since,
  ]);
}

export const CONDITIONS = ["healthy", "troubled", "away", "never connected", "revoked"] as const;
export type Condition = (typeof CONDITIONS)[number];

/** What is known about a monitor: its connection, and its last report. */
export interface MonitorFacts {
  readonly state: "connected" | "away" | "never connected" | "revoked";
  /** The last time that a second machine came with its credential. */
  readonly conflict?: { readonly address: string; readonly time: string };
  readonly health?: Health;
}

/** `troubles` has a sentence for each thing that needs an operator, apart from a missing link. */
export function conditionOf(
  { state, conflict, health }: MonitorFacts,
  now: number,
): { condition: Condition; troubles: string[] } {
  const troubles: string[] = [];
  if (conflict && now - Date.parse(conflict.time) < CONFLICT_MS)
    troubles.push(describeConflict(conflict));

  const lagging = health?.rules.filter((rule) => rule.lagging).map(({ name }) => name) ?? [];
  if (lagging.length > 0)
    troubles.push(`lagging: it has not yet read up to the present for ${lagging.join(", ")}`);
  troubles.push(...(health?.problems ?? []));

  if (state !== "connected") return { condition: state, troubles };
  return { condition: troubles.length > 0 ? "troubled" : "healthy", troubles };
}

export function describeConflict({ address, time }: NonNullable<MonitorFacts["conflict"]>): string {
  return `conflict: a clone at ${address} came with its join token at ${time}`;
}
