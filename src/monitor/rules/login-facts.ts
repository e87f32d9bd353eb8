// What logins have shown about addresses, for one rule: who is trusted, who has guessed a password,
// whose failures have been withdrawn, and which addresses are proxies.
import type { LoginReport } from "../../fleet/logins.js";
import { FLAGGED_ADDRESSES_MAX, TRUSTED_ADDRESSES_MAX } from "../../limits.js";

export type FactKind = LoginReport["kind"];

/** It is plain data, and is stored. `loginReport` describes the kinds. */
export interface LoginFact {
  readonly kind: FactKind;
  readonly address: string;
  /** The address's id, as in the hit log. */
  readonly id: number;
  /** When it was last shown, and until when it holds. */
  readonly at: number;
  readonly until: number;
  /** For `trusted`, the users that have logged in, as in the hit log. The latest is last. */
  readonly users?: readonly number[];
  /** For `withdrawn`, the events in base64url. */
  readonly events?: readonly string[];
  /** For `guessed`, the name of the account. */
  readonly user?: string;
}

export class LoginFacts {
  /** It rises with every change, so that the store and the uplink can tell what they have missed. */
  version = 0;

  /** Each by the address's id, the least recently set first. */
  readonly #byKind: Record<FactKind, Map<number, LoginFact>> = {
    guessed: new Map(),
    withdrawn: new Map(),
    proxy: new Map(),
    trusted: new Map(),
  };

  get hasTrusted(): boolean {
    return this.#byKind.trusted.size > 0;
  }

  all(): LoginFact[] {
    return Object.values(this.#byKind).flatMap((facts) => [...facts.values()]);
  }

  /** The fact of one kind about an address, if it holds at a time. */
  get(kind: FactKind, id: number, time: number): LoginFact | undefined {
    const fact = this.#byKind[kind].get(id);
    return fact && fact.until > time ? fact : undefined;
  }

  has(kind: FactKind, id: number): boolean {
    return this.#byKind[kind].has(id);
  }

  /** Past the limit of its kind, the fact that was set longest ago goes. */
  set(fact: LoginFact): void {
    const facts = this.#byKind[fact.kind];
    facts.delete(fact.id);
    facts.set(fact.id, fact);

    const limit = fact.kind === "trusted" ? TRUSTED_ADDRESSES_MAX : FLAGGED_ADDRESSES_MAX;
    for (const oldest of facts.keys()) {
      if (facts.size <= limit) break;
      facts.delete(oldest);
    }
    this.version++;
  }

  delete(kind: FactKind, id: number): void {
    if (this.#byKind[kind].delete(id)) this.version++;
  }

  /** Drops the facts that have ended. Those from the future, after a change of the clock, begin now. */
  expire(now: number): void {
    for (const fact of this.all()) {
      if (fact.until <= now) this.delete(fact.kind, fact.id);
      else if (fact.at > now) this.set({ ...fact, at: now, until: now + fact.until - fact.at });
    }
  }
}
