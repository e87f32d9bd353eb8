// All that a monitor knows and keeps in its folder, apart from its sockets, timers and sources.
// The daemon runs on it, and commands open it by themselves while the monitor is stopped.
import { randomBytes } from "node:crypto";
import type { MonitorRule } from "../fleet/rule.js";
import { hashKeyOf } from "../kernel/strings.js";
import { StorageError } from "../platform/database.js";
import { LocalBans } from "./enforcement/local-bans.js";
import { LocalUnbans } from "./enforcement/local-unbans.js";
import { EvidenceLines } from "./rules/evidence-lines.js";
import { RuleSet } from "./rules/rule-set.js";
import type { RuleContext } from "./rules/rule-state.js";
import { MonitorStore } from "./store/store.js";
import { Membership } from "./uplink/membership.js";

/** A clock that goes back by less than this is only being corrected. */
const CLOCK_JUMP_MS = 5000;

/** A backlog changes the same events again and again, and a crash costs only reading it again. */
const CATCH_UP_SAVE_SECONDS = 10;

/** What the monitor's own file says that commands need while the monitor is stopped. */
export interface LocalSettings {
  readonly allow: readonly string[];
  /** The rules of a private monitor. */
  readonly rules?: readonly MonitorRule[];
}

export interface StateOptions extends Pick<RuleContext, "sources" | "log" | "report"> {
  readonly data?: string;
  readonly token?: string;
  /** By default, those that were stored. */
  readonly local?: LocalSettings;
}

export class MonitorState {
  readonly name: string;
  readonly store: MonitorStore | undefined;
  readonly membership: Membership;
  readonly ruleSet: RuleSet;
  readonly evidence: EvidenceLines | undefined;
  readonly unbans: LocalUnbans;
  readonly bans: LocalBans;
  local: LocalSettings;
  /** Why the last save has failed, if it has. */
  diskFailure: string | undefined;

  /** The secret key of the rules' hashes, in hex. It is stored in the setting `local`. */
  readonly #hashKey: string;
  #savedLocal: string;
  #savesSkipped = 0;
  #lastCheckedAt = Date.now();

  constructor({ data, token, local, ...context }: StateOptions) {
    const store = data === undefined ? undefined : new MonitorStore(data);
    this.store = store;
    try {
      const stored = store?.setting("local") as (LocalSettings & { hashKey: string }) | undefined;
      this.#savedLocal = JSON.stringify(stored);
      this.#hashKey = stored?.hashKey ?? randomBytes(16).toString("hex");
      this.local = local ?? stored ?? { allow: [] };
      this.membership = new Membership(token, this.local.rules !== undefined, store);
      this.unbans = new LocalUnbans(store);
    } catch (error) {
      store?.close();
      throw error;
    }

    const hashKey = hashKeyOf(Buffer.from(this.#hashKey, "hex"));
    this.name = this.membership.joinDetails.name;
    this.evidence = store && new EvidenceLines(store, hashKey);
    this.ruleSet = new RuleSet({ ...context, hashKey, evidence: this.evidence }, store);
    this.bans = new LocalBans(this.ruleSet, this.membership, this.unbans, () => this.local.allow);

    this.membership.rewind(0, Date.now());
    this.unbans.rewind(Date.now());
  }

  /** The rules to begin with. There are none until a coordinator has accepted the join token. */
  get knownRules(): readonly MonitorRule[] | undefined {
    return this.local.rules ?? this.membership.rules;
  }

  /** Notices that the clock has been set back, and then mends all times. Returns by how much. */
  checkClock(): number {
    const now = Date.now();
    const byMs = this.#lastCheckedAt - now;
    this.#lastCheckedAt = now;
    if (byMs < CLOCK_JUMP_MS) return 0;

    this.ruleSet.rewind(byMs, now);
    this.membership.rewind(byMs, now);
    this.unbans.rewind(now);
    return byMs;
  }

  /** Call it once a second. It saves each time, except while a backlog is being read. */
  saveIfDue(): void {
    const isCatchingUp = this.ruleSet.all.some((state) => state.health().lagging);
    if (!isCatchingUp || ++this.#savesSkipped >= CATCH_UP_SAVE_SECONDS) this.save();
  }

  /**
   * Stores all changes in one transaction. On a full disk it sets `diskFailure`, and the monitor goes
   * on from memory until there is room again.
   */
  save(): void {
    this.#savesSkipped = 0;
    for (const { window } of this.ruleSet.all) window.settle(Date.now());

    const { store } = this;
    try {
      store?.transaction(() => {
        this.#saveLocal(store);
        for (const part of [this.membership, this.ruleSet, this.unbans]) part.save(store);
        this.evidence?.save();
      });
      this.diskFailure = undefined;
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
      this.diskFailure = error.message;
    }
  }

  #saveLocal(store: MonitorStore): void {
    const { allow, rules } = this.local;
    const setting = { hashKey: this.#hashKey, allow, rules };
    const json = JSON.stringify(setting);
    if (json !== this.#savedLocal) store.setSetting("local", setting);
    store.afterCommit(() => (this.#savedLocal = json));
  }
}
