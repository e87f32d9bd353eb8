// What a coordinator keeps. Records are plain data, and times are milliseconds since 1970.
import type { EventEmitter } from "node:events";
import type { Outbreak } from "../../fleet/outbreaks.js";
import type { Outcome } from "../../protocol/outcome.js";
import type { RoundStats } from "../../protocol/stats.js";

/** A monitor's identity, or a read-only key to the API. */
export interface Member {
  readonly role: "monitor" | "reader";
  readonly name: string;
  /** Of its credential, which is not kept. */
  readonly hash: string;
  /** A private monitor is never given the fleet's secret. */
  readonly isPrivate: boolean;
  readonly createdAt: number;
  readonly revokedAt?: number;
  readonly lastSeenAt?: number;
}

export interface RoundRecord {
  readonly rule: string;
  readonly startedAt: number;
  readonly durationMs: number;
  readonly outcome: Outcome | "failed";
  /** Why it failed. */
  readonly error?: string;
  readonly threshold: number;
  readonly participants: readonly string[];
  readonly missing: readonly { monitor: string; reason: string }[];
  readonly incomplete: readonly string[];
  /** How many it found. A blind round does not tell the coordinator. */
  readonly findings?: number;
  readonly outbreaks?: readonly Outbreak[];
  readonly stats?: RoundStats;
}

export interface StoredRound extends RoundRecord {
  readonly id: number;
}

export interface FindingRecord {
  readonly rule: string;
  /** The event's canonical bytes, in base64url. */
  readonly id: string;
  readonly event: Readonly<Record<string, string>>;
  /** Its holders in the last round that found it. */
  readonly monitors: readonly string[];
  /** Former holders that the latest round did not hear from in full. */
  readonly absent: readonly string[];
  /** When each holder was first counted, if that was after `firstSeenAt`. */
  readonly joinedAt?: readonly (readonly [monitor: string, time: number])[];
  readonly firstSeenAt: number;
  readonly lastSeenAt: number;
  readonly roundsInARow: number;
  readonly clearedAt?: number;
  /** The last round that called for its ban; zero if its rule has since been withdrawn. */
  readonly blockedAt?: number;
  /** How long its rule banned for at that time. */
  readonly blockedForMs?: number;
}

/** News for a webhook. */
export interface Alert {
  readonly id: string;
  readonly type: "found" | "cleared" | "outbreak";
  readonly outbreak?: Outbreak;
  readonly rule: string;
  readonly time: number;
  readonly findings: readonly Pick<FindingRecord, "event" | "monitors">[];
}

export interface PageQuery {
  readonly limit: number;
  /** The `next` of the page before. */
  readonly after?: string;
}

export interface Page<Item> {
  readonly items: Item[];
  readonly next?: string;
}

export interface FindingQuery extends PageQuery {
  readonly rule?: string;
  readonly status: "active" | "cleared" | "all";
  readonly lastSeenBefore?: number;
  readonly lastSeenAfter?: number;
}

export interface Search {
  readonly rule: string;
  /** A part of a value, or of a holder's name. */
  readonly text: string;
  /** The most, or the latest, come first. */
  readonly sort: "monitors" | "firstSeen" | "roundsInARow" | "event";
  readonly offset: number;
  readonly limit: number;
}

/** What one bouncer has been told: by target, the end of the ban, and the end that it was first told. */
export interface BouncerCursor {
  readonly told: readonly (readonly [target: string, until: number, firstUntil?: number])[];
  /** When it is to be sent everything again. */
  readonly resendAt: number;
}

/** Settings whose names go on with a rule's, a monitor's, a range or a receiver's. */
export const EVENT_DEFINITION = "meaning/";
export const OUTBREAK_STATE = "climbs/";
export const ADDRESSES = "addresses/";
export const UNBAN = "unban/";
export const HOOK_FAILURE = "failure/";

/** Whoever holds this lane of the duties may write the rule's rounds and findings. */
export const laneOfRule = (rule: string): string => `rule ${rule}`;

