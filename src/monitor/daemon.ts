// A running monitor. This file only wires its parts together, and drives them with a clock.
//
// Data takes one way through the folders. `sources/` reads each log once. `rules/` keeps a window
// of events for each rule. `uplink/` takes those windows through the coordinator's rounds, and
// gives back findings. `enforcement/` turns findings into bans. `store/` keeps it all on disk, and
// `tracing/` digests captures for traceback.
import { WidespreadError } from "../errors.js";
import type { Exemption } from "../fleet/allowlist.js";
import type { Health } from "../fleet/health.js";
import {
  ADDRESSES_HEADER,
  BLOCKS_HEADER,
  EPOCH_HEADER,
  TRACES_HEADER,
  readToMonitor,
} from "../fleet/messages.js";
import { type MonitorRule, type Rule, fromWire } from "../fleet/rule.js";
import { OWN_ADDRESSES_MAX } from "../limits.js";
import { StorageError } from "../platform/database.js";
import type { Log } from "../platform/log.js";
import { ownAddresses } from "../platform/own-addresses.js";
import { RpcServer, isRpcMessage } from "../platform/rpc.js";
import { type Secret, checkSecret } from "../protocol/keys.js";
import type { ActionSettings } from "./enforcement/actions/index.js";
import { type BanInputs, Enforcer } from "./enforcement/enforcer.js";
import type { FindingChange } from "./rules/local-findings.js";
import { RuleSet } from "./rules/rule-set.js";
import { SharedSource } from "./sources/shared-source.js";
import { healthOfSource } from "./sources/source-health.js";
import type { Source } from "./sources/source.js";
import { MonitorStore } from "./store/store.js";
import { TraceResponder, type TraceSettings } from "./tracing/trace-responder.js";
import { Refusal } from "./uplink/dial.js";
import { HealthReporter } from "./uplink/health-reporter.js";
import { Membership } from "./uplink/membership.js";
import { RoundParticipant } from "./uplink/round-participant.js";
import { type Send, Uplink } from "./uplink/uplink.js";

const TICK_MS = 1000;

export interface DaemonOptions {
  /** The join token. By default, it is the one that was stored. */
  readonly token?: string;
  /** The monitor's folder. Without one, nothing outlasts the process. */
  readonly data?: string;
  readonly sources: readonly Source[];
  /** A private monitor has a secret and rules of its own, and takes neither from the coordinator. */
  readonly private?: { readonly secret: Secret; readonly rules: readonly Rule[] };
  readonly actions?: readonly ActionSettings[];
  /** Ranges that this monitor never blocks. */
  readonly allow?: readonly string[];
  /** Tracing needs `data`. */
  readonly trace?: TraceSettings;
  readonly log: Log;
  readonly report: (change: FindingChange) => void;
}

export class MonitorDaemon {
  readonly name: string;
  readonly ruleSet: RuleSet;
  /** Settles once there are rules, and the sources are being read. */
  readonly ready: Promise<void>;
  /** Settles when all has been stored and closed. It rejects if the monitor could not go on. */
  readonly ended: Promise<void>;

  readonly #store: MonitorStore | undefined;
  readonly #sources: readonly SharedSource[];
  readonly #membership: Membership;
  readonly #uplink: Uplink;
  readonly #rounds: RoundParticipant;
  readonly #enforcer: Enforcer;
  readonly #reporter: HealthReporter;
  readonly #tracing: TraceResponder | undefined;
  readonly #stopping = new AbortController();
  /** It answers the coordinator's questions on the latest link. */
  #rpcServer: RpcServer | undefined;
  #diskFailure: string | undefined;
  #fatalError: unknown;
  #becomeReady: (() => void) | undefined;

  constructor(private readonly options: DaemonOptions) {
    const { data, log, report, trace, actions = [] } = options;
    const isPrivate = options.private !== undefined;
    if (options.private) checkSecret(options.private.secret);

    this.#store = data === undefined ? undefined : new MonitorStore(data);
    try {
      this.#membership = new Membership(options.token, isPrivate, this.#store);
      this.name = this.#membership.joinDetails.name;
      if (trace && data !== undefined) this.#tracing = new TraceResponder(this.name, data, trace);
    } catch (error) {
      this.#store?.close();
      throw error;
    }

    this.#sources = options.sources.map((source) => new SharedSource(source));
    this.ruleSet = new RuleSet({ sources: this.#sources, log, report }, this.#store);
    this.#enforcer = new Enforcer(actions, () => this.#banInputs(), log);
    this.#reporter = new HealthReporter(isPrivate, log);
    this.#rounds = new RoundParticipant({
      pinned: options.private?.rules,
      secret: (epoch) => options.private?.secret ?? this.#membership.secretOf(epoch),
      inputOf: (rule) => this.ruleSet.named(rule),
      send: (message) => this.#uplink.send(message),
      ended: (rule) => this.#afterRound(rule),
    });
    this.#uplink = new Uplink(
      this.#membership.joinDetails,
      {
        headers: () => this.#headers(),
        directions: () => this.#membership.directions,
        hasJoined: () => this.#membership.rules !== undefined,
        connected: (send) => this.#onConnected(send),
        received: (message) => this.#receive(message),
        disconnected: () => this.#rounds.abandon(),
      },
      log,
    );

