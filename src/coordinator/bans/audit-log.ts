// The durable record of who has banned, unbanned or removed what, when and why. Each entry is a
// setting of its own, so that two nodes can add entries at the same time.
import { randomBytes } from "node:crypto";
import type { AuditView } from "../../fleet/ban-views.js";
import { AUDIT_ENTRIES_MAX } from "../../limits.js";
import type { Store } from "../store/store.js";
import { type Changes, SettingGroup } from "./setting-group.js";

/** A name begins with a serial number of this many digits, so names sort whatever the clock does. */
const SERIAL_DIGITS = 12;

export class AuditLog {
  readonly stored: SettingGroup<AuditView>;

  constructor(store: Store) {
    this.stored = new SettingGroup(store, "audit/");
  }

  /** The entries with their names, the latest first. */
  entries(): [name: string, entry: AuditView][] {
    return [...this.stored.values].sort(([a], [b]) => (a < b ? 1 : -1));
  }

  /** The changes that add an entry, and drop the oldest ones past the limit. */
  toAdd(entry: AuditView): Changes {
    const names = this.entries().map(([name]) => name);
    const serial = Number(names.at(0)?.slice(0, SERIAL_DIGITS) ?? 0) + 1;
    const name = `${String(serial).padStart(SERIAL_DIGITS, "0")}-${randomBytes(4).toString("hex")}`;
    return {
      ...this.stored.toPut(name, entry),
      ...this.stored.toRemove(names.slice(AUDIT_ENTRIES_MAX - 1)),
    };
  }
}