/** Each comes once the change is stored, whichever coordinator has made it. */
export interface StoreEvents {
  setting: [name: string, value: unknown];
  member: [Member];
  round: [StoredRound];
  /** They have just become active, or have been cleared. */
  changes: [readonly FindingRecord[]];
  alert: [receivers: readonly string[]];
}

/** Each call is atomic, and is stored for good when it resolves. */
export interface Store {
  readonly events: EventEmitter<StoreEvents>;

  /** Takes in what other coordinators have stored up to now, if that can be done at once. */
  refresh(): Promise<void>;
  /** The same, but it rejects unless it is sure. */
  confirm(): Promise<void>;

  setting(name: string): Promise<unknown>;
  /** Those whose names begin so, by the rest of their names. */
  settings(prefix: string): Promise<Map<string, unknown>>;
  /** One with no value is removed. Each is atomic by itself. */
  set(settings: Readonly<Record<string, unknown>>): Promise<void>;
  /** Sets one that has never been set. Returns its value, whoever was first. */
  setOnce<T>(name: string, value: T): Promise<T>;

  members(): Promise<Member[]>;
  /** Returns false if its name is that of a member who has not been revoked. */
  addMember(member: Member): Promise<boolean>;
  revokeMember(member: Member, time: number): Promise<void>;
  /** By monitor. A time never goes back. */
  markSeen(times: ReadonlyMap<string, number>): Promise<void>;

  /** With it, all of the rule's active findings must have been put since its last round. */
  addRound(round: RoundRecord): Promise<StoredRound>;
  /** The latest first. */
  rounds(query: PageQuery & { rule?: string }): Promise<Page<StoredRound>>;

  findingsById(rule: string, ids: readonly string[]): Promise<FindingRecord[]>;
  /** They are of one rule. Each replaces the one with its id, and keeps that one's place. */
  putFindings(findings: readonly FindingRecord[]): Promise<void>;
  /** The same for those that have all been found or all been cleared, with their alert. */
  putChanges(findings: readonly FindingRecord[], receivers: readonly string[]): Promise<void>;
  findings(query: FindingQuery): Promise<Page<FindingRecord>>;
  /** Among the active ones. */
  searchFindings(search: Search): Promise<{ items: FindingRecord[]; total: number }>;
  /** How many active findings have each number of holders, the fewest first. */
  countHolders(rule: string): Promise<{ monitors: number; findings: number }[]>;
  /** How many are active, by rule. */
  countFindings(): Promise<Map<string, number>>;

  /** Puts it at the end of each receiver's queue. */
  addAlert(receivers: readonly string[], alert: Alert): Promise<void>;
  countAlerts(): Promise<{ receiver: string; alerts: number }[]>;
  firstAlert(receiver: string): Promise<Alert | undefined>;
  removeAlert(receiver: string, alert: Pick<Alert, "id" | "rule">): Promise<void>;

  /** A cursor may be lost, and the bouncer is then sent everything again. */
  cursor(bouncer: string): BouncerCursor | undefined;
  putCursor(bouncer: string, cursor: BouncerCursor): Promise<void>;

  /** Forgets the rounds, cleared findings and unsent alerts from before a time. */
  prune(before: number): Promise<void>;
}

/** Findings are handled in batches, between which the API and other rounds get their turns. */
export const BATCH_FINDINGS = 2000;

export async function* pagesOfFindings(
  store: Store,
  choice: Omit<FindingQuery, keyof PageQuery>,
): AsyncIterable<FindingRecord[]> {
  let after: string | undefined;
  do {
    const { items, next } = await store.findings({ ...choice, limit: BATCH_FINDINGS, after });
    if (items.length > 0) yield items;
    after = next;
  } while (after !== undefined);
}

export function alertOf(id: string, findings: readonly FindingRecord[]): Alert {
  const [{ rule, clearedAt, lastSeenAt }] = findings;
  return {
    id,
    rule,
    type: clearedAt === undefined ? "found" : "cleared",
    time: clearedAt ?? lastSeenAt,
    findings: findings.map(({ event, monitors }) => ({ event, monitors })),
  };
}
