// The schemas of the API's responses, and the functions that make each from a stored record.
// Clients depend on these fields, so none may be removed or change its meaning.
import * as z from "zod";
import { CONDITIONS, conditionOf, health } from "../../fleet/health.js";
import { type Rule, thresholdOf } from "../../fleet/rule.js";
import { isoTime } from "../../platform/iso-time.js";
import type { BanService } from "../bans/ban-service.js";
import type { FleetConnections } from "../sessions/fleet-connections.js";
import type { FindingRecord, Member, StoredRound } from "../store/store.js";

const time = z.string().meta({ format: "date-time" });
const names = z.array(z.string()).readonly();

const optionalIsoTime = (ms: number | undefined): string | undefined =>
  ms === undefined ? ms : isoTime(ms);

export const findingView = z.object({
  event: z.record(z.string(), z.string()).readonly(),
  monitors: names.describe("Its holders in the last round that found it."),
  rule: z.string(),
  id: z.string().describe("The event's canonical bytes, in base64url."),
  absent: names.describe("Former holders that the latest round did not hear from in full."),
  joined: z
    .array(z.object({ monitor: z.string(), time }))
    .optional()
    .describe("The holders that were first counted after `firstSeen`."),
  firstSeen: time,
  lastSeen: time,
  roundsInARow: z.int(),
  cleared: time.optional(),
  bannedUntil: time.optional(),
  notBlocked: z.string().optional().describe("Why it is spared, though its rule blocks."),
});
export type FindingView = z.infer<typeof findingView>;

export function showFinding(finding: FindingRecord, banService: BanService): FindingView {
  const { event, monitors, rule, id, absent, roundsInARow } = finding;
  const firstSeen = isoTime(finding.firstSeenAt);
  const lastSeen = isoTime(finding.lastSeenAt);
  const cleared = optionalIsoTime(finding.clearedAt);
  const joined = finding.joinedAt?.map(([monitor, at]) => ({ monitor, time: isoTime(at) }));
  const verdict = banService.statusOf(finding);
  const ban =
    verdict &&
    ("until" in verdict ? { bannedUntil: isoTime(verdict.until) } : { notBlocked: verdict.spared });
  return {
    event,
    monitors,
    rule,
    id,
    absent,
    joined,
    firstSeen,
    lastSeen,
    roundsInARow,
    cleared,
    ...ban,
  };
}

export const roundView = z.object({
  id: z.int(),
  rule: z.string(),
  started: time,
  durationMs: z.int(),
  outcome: z.enum(["complete", "partial", "undecided", "failed"]),
  error: z.string().optional(),
  threshold: z.int(),
  participants: names,
  missing: z.array(z.object({ monitor: z.string(), reason: z.string() })).readonly(),
  incomplete: names.describe(
    "Participants that lagged, had a full window, or could not read a source.",
  ),
  findings: z.int().optional().describe("Absent in a blind round."),
  outbreaks: z
    .array(z.object({ field: z.string(), value: z.string(), from: z.int(), count: z.int() }))
    .readonly()
    .optional(),
  stats: z
    .object({
      sightings: z.int(),
      bytesUp: z.int(),
      bytesDown: z.int(),
      rawBytes: z.int(),
      steps: z
        .array(
          z.object({
            step: z.string(),
            sent: z.int(),
            kept: z.int(),
            bytesUp: z.int(),
            bytesDown: z.int(),
          }),
        )
        .readonly(),
    })
    .optional()
    .describe("With all the fields of `widespread detect --stats`."),
});
export type RoundView = z.infer<typeof roundView>;

export function showRound({ id, rule, startedAt, ...rest }: StoredRound): RoundView {
  return { id, rule, started: isoTime(startedAt), ...rest };
}

export const keyView = z.object({ name: z.string(), created: time, revoked: time.optional() });

export function showKey({ name, createdAt, revokedAt }: Member): z.infer<typeof keyView> {
  return { name, created: isoTime(createdAt), revoked: optionalIsoTime(revokedAt) };
}

export const monitorView = keyView.extend({
  state: z.enum(["connected", "away", "never connected", "revoked"]),
  private: z.boolean(),
  address: z.string().optional(),
  lastSeen: time.optional(),
  conflict: z
    .object({ address: z.string(), time })
    .optional()
    .describe("The last time that a second machine came with its credential."),
  health: health.optional(),
  traces: z.boolean().optional().describe("Whether it takes part in traces, if it is connected."),
  condition: z.enum(CONDITIONS).describe("A connected monitor is either healthy or troubled."),
  troubles: names.describe("All that needs an operator, apart from a missing link."),
});
export type MonitorView = z.infer<typeof monitorView>;

export function showMonitor(member: Member, connections: FleetConnections): MonitorView {
  const { name, revokedAt } = member;
  const session = connections.sessions.get(name);
  const clone = connections.clones.get(name);
  const lastSeenAt = session?.lastHeardAt ?? connections.departures.get(name) ?? member.lastSeenAt;
  const absence = lastSeenAt === undefined ? "never connected" : "away";
  const presence = session ? "connected" : absence;
  const view = {
    ...showKey(member),
    state: revokedAt === undefined ? presence : "revoked",
    private: member.isPrivate,
    address: session?.address,
    lastSeen: optionalIsoTime(lastSeenAt),
    conflict: clone && { address: clone.address, time: isoTime(clone.at) },
    health: session?.health,
    traces: session?.traces,
  } as const;
  return { ...view, ...conditionOf(view, Date.now()) };
}

const ruleView = z.object({
  name: z.string(),
  key: names,
  where: z.string().optional(),
  threshold: z.int().describe("As a count, for the monitors that are enrolled now."),
  windowMs: z.number(),
  everyMs: z.number(),
  exact: z.boolean(),
  findings: z.int().describe("How many are active."),
  lastRound: roundView.optional(),
});

export function showRule(
  rule: Rule,
  enrolled: number,
  findings: number,
  last?: StoredRound,
): z.infer<typeof ruleView> {
  const { name, key, where, windowMs, everyMs, exact } = rule;
  const threshold = thresholdOf(rule, enrolled);
  const lastRound = last && showRound(last);
  return { name, key, where, threshold, windowMs, everyMs, exact, findings, lastRound };
}

export const statusView = z.object({
  enrolled: z.int(),
  connected: z.int(),
  rules: z.array(ruleView),
  problems: names,
});
export type StatusView = z.infer<typeof statusView>;
