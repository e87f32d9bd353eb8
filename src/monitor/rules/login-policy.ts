// Tells a user who mistypes from a guesser, by the logins and failures at one monitor.
//
// A login after a few failures withdraws that user's failures, and makes the address trusted. A
// login after many failures, or after failures under several other names, is a guess that worked:
// it earns nothing, and is reported. Such failures also end a trust.
import type { BlockSettings } from "../../fleet/rule.js";
import { USERS_PER_ADDRESS_MAX } from "../../limits.js";
import { COUNTS, type HitRef, IS_GUESS } from "./hit-log.js";
import type { LoginFacts } from "./login-facts.js";

/** This many wrong passwords are guessing. Three connections with three tries each are not. */
const MANY_GUESSES = 10;

/** Failures under this many other names are guessing. One is a slip, such as the local user name. */
const SEVERAL_NAMES = 2;

/** Failures are weighed for the rule's window, but at least for this long. */
const HISTORY_MS_MIN = 3_600_000;

/** A fact is renewed once this share of its time has passed, so that busy users cause few changes. */
const RENEWAL_SHARE = 1 / 100;

/** A source address in a batch of records. Its text is made only if it is needed. */
export interface Client {
  readonly id: number;
  readonly address: () => string;
}

/** One address's hits that name a user and that no login has cleared, by that user. */
export type FailuresByUser = Map<number, HitRef[]>;

export function historyMsOf(windowMs: number): number {
  return Math.max(windowMs, HISTORY_MS_MIN);
}

export class LoginPolicy {
  readonly #historyMs: number;

  constructor(
    private readonly facts: LoginFacts,
    private readonly block: BlockSettings,
    windowMs: number,
  ) {
    this.#historyMs = historyMsOf(windowMs);
  }

  /** Whether this user's failures from this address are no evidence. */
  isTrusted(address: number, user: number, time: number): boolean {
    return this.facts.get("trusted", address, time)?.users?.includes(user) ?? false;
  }

  /** Ends an address's trust, if its failures have come to look like guessing. */
  afterFailure(address: number, failures: FailuresByUser, time: number): void {
    const trust = this.facts.get("trusted", address, time);
    if (trust && this.#isGuessing(failures, trust.users ?? [], time))
      this.facts.delete("trusted", address);
  }

  /** Returns the hits that the login has withdrawn, which have ceased to count. */
  afterLogin(
    client: Client,
    user: { id: number; name: () => string },
    failures: FailuresByUser,
    time: number,
  ): HitRef[] {
    const { id } = client;
    const { trustLoginsMs, clearOnLogin } = this.block;
    // Whoever has guessed one password will log in without a failure the next time.
    if (this.facts.get("guessed", id, time)) return [];

    const trust = this.facts.get("trusted", id, time);
    const others = trust?.users?.filter((known) => known !== user.id) ?? [];
    const users = [...others, user.id].slice(-USERS_PER_ADDRESS_MAX);
    if (this.#isGuessing(failures, users, time)) {
      const until = time + Math.max(trustLoginsMs, this.#historyMs);
      this.facts.delete("trusted", id);
      this.facts.set({
        kind: "guessed",
        id,
        address: client.address(),
        at: time,
        until,
        user: user.name(),
      });
      return [];
    }

    const isCurrent = trust?.users?.includes(user.id) && !isDueForRenewal(trust, time);
    if (trustLoginsMs > 0 && !isCurrent) {
      const at = Math.max(time, trust?.at ?? time);
      this.facts.set({
        kind: "trusted",
        id,
        address: client.address(),
        at,
        until: at + trustLoginsMs,
        users,
      });
    }

    const own = failures.get(user.id) ?? [];
    const withdrawn = own.filter(({ page, index }) => clearOnLogin && page.flags[index] & COUNTS);
    for (const { page, index } of own) {
      page.flags[index] &= clearOnLogin ? 0 : ~IS_GUESS;
      // A hit that goes on counting must not weigh against later logins, in any batch.
      page.users[index] = 0;
      page.isUnsaved = true;
    }
    failures.delete(user.id);
    return withdrawn;
  }

  /** A proxy stays exempt for as long as a ban of its earlier requests could last. */
  afterProxy({ id, address }: Client, time: number): void {
    const known = this.facts.get("proxy", id, time);
    if (known && !isDueForRenewal(known, time)) return;

    const until = time + this.#historyMs + this.block.forMs;
    this.facts.set({ kind: "proxy", id, address: address(), at: time, until });
  }

  /** `ownUsers` are those who have logged in from the address, or are doing so. */
  #isGuessing(failures: FailuresByUser, ownUsers: readonly number[], time: number): boolean {
    const isRecent = ({ page, index }: HitRef): boolean =>
      page.times[index] >= time - this.#historyMs;
    let guesses = 0;
    let otherNames = 0;
    for (const [user, hits] of failures) {
      if (!ownUsers.includes(user) && isRecent(hits[hits.length - 1])) otherNames++;
      for (let i = hits.length - 1; i >= 0 && guesses < MANY_GUESSES && isRecent(hits[i]); i--) {
        const { page, index } = hits[i];
        if (page.flags[index] & IS_GUESS) guesses += page.repeats[index];
      }
      if (guesses >= MANY_GUESSES || otherNames >= SEVERAL_NAMES) return true;
    }
    return false;
  }
}

function isDueForRenewal({ at, until }: { at: number; until: number }, time: number): boolean {
  return time - at > RENEWAL_SHARE * (until - at);
}
