// The interface to all that a coordinator stores: settings, members, rounds, findings and alerts.
// `SqliteStore` implements it on one file, and `cluster/` replicates it between nodes. The other
// parts read and write through `Store`, and learn of changes, from any node, by its `events`.
//
// Records are plain data, and times are milliseconds since 1970.
import type { EventEmitter } from "node:events";
import type { Outbreak } from "../../fleet/outbreaks.js";
import type { Outcome } from "../../protocol/outcome.js";
import type { RoundStats } from "../../protocol/stats.js";

/** A monitor's identity, or a read-only key to the API. */
export interface Member {
  readonly role: "monitor" | "reader";
  readonly name: string;
  /** The hash of the member's credential. The credential itself is not stored. */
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
  /** Why the round failed, if it did. */
  readonly error?: string;
  readonly threshold: number;
  readonly participants: readonly string[];
  readonly missing: readonly { monitor: string; reason: string }[];
  readonly incomplete: readonly string[];
  /** The number of findings. It is absent for a blind round, whose findings only monitors learn. */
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
  /** The monitors that held the event in the last round that found it. */
  readonly monitors: readonly string[];
  /** Former holders that the latest round did not hear from in full. */
  readonly absent: readonly string[];
  /** When each holder was first counted, if that was after `firstSeenAt`. */
  readonly joinedAt?: readonly (readonly [monitor: string, time: number])[];
  readonly firstSeenAt: number;
  readonly lastSeenAt: number;
  readonly roundsInARow: number;
  readonly clearedAt?: number;
  /**
   * The time of the last round that called for a ban, or zero if the rule has since been withdrawn.
   */
  readonly blockedAt?: number;
  /** The length of the rule's bans at `blockedAt`. */
  readonly blockedForMs?: number;
}

/** A login that followed failures which look like guessing. */
export interface GuessedLogin {
  readonly monitor: string;
  readonly address: string;
  readonly time: number;
  /** Only a monitor that shares its evidence names the account. A stranger chose this text. */
  readonly user?: string;
}

/** A notification that is queued for a webhook. An outbreak or a login has no `findings`. */
export interface Alert {
  readonly id: string;
  readonly type: "found" | "cleared" | "outbreak" | "login";
  readonly outbreak?: Outbreak;
  readonly login?: GuessedLogin;
  readonly rule: string;
  readonly time: number;
  readonly findings: readonly Pick<FindingRecord, "event" | "monitors">[];
}

export interface PageQuery {
  readonly limit: number;
  /** The `next` of the previous page. */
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
  readonly clearedAfter?: number;
  /** Only the findings whose `src_ip` is one of these. */
  readonly sources?: readonly string[];
}

export interface AlertQuery extends PageQuery {
  /** Leaves out the alerts whose time is earlier. */
  readonly since?: number;
}

export interface Search {
  readonly rule: string;
  /** Text to look for in the event's values and the holders' names. */
  readonly text: string;
  /** Counts and times sort in descending order, and events in ascending order. */
  readonly sort: "monitors" | "firstSeen" | "roundsInARow" | "event";
  readonly offset: number;
  readonly limit: number;
}

/**
 * The bans that one bouncer has been sent: each target, with the end of its ban and the end that
 * the bouncer was first given.
 */
export interface BouncerCursor {
  readonly told: readonly (readonly [target: string, until: number, firstUntil?: number])[];
  /** When the bouncer is next sent all bans again. */
  readonly resendAt: number;
}

/**
 * Prefixes of settings' names. They are followed by, in this order: a rule's name (the first two),
 * a monitor's name, an address range and a receiver. They are stored, so they must not change.
 */
export const EVENT_DEFINITION = "meaning/";
export const OUTBREAK_STATE = "climbs/";
export const ADDRESSES = "addresses/";
export const UNBAN = "unban/";
export const HOOK_FAILURE = "failure/";

/** The setting that a restore writes last. Its value is the time. */
export const RESTORED = "restored";

/** The rule's lane in the `JobQueue`. Only its holder may write the rule's rounds and findings. */
export const laneOfRule = (rule: string): string => `rule ${rule}`;

/** Each event fires after its change is stored, whichever node made the change. */
export interface StoreEvents {
  setting: [name: string, value: unknown];
  member: [Member];
  round: [StoredRound];
  /** Findings that have just become active, or have just been cleared. */
  changes: [readonly FindingRecord[]];
  alert: [receivers: readonly string[]];
}

/** Each call is atomic, and its change is durable once it resolves. */
export interface Store {
  readonly events: EventEmitter<StoreEvents>;

