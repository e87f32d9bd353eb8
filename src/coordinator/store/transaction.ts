// The changes that one transaction of the SQLite store can make. `SqliteStore` makes one for each
// write. A cluster's replica makes one for each entry, and stores its position in the same one.
import { randomUUID } from "node:crypto";
import type { EventEmitter } from "node:events";
import type { Database } from "../../platform/database.js";
import {
  type Alert,
  type FindingRecord,
  type Member,
  type RoundRecord,
  type StoreEvents,
  type StoredRound,
  alertOf,
} from "./store.js";

/**
 * Values that the store would otherwise choose itself. A cluster passes them to each node's
 * replica, so that all replicas agree.
 */
export interface ReplicatedChoices {
  /** The findings' row numbers, which set their order in pages. */
  readonly numbers?: readonly number[];
  readonly alertId?: string;
}

/** `Store` documents the methods that have its names. */
export class Transaction {
  /** What is to run once the transaction has been committed, such as emitting its events. */
  readonly afterCommit: (() => void)[] = [];

  constructor(
    private readonly database: Database,
    private readonly events: EventEmitter<StoreEvents>,
  ) {}

  set(name: string, value: unknown): void {
    if (value === undefined) this.database.run("DELETE FROM settings WHERE name = ?", name);
    else this.database.run("REPLACE INTO settings VALUES (?, ?)", name, JSON.stringify(value));
    this.afterCommit.push(() => this.events.emit("setting", name, value));
  }

  setOnce(name: string, value: unknown): void {
    this.database.run("INSERT OR IGNORE INTO settings VALUES (?, ?)", name, JSON.stringify(value));
  }

  addMember(member: Member): boolean {
    const former = this.#memberNamed(member.role, member.name);
    if (former && former.revokedAt === undefined) return false;
    this.#putMember(member);
    return true;
  }

  revokeMember(member: Member, revokedAt: number): void {
    const former = this.#memberNamed(member.role, member.name);
    if (former?.hash === member.hash) this.#putMember({ revokedAt, ...former });
    else this.#putRevocation({ revokedAt, ...member });
  }

  markSeen(times: Iterable<readonly [monitor: string, time: number]>): void {
    for (const [name, lastSeenAt] of times) {
      const former = this.#memberNamed("monitor", name);
      if (former && lastSeenAt > (former.lastSeenAt ?? 0))
        this.#putMember({ ...former, lastSeenAt });
    }
  }

  addRound(round: RoundRecord, id?: number): StoredRound {
    const sql = "REPLACE INTO rounds VALUES (?, ?, ?, ?)";
    this.database.run(sql, id ?? null, round.rule, round.startedAt, JSON.stringify(round));
    const [last] = this.database.all<{ id: number }>("SELECT last_insert_rowid() AS id");
    const stored = { id: last.id, ...round };
    this.afterCommit.push(() => this.events.emit("round", stored));
    return stored;
  }

  putFindings(findings: readonly FindingRecord[], { numbers }: ReplicatedChoices = {}): void {
    const sql = `INSERT INTO findings VALUES (?6, ?1, ?2, ?3, ?4, ?5) ON CONFLICT (rule, id)
      DO UPDATE SET last_seen_at = ?3, cleared_at = ?4, json = ?5${numbers ? ", number = ?6" : ""}`;
    findings.forEach((finding, i) => {
      const { rule, id, lastSeenAt, clearedAt = null } = finding;
      const json = JSON.stringify(finding);
      this.database.run(sql, rule, id, lastSeenAt, clearedAt, json, numbers?.[i] ?? null);
    });
  }

  putChanges(
    findings: readonly FindingRecord[],
    receivers: readonly string[],
    { numbers, alertId = randomUUID() }: ReplicatedChoices = {},
  ): void {
    this.putFindings(findings, { numbers });
    this.afterCommit.push(() => this.events.emit("changes", findings));
    if (receivers.length > 0) this.addAlert(receivers, alertOf(alertId, findings));
  }

  addAlert(receivers: readonly string[], alert: Alert): void {
    const sql = "INSERT OR IGNORE INTO alerts VALUES (NULL, ?, ?, ?, ?)";
    for (const receiver of receivers)
      this.database.run(sql, receiver, alert.id, alert.time, JSON.stringify(alert));
    this.afterCommit.push(() => this.events.emit("alert", receivers));
  }

  removeAlert(receiver: string, id: string): void {
    this.database.run("DELETE FROM alerts WHERE receiver = ? AND id = ?", receiver, id);
  }

  #memberNamed(role: Member["role"], name: string): Member | undefined {
    const sql = "SELECT json FROM members WHERE role = ? AND name = ?";
    const row = this.database.all<{ json: string }>(sql, role, name).at(0);
    return row && (JSON.parse(row.json) as Member);
  }

  #putMember(member: Member): void {
    const sql = "REPLACE INTO members VALUES (?, ?, ?)";
    this.database.run(sql, member.role, member.name, JSON.stringify(member));
    if (member.revokedAt !== undefined) this.#putRevocation(member);
    this.afterCommit.push(() => this.events.emit("member", member));
  }

  #putRevocation(member: Member): void {
    const sql = "INSERT OR IGNORE INTO revocations VALUES (?, ?)";
    this.database.run(sql, member.hash, JSON.stringify(member));
  }
}
