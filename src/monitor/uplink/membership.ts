// A monitor's join token, and all that the coordinator has told it under that token. It is stored,
// so that the monitor can go on reading and blocking after a restart with the coordinator away.
import { MessageError, UsageError, WidespreadError } from "../../errors.js";
import type { Exemption } from "../../fleet/allowlist.js";
import type { BanCandidate } from "../../fleet/ban-policy.js";
import type { Outage } from "../../fleet/health.js";
import { type JoinDetails, readToken } from "../../fleet/join-token.js";
import type { FleetSecret, ToMonitor } from "../../fleet/messages.js";
import { type MonitorRule, type RuleOnWire, fromWire } from "../../fleet/rule.js";
import { EXCLUSIONS_MAX } from "../../limits.js";
import type { MonitorStore } from "../store/store.js";

/** Where the nodes of a cluster are, and after how long a silent one is to be given up. */
export interface Directions {
  readonly urls: readonly string[];
  readonly silenceMs?: number;
}

type SharedBan = Extract<ToMonitor, { type: "shared" }>["bans"][number];

/** Each of these is a setting of the store, and is rewritten only when it has changed. */
interface Settings {
  membership: {
    readonly token: string;
    readonly secret?: FleetSecret;
    readonly rules?: RuleOnWire[];
    readonly directions?: Directions;
  };
  exemptions: readonly Exemption[];
  /** The bans that rules share. The time that is left of each counts from `receivedAt`. */
  shared: { readonly receivedAt: number; readonly bans: readonly SharedBan[] };
  outages: readonly Outage[];
}

export class Membership {
  readonly joinDetails: JoinDetails;

  readonly #settings: Settings;
  readonly #unsaved = new Set<keyof Settings>();
  #isNewToken: boolean;
  readonly #exemptionParts = new PartialList<Exemption>();
  readonly #sharedParts = new PartialList<SharedBan>();