  /** Catches up with what other nodes have stored, if that is possible without a long wait. */
  refresh(): Promise<void>;
  /** Like `refresh`, but rejects unless the store has certainly caught up. */
  confirm(): Promise<void>;

  setting(name: string): Promise<unknown>;
  /** Returns the settings whose names begin with `prefix`, keyed by the rest of the name. */
  settings(prefix: string): Promise<Map<string, unknown>>;
  /**
   * Stores settings, and removes those that are undefined. Each is atomic, but the group is not.
   */
  set(settings: Readonly<Record<string, unknown>>): Promise<void>;
  /** Stores a setting unless it has a value already. Returns the value that is then stored. */
  setOnce<T>(name: string, value: T): Promise<T>;

  members(): Promise<Member[]>;
  /** Adds a member. Returns false if its name belongs to a member that has not been revoked. */
  addMember(member: Member): Promise<boolean>;
  revokeMember(member: Member, time: number): Promise<void>;
  /** Returns every member that has been revoked, also if its name has since been used again. */
  revocations(): Promise<Member[]>;
  /** Stores when each monitor was last seen. An earlier time never replaces a later one. */
  markSeen(times: ReadonlyMap<string, number>): Promise<void>;

  /**
   * Stores a round. Unless it has failed, all of the rule's active findings must have been put since
   * its previous round. Only a restore gives an `id`.
   */
  addRound(round: RoundRecord, id?: number): Promise<StoredRound>;
  /** Returns a page of rounds, the latest first. */
  rounds(query: PageQuery & { rule?: string }): Promise<Page<StoredRound>>;

  findingsById(rule: string, ids: readonly string[]): Promise<FindingRecord[]>;
  /**
   * Stores findings of one rule. Each replaces any with its id, and keeps that one's position in
   * pages.
   */
  putFindings(findings: readonly FindingRecord[]): Promise<void>;
  /**
   * Like `putFindings`, for findings that have all just been found or all just been cleared. It
   * also queues their alert for `receivers`, in the same atomic step.
   */
  putChanges(findings: readonly FindingRecord[], receivers: readonly string[]): Promise<void>;
  findings(query: FindingQuery): Promise<Page<FindingRecord>>;
  /** Returns the least `lastSeenAt` among a rule's active findings, if it has any. */
  oldestActiveTime(rule: string): Promise<number | undefined>;
  /** Returns when a finding of a rule was last found or cleared, if that is later than `after`. */
  latestFindingTime(rule: string, after: number): Promise<number | undefined>;
  /** Searches the active findings of a rule. */
  searchFindings(search: Search): Promise<{ items: FindingRecord[]; total: number }>;
  /** How many active findings have each number of holders, the fewest first. */
  countHolders(rule: string): Promise<{ monitors: number; findings: number }[]>;
  /** Returns the number of active findings for each rule. */
  countFindings(): Promise<Map<string, number>>;

  /** Appends an alert to each receiver's queue. */
  addAlert(receivers: readonly string[], alert: Alert): Promise<void>;
  countAlerts(): Promise<{ receiver: string; alerts: number }[]>;
  /** Returns a page of a receiver's queue, the oldest first. */
  queued(receiver: string, query: AlertQuery): Promise<Page<Alert>>;
  firstAlert(receiver: string): Promise<Alert | undefined>;
  removeAlert(receiver: string, alert: Pick<Alert, "id" | "rule">): Promise<void>;

  /** Returns a bouncer's cursor. Cursors are not durable: without one, all bans are sent again. */
  cursor(bouncer: string): BouncerCursor | undefined;
  putCursor(bouncer: string, cursor: BouncerCursor): Promise<void>;

  /** Deletes the rounds, cleared findings and unsent alerts that are older than `before`. */
  prune(before: number): Promise<void>;

  /** Writes all that is stored at this moment into a new SQLite file. */
  copyTo(path: string): Promise<void>;
}

/**
 * Findings are handled in batches of this size, so that the API and other rounds can run between.
 */
export const BATCH_FINDINGS = 2000;

/** Yields the items of each page that has any. A page is read only when it is asked for. */
export async function* pagesOf<Item>(
  read: (after: string | undefined) => Promise<Page<Item>>,
): AsyncIterable<Item[]> {
  let after: string | undefined;
  do {
    const { items, next } = await read(after);
    if (items.length > 0) yield items;
    after = next;
  } while (after !== undefined);
}

export function pagesOfFindings(
  store: Store,
  choice: Omit<FindingQuery, keyof PageQuery>,
): AsyncIterable<FindingRecord[]> {
  return pagesOf((after) => store.findings({ ...choice, limit: BATCH_FINDINGS, after }));
}

/** Makes the alert for findings of one rule that were all found, or all cleared, in one round. */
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
