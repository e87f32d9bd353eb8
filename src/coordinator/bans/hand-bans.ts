// The bans that an operator has made by hand, as they are stored.
import { LimitError } from "../../errors.js";
import { type AddressRange, contains } from "../../fleet/address-ranges.js";
import { readRange } from "../../fleet/range-spelling.js";
import { HAND_BANS_MAX } from "../../limits.js";
import type { Store } from "../store/store.js";
import {
  type Changes,
  type Period,
  SettingGroup,
  type TimeCorrection,
  mergeChanges,
  toCorrectPeriods,
} from "./setting-group.js";

/** A record outlives its ban by this long, so that bouncers are sent a deletion after a restart. */
const KEEP_ENDED_MS = 86_400_000;

/** Who did something by hand, and why. */
export interface Attribution {
  readonly by: string;
  readonly reason?: string;
}

/** `until` is the latest end that the target's ban has had. A bouncer may hold it until then. */
interface StoredHandBan extends Period, Attribution {
  /** How long the ban lasts. It is zero once an unban has ended it. */
  readonly forMs: number;
}

export interface HandBan extends Period, Attribution, AddressRange {
  readonly target: string;
}

export class HandBans {
  readonly stored: SettingGroup<StoredHandBan>;
  #parsed: HandBan[] | undefined;

  constructor(store: Store) {
    this.stored = new SettingGroup(store, "hand-ban/");
    this.stored.on("change", () => (this.#parsed = undefined));
  }

  /** The bans that have not ended. An exemption may keep some of them from holding. */
  running(now: number): HandBan[] {
    this.#parsed ??= [...this.stored.values]
      .filter(([, { forMs }]) => forMs > 0)
      .map(([target, { since, forMs, by, reason }]) => ({
        ...{ target, since, until: since + forMs, by, reason },
        ...readRange(target),
      }));
    return this.#parsed.filter(({ until }) => until > now);
  }

  /** The changes that ban a target, in place of any earlier ban by hand of the same target. */
  toBan(target: string, { since, until }: Period, { by, reason }: Attribution): Changes {
    const running = new Set(this.running(since).map((ban) => ban.target));
    if (running.size >= HAND_BANS_MAX && !running.has(target))
      throw new LimitError(`${HAND_BANS_MAX} bans by hand may run at once; ban a wider network`);

    const forgotten = [...this.stored.values]
      .filter(([name]) => !running.has(name))
      .sort(([, a], [, b]) => b.until - a.until)
      .filter(([, ended], rank) => rank >= HAND_BANS_MAX || ended.until + KEEP_ENDED_MS < since)
      .map(([name]) => name);
    const latestEnd = Math.max(until, this.stored.values.get(target)?.until ?? 0);
    return {
      ...this.stored.toRemove(forgotten),
      ...this.stored.toPut(target, { since, until: latestEnd, forMs: until - since, by, reason }),
    };
  }

  /** The changes that end, for good, the bans that lie wholly inside a range. */
  toEndWithin(range: AddressRange, now: number): Changes {
    const changes = this.running(now).flatMap((ban) => {
      const record = contains(range, ban) ? this.stored.values.get(ban.target) : undefined;
      return record ? [this.stored.toPut(ban.target, { ...record, forMs: 0 })] : [];
    });
    return mergeChanges(changes);
  }

  toCorrectTimes(correct: TimeCorrection): Changes {
    return toCorrectPeriods(this.stored, correct);
  }
}
