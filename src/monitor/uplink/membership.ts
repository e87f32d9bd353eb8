// Who a monitor is, and what its coordinator has told it. That belongs to one join token.
import { MessageError, UsageError, WidespreadError } from "../../errors.js";
import type { Exemption } from "../../fleet/allowlist.js";
import type { Ban } from "../../fleet/ban-policy.js";
import { type JoinDetails, readToken } from "../../fleet/join-token.js";
import type { FleetSecret, ToMonitor } from "../../fleet/messages.js";
import type { MonitorRule } from "../../fleet/rule.js";
import { EXCLUSIONS_MAX } from "../../limits.js";
import type { MonitorStore } from "../store/store.js";

export interface Directions {
  readonly urls: readonly string[];
  readonly silenceMs?: number;
}

type SharedBan = Ban & { readonly blocksPrivate: boolean };

interface Told {
  readonly token: string;
  secret?: FleetSecret;
  rules?: MonitorRule[];
  exemptions?: Exemption[];
  shared?: SharedBan[];
  /** From a cluster. */
  directions?: Directions;
}

export class Membership {
  readonly joinDetails: JoinDetails;
  readonly #told: Told;
  readonly #exemptions = new Parts<Exemption>();
  readonly #shared = new Parts<SharedBan>();
  #isUnsaved = false;

  /** Without a token, it is the stored one. */
  constructor(
    given: string | undefined,
    private readonly isPrivate: boolean,
    store: MonitorStore | undefined,
  ) {
    const stored = store?.setting("membership") as Told | undefined;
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
    this.#told = stored?.token === token ? stored : { token, secret: this.joinDetails.secret };
  }

  get told(): Readonly<Told> {
    return this.#told;
  }

  secretOf(epoch: number): string {
    const { secret } = this.#told;
    if (secret?.epoch === epoch) return secret.value;
    throw new WidespreadError("the round uses a secret that this monitor has not been given");
  }

  /** Only the link that has asked for it is given up sooner. */
  forgetSilence(): void {
    const { directions } = this.#told;
    if (directions) this.#told.directions = { urls: directions.urls };
  }

  hear(message: Exclude<ToMonitor, { type: "round" }>): void {
    if (message.type === "secret" && !this.isPrivate) this.#told.secret = message.secret;
    if (message.type === "rules") this.#told.rules = message.rules;
    if (message.type === "directions") {
      // A coordinator cannot talk a monitor out of TLS.
      const isSecure = this.joinDetails.urls.every((url) => url.startsWith("wss:"));
      const urls = message.urls.filter((url) => !isSecure || url.startsWith("wss:"));
      this.#told.directions = { urls, silenceMs: message.silenceMs };
    }
    if (message.type === "exemptions") {
      this.#told.exemptions =
        this.#exemptions.add(message, message.exemptions) ?? this.#told.exemptions;
    }
    if (message.type === "shared" && !this.isPrivate) {
      const bans = message.bans.map(({ leftMs, ...ban }) => ({
        ...ban,
        until: Date.now() + leftMs,
      }));
      this.#told.shared = this.#shared.add(message, bans) ?? this.#told.shared;
    }
    this.#isUnsaved = true;
  }

  save(store: MonitorStore): void {
    if (this.#isUnsaved) store.set("membership", this.#told);
    this.#isUnsaved = false;
  }
}

/** A list that comes in several messages. */
class Parts<T> {
  #entries: T[] = [];

  /** Returns the list once it is whole. */
  add({ offset, more }: { offset: number; more: boolean }, part: readonly T[]): T[] | undefined {
    if (offset === 0) this.#entries = [];
    for (const entry of part) this.#entries.push(entry);
    if (this.#entries.length > EXCLUSIONS_MAX)
      throw new MessageError("oversized", "a list is too long");
    return more ? undefined : this.#entries.splice(0);
  }
}