    const ready = new Promise<void>((resolve) => (this.#becomeReady = resolve));
    this.ended = this.#run();
    this.ready = Promise.race([ready, this.ended]);
  }

  /** With an error, `ended` rejects with it. */
  stop(error?: unknown): void {
    this.#fatalError ??= error;
    this.#stopping.abort();
  }

  async #run(): Promise<void> {
    const timer = setInterval(() => this.#tick(), TICK_MS);
    let isRevoked = false;
    try {
      const rules = this.options.private?.rules ?? this.#membership.rules;
      if (rules) await this.#setRules(rules);
      await this.#uplink.run(this.#stopping.signal);
      if (this.#fatalError instanceof Error) throw this.#fatalError;
    } catch (error) {
      isRevoked = error instanceof Refusal && error.kind === "credential";
      throw error;
    } finally {
      clearInterval(timer);
      await this.#shutDown(isRevoked);
    }
  }

  async #shutDown(isRevoked: boolean): Promise<void> {
    await this.#enforcer.stop(isRevoked);
    for (const source of this.#allSources()) source.stop?.();
    await Promise.all(this.#sources.map((source) => source.stopPolling()));
    await this.#tracing?.digester?.close();

    this.#save();
    this.#reporter.report(this.#health());
    for (const source of this.#sources) source.close();
    this.#store?.close();
  }

  #tick(): void {
    this.#enforcer.tick();
    this.#save();
    this.#reporter.tick(this.#health());
    this.#poll();
  }

  #poll(): void {
    for (const reader of [...this.ruleSet.all, this.#tracing?.digester])
      reader?.poll().catch((error: unknown) => this.stop(error));
  }

  #onConnected(send: Send): void {
    const tracing = this.#tracing;
    this.#membership.resetSilenceLimit();
    this.#reporter.connect((health) => send({ type: "health", health }));
    this.#rpcServer = tracing && new RpcServer(send, (question) => tracing.answer(question));
  }

  async #receive(data: Buffer | string): Promise<void> {
    if (typeof data !== "string") {
      // This is not awaited, so that the other rules' rounds go on while one rule catches up.
      const receiver = isRpcMessage(data) ? this.#rpcServer : this.#rounds;
      receiver?.receive(data).catch((error: unknown) => {
        if (error instanceof WidespreadError) this.options.log.warn({}, error.message);
        else this.stop(error);
      });
      return;
    }

    const message = readToMonitor(data);
    if (message?.type === "round") this.#rounds.announce(message);
    if (!message || message.type === "round") return;

    if (message.type === "rules" && !this.options.private)
      await this.#setRules(message.rules.map(fromWire));
    if (!this.#membership.apply(message)) return;

    this.#enforcer.invalidate();
    this.#save();
    this.#reporter.report(this.#health());
  }

  /** The sources are started with the first rules, so that nothing arrives before it is wanted. */
  async #setRules(rules: readonly MonitorRule[]): Promise<void> {
    this.ruleSet.setRules(rules);

    const becomeReady = this.#becomeReady;
    this.#becomeReady = undefined;
    try {
      if (becomeReady) for (const source of this.#allSources()) await source.start?.();
      becomeReady?.();
      this.#poll();
    } catch (error) {
      this.stop(error);
    }
  }

  #afterRound(rule: string): void {
    const state = this.ruleSet.named(rule);
    if (state) this.#tracing?.keepSamples(state);
    this.#enforcer.invalidate();
    this.#enforcer.tick();
    this.#reporter.report(this.#health(), true);
  }

  /** A full disk is reported, and the monitor goes on from memory until there is room again. */
  #save(): void {
    const store = this.#store;
    try {
      store?.transaction(() => {
        this.#membership.save(store);
        this.ruleSet.save(store);
      });
      this.#diskFailure = undefined;
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
      this.#diskFailure = error.message;
    }
  }

  #headers(): Record<string, string> {
    const { actions = [], private: isPrivate } = this.options;
    return {
      [EPOCH_HEADER]: String(this.#membership.secretEpoch ?? "none"),
      [ADDRESSES_HEADER]: isPrivate ? "" : ownAddresses().slice(0, OWN_ADDRESSES_MAX).join(),
      [BLOCKS_HEADER]: String(actions.length > 0),
      [TRACES_HEADER]: String(this.#tracing !== undefined),
    };
  }

  #banInputs(): BanInputs {
    const { allow = [] } = this.options;
    const own = this.ruleSet.all.flatMap(({ findings }) => findings.banCandidates());
    const allowed = allow.map((range): Exemption => ({ range, reason: "allow-listed" }));
    return {
      candidates: [...own, ...this.#membership.sharedBans()],
      exemptions: [...allowed, ...this.#membership.exemptions],
    };
  }

  #health(): Health {
    const states = this.ruleSet.all;
    const rules = states.map((state) => state.health());
    const problems = new Set([
      ...(this.#diskFailure ? [this.#diskFailure] : []),
      ...this.#enforcer.problems(),
      ...(this.#tracing?.digester?.problems() ?? []),
      ...this.#rounds.problems(),
      ...rules
        .filter(({ windowFull }) => windowFull)
        .map(({ name }) => `the window of ${name} is full, and has lost events; raise max_events`),
      ...states.flatMap((state) => state.problems().map(({ text }) => text)),
    ]);
    const sources = this.#sources.map(({ source }) => healthOfSource(source.name, states));
    return { rules, problems: [...problems], sources };
  }

  /** Rules and tracing may have a source in common. */
  #allSources(): Set<Source> {
    return new Set([...this.options.sources, ...(this.options.trace?.sources ?? [])]);
  }
}
