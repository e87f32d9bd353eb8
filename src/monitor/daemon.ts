// A running monitor. This file only wires its parts together, and drives them with a clock.
//
// Data takes one way through the folders. `sources/` reads each log once. `rules/` keeps a window
// of events for each rule. `uplink/` takes those windows through the coordinator's rounds, and
// gives back findings. `enforcement/` turns findings into bans. `store/` keeps it all on disk.
// `control/` answers commands, and `tracing/` digests captures for traceback.
import { WidespreadError } from "../errors.js";
import type { Health } from "../fleet/health.js";
import {
  ADDRESSES_HEADER,
  BLOCKS_HEADER,
  EPOCH_HEADER,
  EVIDENCE_HEADER,
  TRACES_HEADER,
  readToMonitor,
} from "../fleet/messages.js";
import { type MonitorRule, fromWire } from "../fleet/rule.js";
import { OWN_ADDRESSES_MAX } from "../limits.js";
import { ownAddresses } from "../platform/own-addresses.js";
import { RpcServer, isRpcMessage } from "../platform/rpc.js";
import { describeError } from "../platform/system-errors.js";
import { checkSecret } from "../protocol/keys.js";
import { answerControl } from "./control/local-commands.js";
import { answerQuestion } from "./control/questions.js";
import { ControlServer } from "./control/socket.js";
import type { DaemonOptions } from "./daemon-options.js";
import { Enforcer } from "./enforcement/enforcer.js";
import { MonitorState } from "./monitor-state.js";
import { type FreshOptions, type LiveOptions, Reloader } from "./reloader.js";
import { healthOfSource } from "./sources/source-health.js";
import { SourceSet } from "./sources/source-set.js";
import { TraceResponder } from "./tracing/trace-responder.js";
import { Refusal } from "./uplink/dial.js";
import { HealthReporter } from "./uplink/health-reporter.js";
import { LoginReporter, type RuleFact } from "./uplink/login-reporter.js";
import { OutageTracker } from "./uplink/outages.js";
import { RoundParticipant } from "./uplink/round-participant.js";
import { type Send, Uplink } from "./uplink/uplink.js";

const TICK_MS = 1000;

export class MonitorDaemon {
  readonly state: MonitorState;
  /** Settles once there are rules, and the sources are being read. */
  readonly ready: Promise<void>;
  /** Settles when all has been stored and closed. It rejects if the monitor could not go on. */
  readonly ended: Promise<void>;

  readonly #sources: SourceSet;
  readonly #reloader: Reloader;
  readonly #outages: OutageTracker;
  readonly #uplink: Uplink;
  readonly #rounds: RoundParticipant;
  readonly #enforcer: Enforcer;
  readonly #reporter: HealthReporter;
  readonly #loginReporter = new LoginReporter(() => this.#loginFacts());
  readonly #control: ControlServer;
  readonly #tracing: TraceResponder | undefined;
  readonly #stopping = new AbortController();
  /** It answers the coordinator's questions on the latest link. */
  #rpcServer: RpcServer | undefined;
  #controlFailure: string | undefined;
  #factsVersion = 0;
  #fatalError: unknown;
  #becomeReady: (() => void) | undefined;

  constructor(private options: DaemonOptions) {
    const { data, log, report, trace, actions = [] } = options;
    const isPrivate = options.private !== undefined;
    if (options.private) checkSecret(options.private.secret);

    this.#sources = new SourceSet(
      options.sources,
      trace?.sources ?? [],
      () => this.state.ruleSet.all,
    );
    this.#reloader = new Reloader(options, this.#sources, (live) => this.#applyOptions(live));
    const local = { allow: options.allow ?? [], rules: options.private?.rules };
    const { token } = options;
    this.state = new MonitorState({
      data,
      token,
      local,
      sources: this.#sources.shared,
      log,
      report,
    });
    try {
      if (trace && data !== undefined)
        this.#tracing = new TraceResponder(this.state.name, data, trace);
    } catch (error) {
      this.state.store?.close();
      throw error;
    }

