// A running monitor: its watches, its link, and the clock that drives them.
import { UsageError, WidespreadError } from "../errors.js";
import { type Invitation, readToken } from "../link/join-token.js";
import type { Log } from "../link/log.js";
import { type FleetSecret, type Health, readToMonitor } from "../link/messages.js";
import type { Rule, WatchedRule } from "../link/rule.js";
import { type Secret, checkSecret } from "../protocol/keys.js";
import type { FindingChange } from "./own-findings.js";
import { Rounds } from "./rounds.js";
import type { Source } from "./sources/source.js";
import { MonitorStore } from "./store.js";
import { Uplink } from "./uplink.js";
import { Watches, outwardHealth } from "./watches.js";

const TICK_MS = 1000;

/** Counters change all the time, so they are sent only this often. A change of state goes at once. */
const HEALTH_TICKS = 5;

export interface AgentOptions {
  /** By default, the one that was stored. */
  readonly token?: string;
  /** Without a folder, nothing outlasts the process. */
  readonly data?: string;
  readonly sources: readonly Source[];
  readonly private?: { readonly secret: Secret; readonly rules: readonly Rule[] };
  readonly log: Log;
  readonly report: (change: FindingChange) => void;
}

/** What the coordinator has told this monitor. It belongs to one join token. */
interface Membership {
  readonly token: string;
  secret?: FleetSecret;
  rules?: WatchedRule[];
}

export class Agent {
  readonly name: string;
  readonly watches: Watches;
  /** Settles once there are rules, and the sources are being read. */
  readonly ready: Promise<void>;
  /** Settles when all has been stored and closed. It rejects if the monitor could not go on. */
  readonly ended: Promise<void>;

  readonly #store: MonitorStore | undefined;
  readonly #membership: Membership;
  readonly #uplink: Uplink;
  readonly #rounds: Rounds;
  readonly #stopping = new AbortController();
  #failure: unknown;
  #becomeReady: (() => void) | undefined;
  #isMembershipUnsaved = false;
  #ticks = 0;
  #sent = { health: "", state: "" };

  constructor(private readonly options: AgentOptions) {
    const { data, log } = options;
    const store = (this.#store = data === undefined ? undefined : new MonitorStore(data));
    let invitation: Invitation;
    try {
      [this.#membership, invitation] = membershipOf(
        options,
        store?.setting("membership") as Membership | undefined,
      );
    } catch (error) {
      store?.close();
      throw error;
    }

    this.name = invitation.name;
    this.watches = new Watches(options, store);
    this.#rounds = new Rounds({
      pinned: options.private?.rules,
      secret: (epoch) => this.#secretOf(epoch),
      playerOf: (rule) => this.watches.named(rule),
      send: (message) => this.#uplink.send(message),
      ended: (rule, failure) => {
        this.watches.noteRound(rule, failure);
        this.#report(true);
      },
    });
    this.#uplink = new Uplink(
      invitation,
      {
        epoch: () => (options.private ? undefined : this.#membership.secret?.epoch),
        hasJoined: () => this.#membership.rules !== undefined,
        connected: () => (this.#sent = { health: "", state: "" }),
        received: (message) => this.#receive(message),
        disconnected: () => this.#rounds.abandon(),
      },
      log,
    );

    const ready = new Promise<void>((resolve) => (this.#becomeReady = resolve));
    this.ended = this.#run();
    this.ready = Promise.race([ready, this.ended]);
  }

  get isConnected(): boolean {
    return this.#uplink.isConnected;
  }

  stop(failure?: unknown): void {
    this.#failure ??= failure;
    this.#stopping.abort();
  }

  async #run(): Promise<void> {
    const timer = setInterval(() => this.#tick(), TICK_MS);
    try {
      const rules = this.options.private?.rules ?? this.#membership.rules;
      if (rules) await this.#adopt(rules);
      await this.#uplink.run(this.#stopping.signal);
      if (this.#failure instanceof Error) throw this.#failure;
    } finally {
      clearInterval(timer);
      for (const source of this.options.sources) source.stop?.();
      await Promise.all(this.watches.all.map((watch) => watch.pause()));
      this.#save();
      this.watches.health();
      for (const watch of this.watches.all) watch.close();
      this.#store?.close();
    }
  }

  async #receive(data: Buffer | string): Promise<void> {
    if (typeof data !== "string") {
      // It is not awaited: while one rule catches up, the others' rounds go on.
      this.#rounds.receive(data).catch((error: unknown) => {
        if (error instanceof WidespreadError) this.options.log.warn({}, error.message);
        else this.stop(error);
      });
      return;
    }

    const message = readToMonitor(data);
    if (message?.type === "round") {
      this.#rounds.announce(message);
      return;
    }
    if (message?.type === "secret" && !this.options.private)
      this.#membership.secret = message.secret;
    if (message?.type === "rules") {
      if (!this.options.private) await this.#adopt(message.rules);
      this.#membership.rules = message.rules;
    }
    this.#isMembershipUnsaved = true;
    this.#save();
    this.#report();
  }

  async #adopt(rules: readonly WatchedRule[]): Promise<void> {
    await this.watches.adopt(rules);
    const becomeReady = this.#becomeReady;
    this.#becomeReady = undefined;
    try {
      if (becomeReady) for (const source of this.options.sources) await source.start?.();
      becomeReady?.();
      this.#look();
    } catch (error) {
      this.stop(error);
    }
  }

  #secretOf(epoch: number): Secret {
    const { secret } = this.#membership;
    if (this.options.private) return this.options.private.secret;
    if (secret?.epoch === epoch) return secret.value;
    throw new WidespreadError("the round uses a secret that this monitor has not been given");
  }

  #tick(): void {
    this.#ticks++;
    this.#look();
    this.#save();
    this.#report();
  }

  #look(): void {
    for (const watch of this.watches.all) watch.look().catch((error: unknown) => this.stop(error));
  }

  #save(): void {
    this.watches.save((store) => {
      if (this.#isMembershipUnsaved) store.set("membership", this.#membership);
      this.#isMembershipUnsaved = false;
    });
  }

  #report(isWanted = this.#ticks % HEALTH_TICKS === 0): void {
    const health = outwardHealth(this.watches.health(), this.options.private !== undefined);
    const now = { health: JSON.stringify(health), state: stateOf(health) };
    const isDue = now.state !== this.#sent.state || isWanted;
    if (!isDue || now.health === this.#sent.health || !this.isConnected) return;

    this.#uplink.send({ type: "health", health });
    this.#sent = now;
  }
}

function stateOf({ rules, problems }: Health): string {
  return JSON.stringify([
    problems,
    rules.map(({ name, lagging, events }) => [name, lagging, events > 0]),
  ]);
}

function membershipOf(
  options: AgentOptions,
  stored: Membership | undefined,
): [Membership, Invitation] {
  const token = options.token?.trim() ?? stored?.token;
  if (token === undefined) {
    throw new UsageError(
      "there is no join token; run `widespread enroll NAME` at the coordinator, and put what it prints in WIDESPREAD_JOIN or --join-file",
    );
  }

  const invitation = readToken(token);
  if (options.private) checkSecret(options.private.secret);
  else if (!invitation.secret) {
    throw new UsageError(
      "this join token is for a private monitor, which needs its own secret and rules under `private`",
    );
  }
  return [stored?.token === token ? stored : { token, secret: invitation.secret }, invitation];
}
