// A running monitor: its watches, its link, and the clock that drives them.
import { WidespreadError } from "../errors.js";
import type { Exemption } from "../fleet/allowlist.js";
import {
  ADDRESSES_HEADER,
  BLOCKS_HEADER,
  EPOCH_HEADER,
  type Health,
  TRACES_HEADER,
  readToMonitor,
} from "../fleet/messages.js";
import type { MonitorRule, Rule } from "../fleet/rule.js";
import { OWN_ADDRESSES_MAX } from "../limits.js";
import type { Log } from "../platform/log.js";
import { ownAddresses } from "../platform/own-addresses.js";
import { RpcServer, isRpcMessage } from "../platform/rpc.js";
import { type Secret, checkSecret } from "../protocol/keys.js";
import type { ActionSettings } from "./enforcement/actions/index.js";
import { type BanInputs, Enforcer } from "./enforcement/enforcer.js";
import type { FindingChange } from "./rules/local-findings.js";
import { RuleSet } from "./rules/rule-set.js";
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
  /** By default, the one that was stored. */
  readonly token?: string;
  /** Without a folder, nothing outlasts the process. */
  readonly data?: string;
  readonly sources: readonly Source[];
  readonly private?: { readonly secret: Secret; readonly rules: readonly Rule[] };
  readonly actions?: readonly ActionSettings[];
  /** Ranges that this monitor never blocks. */
  readonly allow?: readonly string[];
  /** It needs `data`. */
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
  readonly #membership: Membership;
  readonly #uplink: Uplink;
  readonly #rounds: RoundParticipant;
  readonly #enforcer: Enforcer;
  readonly #tracing: TraceResponder | undefined;
  readonly #sources: ReadonlySet<Source>;
  readonly #stopping = new AbortController();
  /** These two belong to the latest link. */
  #rpcServer: RpcServer | undefined;
  #reporter: HealthReporter | undefined;
  #failure: unknown;
  #becomeReady: (() => void) | undefined;

  constructor(private readonly options: DaemonOptions) {
    const { data, log, trace, actions = [] } = options;
    this.#sources = new Set([...options.sources, ...(trace?.sources ?? [])]);
    if (options.private) checkSecret(options.private.secret);
    const store = (this.#store = data === undefined ? undefined : new MonitorStore(data));
    try {
      this.#membership = new Membership(options.token, options.private !== undefined, store);
      if (trace && data !== undefined)
        this.#tracing = new TraceResponder(this.#membership.joinDetails.name, data, trace);
    } catch (error) {
      store?.close();
      throw error;
    }

    const { joinDetails } = this.#membership;
    this.name = joinDetails.name;
    this.#enforcer = new Enforcer(actions, () => this.#banInputs(), log);
    this.ruleSet = new RuleSet(options, store);
    this.#rounds = new RoundParticipant({
      pinned: options.private?.rules,
      secret: (epoch) => options.private?.secret ?? this.#membership.secretOf(epoch),
      inputOf: (rule) => this.ruleSet.named(rule),
      send: (message) => this.#uplink.send(message),
      ended: (rule, failure) => {
        this.ruleSet.noteRound(rule, failure);
        const state = this.ruleSet.named(rule);
        if (state) this.#tracing?.keepSamples(state);
        this.#enforcer.invalidate();
        this.#enforcer.tick();
        this.#reporter?.report(this.#health(), true);
      },
    });
    this.#uplink = new Uplink(
      joinDetails,
      {
        headers: () => this.#headers(),
        directions: () => this.#membership.told.directions,
        hasJoined: () => this.#membership.told.rules !== undefined,
        connected: (send) => this.#begin(send),
        received: (message) => this.#receive(message),
        disconnected: () => this.#rounds.abandon(),
      },
      log,
    );

    const ready = new Promise<void>((resolve) => (this.#becomeReady = resolve));
    this.ended = this.#run();
    this.ready = Promise.race([ready, this.ended]);
  }

  stop(failure?: unknown): void {
    this.#failure ??= failure;
    this.#stopping.abort();
  }

  async #run(): Promise<void> {
    const timer = setInterval(() => this.#tick(), TICK_MS);
    let isExpelled = false;
    try {
      const rules = this.options.private?.rules ?? this.#membership.told.rules;
      if (rules) await this.#adopt(rules);
      await this.#uplink.run(this.#stopping.signal);
      if (this.#failure instanceof Error) throw this.#failure;
    } catch (error) {
      isExpelled = error instanceof Refusal && error.kind === "credential";
      throw error;
    } finally {
      clearInterval(timer);
      await this.#enforcer.stop(isExpelled);
      for (const source of this.#sources) source.stop?.();
      await Promise.all(this.ruleSet.all.map((state) => state.pause()));
      await this.#tracing?.digester?.close();
      this.#save();
      this.#health();
      for (const state of this.ruleSet.all) state.close();
      this.#store?.close();
    }
  }

  #begin(send: Send): void {
    const tracing = this.#tracing;
    this.#membership.forgetSilence();
    const isPrivate = this.options.private !== undefined;
    this.#reporter = new HealthReporter((health) => send({ type: "health", health }), isPrivate);
    this.#rpcServer = tracing && new RpcServer(send, (question) => tracing.answer(question));
  }

  async #receive(data: Buffer | string): Promise<void> {
    if (typeof data !== "string") {
      // It is not awaited: while one rule catches up, the others' rounds go on.
      (isRpcMessage(data) ? this.#rpcServer : this.#rounds)
        ?.receive(data)
        .catch((error: unknown) => {
          if (error instanceof WidespreadError) this.options.log.warn({}, error.message);
          else this.stop(error);
        });
      return;
    }

    const message = readToMonitor(data);
    if (message?.type === "round") this.#rounds.announce(message);
    if (!message || message.type === "round") return;

    if (message.type === "rules" && !this.options.private) await this.#adopt(message.rules);
    this.#membership.hear(message);
    this.#enforcer.invalidate();
    this.#save();
    this.#reporter?.report(this.#health());
  }

  #headers(): Record<string, string> {
    const { actions = [], private: isPrivate } = this.options;
    return {
      [EPOCH_HEADER]: String(this.#membership.told.secret?.epoch ?? "none"),
      [ADDRESSES_HEADER]: isPrivate ? "" : ownAddresses().slice(0, OWN_ADDRESSES_MAX).join(),
      [BLOCKS_HEADER]: String(actions.length > 0),
      [TRACES_HEADER]: String(this.#tracing !== undefined),
    };
  }

  #banInputs(): BanInputs {
    const allowed = (this.options.allow ?? []).map((range): Exemption => ({
      range,
      reason: "allow-listed",
    }));
    return {
      candidates: [
        ...this.ruleSet.all.flatMap(({ findings }) => findings.banCandidates()),
        ...(this.#membership.told.shared ?? []).map(({ target, until, blocksPrivate }) => ({
          target,
          blockedAt: 0,
          blockedForMs: until,
          block: { forMs: until, private: blocksPrivate },
        })),
      ],
      exemptions: [...allowed, ...(this.#membership.told.exemptions ?? [])],
    };
  }

  async #adopt(rules: readonly MonitorRule[]): Promise<void> {
    await this.ruleSet.adopt(rules);
    const becomeReady = this.#becomeReady;
    this.#becomeReady = undefined;
    try {
      if (becomeReady) for (const source of this.#sources) await source.start?.();
      becomeReady?.();
      this.#poll();
    } catch (error) {
      this.stop(error);
    }
  }

  #tick(): void {
    this.#enforcer.tick();
    this.#save();
    const health = this.#health();
    this.#reporter?.tick(health);
    this.#poll();
  }

  #poll(): void {
    for (const reader of [...this.ruleSet.all, this.#tracing?.digester])
      reader?.poll().catch((error: unknown) => this.stop(error));
  }

  #save(): void {
    this.ruleSet.save((store) => this.#membership.save(store));
  }

  /** Asking for it also logs the problems that are new. */
  #health(): Health {
    const tracing = this.#tracing?.digester?.problems() ?? [];
    return this.ruleSet.health([...this.#enforcer.problems(), ...tracing]);
  }
}