    const controlTarget = {
      state: this.state,
      status: () => ({
        running: true,
        connected: this.#uplink.isConnected,
        health: this.#health(),
      }),
      afterChange: async () => {
        await this.#enforcer.applyNow();
        this.state.save();
      },
    };
    this.#control = new ControlServer((request) => answerControl(controlTarget, request));
    this.#enforcer = new Enforcer(actions, (now) => this.state.bans.decide(now), log);
    this.#reporter = new HealthReporter(isPrivate, log);
    this.#rounds = new RoundParticipant({
      pinned: options.private?.rules,
      secret: (epoch) => options.private?.secret ?? this.state.membership.secretOf(epoch),
      inputOf: (rule) => this.state.ruleSet.named(rule),
      send: (message) => this.#uplink.send(message),
      ended: (rule) => this.#afterRound(rule),
    });
    const { membership } = this.state;
    this.#outages = new OutageTracker(membership.outages, (all) => membership.setOutages(all), log);
    this.#uplink = new Uplink(
      this.state.membership.joinDetails,
      {
        headers: () => this.#headers(),
        directions: () => this.state.membership.directions,
        hasJoined: () => this.state.membership.rules !== undefined,
        connected: (send) => this.#onConnected(send),
        received: (message) => this.#receive(message),
        disconnected: () => this.#rounds.abandon(),
      },
      this.#outages,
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

  /** Takes the options that `read` gives. A failure is logged, and shown in the monitor's health. */
  reload(read: () => FreshOptions): void {
    this.#reloader.reload(read).catch((error: unknown) => this.stop(error));
  }

  async #applyOptions(live: LiveOptions): Promise<void> {
    const headers = JSON.stringify(this.#headers());
    this.options = { ...this.options, ...live };
    this.state.local = { ...this.state.local, allow: live.allow ?? [] };
    if (JSON.stringify(this.#headers()) !== headers) this.#uplink.redial();

    this.#invalidateBans();
    await this.#enforcer.setActions(live.actions ?? []);
    this.#poll();
  }

  async #run(): Promise<void> {
    const timer = setInterval(() => this.#tick(), TICK_MS);
    let isRevoked = false;
    try {
      const rules = this.state.knownRules;
      const started = rules && this.#setRules(rules);
      await this.#listenForCommands();
      await started;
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
    this.#control.close();
    await this.#reloader.stop();
    await this.#enforcer.stop(isRevoked);
    await this.#sources.stop();
    await this.#tracing?.digester?.close();

    this.state.save();
    this.#reporter.report(this.#health());
    this.#sources.close();
    this.state.store?.close();
  }

  #tick(): void {
    const setBackMs = this.state.checkClock();
    if (setBackMs > 0) {
      this.options.log.warn({ setBackMs }, "the clock has been set back; reading the logs again");
      this.#invalidateBans();
    }

    this.state.saveIfDue();
    const factsVersion = this.state.ruleSet.all.reduce(
      (sum, { window }) => sum + window.facts.version,
      0,
    );
    if (factsVersion !== this.#factsVersion) this.#invalidateBans();
    this.#factsVersion = factsVersion;

    this.#enforcer.tick();
    this.#loginReporter.tick();
    this.#reporter.tick(this.#health());
    this.#poll();
  }

  #poll(): void {
    for (const reader of [...this.state.ruleSet.all, this.#tracing?.digester])
      reader?.poll().catch((error: unknown) => this.stop(error));
  }

  #onConnected(send: Send): void {
    const tracing = this.#tracing;
    this.state.membership.resetSilenceLimit();
    this.#reporter.connect((health) => send({ type: "health", health }));
    this.#loginReporter.connect(send);
    this.#rpcServer = new RpcServer(send, (question) => {
      const { evidence } = this.state;
      return answerQuestion(question, {
        evidence: this.options.sharesEvidence
          ? (address) => evidence?.linesOf(address) ?? []
          : undefined,
        traceback: tracing && ((bytes) => tracing.answer(bytes)),
      });
    });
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
    if (!this.state.membership.apply(message)) return;

    this.#invalidateBans();
    this.state.save();
    this.#reporter.report(this.#health());
  }

  /** The sources are started with the first rules, so that nothing arrives before it is wanted. */
  async #setRules(rules: readonly MonitorRule[]): Promise<void> {
    this.state.ruleSet.setRules(rules);

    const becomeReady = this.#becomeReady;
    this.#becomeReady = undefined;
    try {
      if (becomeReady) await this.#sources.start();
      becomeReady?.();
      this.#poll();
    } catch (error) {
      this.stop(error);
    }
  }

  #afterRound(rule: string): void {
    const state = this.state.ruleSet.named(rule);
    if (state) this.#tracing?.keepSamples(state);
    this.#invalidateBans();
    this.#enforcer.tick();
    this.#reporter.report(this.#health(), true);
  }

  /** A monitor whose folder cannot hold a socket still does its work. */
  async #listenForCommands(): Promise<void> {
    const { data } = this.options;
    try {
      if (data !== undefined) await this.#control.listen(data);
    } catch (error) {
      this.#controlFailure = `commands cannot reach this monitor in ${data}: ${describeError(error)}`;
    }
  }

  /** Call it when findings, logins or exemptions may have changed. */
  #invalidateBans(): void {
    this.#enforcer.invalidate();
    this.#loginReporter.invalidate();
  }

  #headers(): Record<string, string> {
    const { actions = [], private: isPrivate } = this.options;
    return {
      [EPOCH_HEADER]: String(this.state.membership.secretEpoch ?? "none"),
      [ADDRESSES_HEADER]: isPrivate ? "" : ownAddresses().slice(0, OWN_ADDRESSES_MAX).join(),
      [BLOCKS_HEADER]: String(actions.length > 0),
      [EVIDENCE_HEADER]: String(this.options.sharesEvidence === true),
      [TRACES_HEADER]: String(this.#tracing !== undefined),
    };
  }

  #loginFacts(): RuleFact[] {
    return this.state.ruleSet.all.flatMap((state) =>
      state.reportableFacts().map(({ kind, address, at, until, events, user }) => ({
        rule: state.rule.name,
        kind,
        address,
        at,
        until,
        events,
        user: this.options.sharesEvidence ? user : undefined,
      })),
    );
  }

  #health(): Health {
    const states = this.state.ruleSet.all;
    const rules = states.map((state) => state.health());
    const problems = new Set([
      ...(this.state.diskFailure ? [this.state.diskFailure] : []),
      ...(this.#controlFailure ? [this.#controlFailure] : []),
      ...this.#reloader.problems(),
      ...this.#enforcer.problems(),
      ...(this.#tracing?.digester?.problems() ?? []),
      ...this.#rounds.problems(),
      ...rules
        .filter(({ windowFull }) => windowFull)
        .map(({ name }) => `the window of ${name} is full, and has lost events; raise max_events`),
      ...states.flatMap((state) => state.problems().map(({ text }) => text)),
    ]);
    const sources = this.#sources.shared.map(({ source }) => healthOfSource(source.name, states));
    return { rules, problems: [...problems], sources, outages: this.#outages.list(Date.now()) };
  }
}