  /** If no token is given, the stored one is used. A new token starts with nothing. */
  constructor(
    given: string | undefined,
    private readonly isPrivate: boolean,
    store: MonitorStore | undefined,
  ) {
    const stored = store?.setting("membership") as Settings["membership"] | undefined;
    const token = given?.trim() ?? stored?.token;
    if (token === undefined) {
      throw new UsageError(
        "there is no join token; run `widespread enroll NAME` at the coordinator, " +
          "and put what it prints in WIDESPREAD_JOIN or --join-file",
      );
    }

    this.joinDetails = readToken(token);
    if (!isPrivate && !this.joinDetails.secret) {
      throw new UsageError(
        "this join token is for a private monitor, which needs a secret and rules under `private`",
      );
    }

    const load = <Name extends keyof Settings>(name: Name): Settings[Name] | undefined =>
      stored?.token === token ? (store?.setting(name) as Settings[Name] | undefined) : undefined;
    this.#settings = {
      membership: load("membership") ?? { token, secret: this.joinDetails.secret },
      exemptions: load("exemptions") ?? [],
      shared: load("shared") ?? { receivedAt: 0, bans: [] },
      outages: load("outages") ?? [],
    };
    this.#isNewToken = stored?.token !== token;
  }

  /** Undefined until a coordinator has accepted this token. */
  get rules(): MonitorRule[] | undefined {
    return this.#settings.membership.rules?.map(fromWire);
  }

  get secretEpoch(): number | undefined {
    return this.#settings.membership.secret?.epoch;
  }

  get directions(): Directions | undefined {
    return this.#settings.membership.directions;
  }

  get outages(): readonly Outage[] {
    return this.#settings.outages;
  }

  /** Nothing is stored under a token that has not been accepted, since it would replace the old one. */
  setOutages(outages: readonly Outage[]): void {
    if (this.#settings.membership.rules) this.#set("outages", outages);
  }

  get exemptions(): readonly Exemption[] {
    return this.#settings.exemptions;
  }

  /** A coordinator of the first release does not say which rule shares a ban. `usualRule` is assumed. */
  sharedBans(usualRule: string | undefined): BanCandidate[] {
    const { receivedAt, bans } = this.#settings.shared;
    return bans.map(({ target, leftMs, blocksPrivate, rule = usualRule, byHand, ageMs = 0 }) => ({
      target,
      rule: byHand ? undefined : rule,
      since: receivedAt - ageMs,
      blockedAt: receivedAt,
      blockedForMs: leftMs,
      block: { forMs: leftMs, private: blocksPrivate },
    }));
  }

  /** Why each ban by hand was made, by its target. */
  reasonsOfHandBans(): Map<string, string | undefined> {
    const bans = this.#settings.shared.bans.filter(({ byHand }) => byHand);
    return new Map(bans.map(({ target, reason }) => [target, reason]));
  }

  /** Moves the shared bans back as the clock has been, so that none lasts longer than it should. */
  rewind(byMs: number, now: number): void {
    const { receivedAt, bans } = this.#settings.shared;
    const earlier = Math.min(receivedAt - byMs, now);
    if (bans.length > 0 && earlier !== receivedAt)
      this.#set("shared", { receivedAt: earlier, bans });
  }

  secretOf(epoch: number): string {
    const { secret } = this.#settings.membership;
    if (secret?.epoch === epoch) return secret.value;
    throw new WidespreadError("the round uses a secret that this monitor has not been given");
  }

  /** Call it for each new link: a short limit on silence holds only on the link that has set it. */
  resetSilenceLimit(): void {
    if (this.directions) this.#updateMembership({ directions: { urls: this.directions.urls } });
  }

  /** Takes a message of the coordinator. Returns false for a list's part that is not its last. */
  apply(message: Exclude<ToMonitor, { type: "round" }>): boolean {
    switch (message.type) {
      case "secret":
        return !this.isPrivate && this.#updateMembership({ secret: message.secret });
      case "rules":
        return this.#updateMembership({ rules: message.rules });
      case "directions": {
        // A coordinator must not be able to talk a monitor out of TLS.
        const isSecure = this.joinDetails.urls.every((url) => url.startsWith("wss:"));
        const urls = message.urls.filter((url) => !isSecure || url.startsWith("wss:"));
        return this.#updateMembership({ directions: { urls, silenceMs: message.silenceMs } });
      }
      case "exemptions": {
        const exemptions = this.#exemptionParts.add(message, message.exemptions);
        return exemptions !== undefined && this.#set("exemptions", exemptions);
      }
      case "shared": {
        const bans = this.isPrivate ? undefined : this.#sharedParts.add(message, message.bans);
        return bans !== undefined && this.#set("shared", { receivedAt: Date.now(), bans });
      }
    }
  }

  /** Stores what has changed, inside the caller's transaction. */
  save(store: MonitorStore): void {
    // A new token replaces the stored one, with all that belongs to it, once it has been accepted.
    if (this.#isNewToken && this.#unsaved.size > 0)
      this.#unsaved.add("membership").add("exemptions").add("shared").add("outages");

    for (const name of this.#unsaved) store.setSetting(name, this.#settings[name]);
    store.afterCommit(() => {
      this.#isNewToken &&= this.#unsaved.size === 0;
      this.#unsaved.clear();
    });
  }

  #updateMembership(changes: Partial<Settings["membership"]>): true {
    return this.#set("membership", { ...this.#settings.membership, ...changes });
  }

  #set<Name extends keyof Settings>(name: Name, value: Settings[Name]): true {
    this.#settings[name] = value;
    this.#unsaved.add(name);
    return true;
  }
}

/** Puts together a list that comes in several messages. */
class PartialList<T> {
  #entries: T[] = [];

  /** Returns the list once its last part has come. */
  add({ offset, more }: { offset: number; more: boolean }, part: readonly T[]): T[] | undefined {
    if (offset === 0) this.#entries = [];
    for (const entry of part) this.#entries.push(entry);
    if (this.#entries.length > EXCLUSIONS_MAX)
      throw new MessageError("oversized", "a list is too long");
    return more ? undefined : this.#entries.splice(0);
  }
}
