// The rules in force, and their rounds: from the decision to run one to its record.
import { randomBytes } from "node:crypto";
import { EventEmitter } from "node:events";
import { WidespreadError } from "../errors.js";
import { causeOf } from "../ingest/chunks.js";
import { StorageError } from "../link/database.js";
import type { Log } from "../link/log.js";
import { type Rule, meaningOf, thresholdOf } from "../link/rule.js";
import { Climbs } from "../outbreaks/climbs.js";
import { NONCE_BYTES } from "../protocol/bodies.js";
import type { CoordinatorConfig } from "./config.js";
import type { Count, Counter, Order } from "./counter.js";
import { Findings } from "./findings.js";
import { NotFound, type Roster } from "./roster.js";
import { Schedule } from "./schedule.js";
import type { FindingRecord, RoundRecord, Store, StoredRound } from "./store/store.js";
import { type Outbox, alertOf } from "./webhooks/outbox.js";

type Policy = Pick<CoordinatorConfig, "rules" | "patience" | "retention">;

const NAMES_LOGGED = 20;

export class Rulebook extends EventEmitter<{
  round: [StoredRound];
  findings: [readonly FindingRecord[]];
}> {
  /** Why the last round could not be stored, if it could not. */
  storageFailure: string | undefined;

  readonly #schedule = new Schedule((name) => this.#run(name));
  readonly #findings: Findings;
  readonly #climbs = new Map<string, Climbs>();
  #policy: Policy = { rules: [], patience: 0, retention: Infinity };
  #lastTime = 0;
  #isStopping = false;

  constructor(
    private readonly parts: {
      store: Store;
      roster: Roster;
      counter: Counter;
      outbox: Outbox;
      log: Log;
    },
  ) {
    super();
    this.#findings = new Findings(parts.store, {
      beforeStoring: (changed) => parts.outbox.post(alertOf(changed)),
      afterStoring: (changed) => this.emit("findings", changed),
    });
  }

  get rules(): readonly Rule[] {
    return this.#policy.rules;
  }

  /** The findings of a rule that has gone, or has changed its meaning, are cleared. */
  async adopt(policy: Policy): Promise<void> {
    const { store } = this.parts;
    this.#policy = policy;
    const latest = await Promise.all(
      policy.rules.map(({ name }) => store.rounds({ rule: name, limit: 1 })),
    );
    const lastRounds = latest
      .flatMap(({ items }) => items)
      .map(({ rule, startedAt }) => [rule, startedAt] as const);
    if (!this.#isStopping) this.#schedule.setRules(this.rules, new Map(lastRounds));

    const meanings = new Map(policy.rules.map((rule) => [rule.name, meaningOf(rule)]));
    const stored = ((await store.setting("meanings")) ?? []) as [string, string][];
    for (const [name, meaning] of stored) {
      if (meanings.get(name) === meaning) continue;
      await this.#schedule.inTurn(name, () => this.#findings.clear(name, Date.now()));
    }
    if (JSON.stringify(stored) !== JSON.stringify([...meanings]))
      await store.set("meanings", [...meanings]);
  }

  /** Runs a round that begins no earlier than now. */
  runRound(name: string): Promise<StoredRound> {
    return this.#schedule.request(this.ruleNamed(name).name);
  }

  ruleNamed(name: string): Rule {
    const rule = this.rules.find((candidate) => candidate.name === name);
    if (rule) return rule;
    const names = this.rules.map((known) => known.name).join(", ");
    throw new NotFound(`there is no rule named ${name}; choose one of ${names}`);
  }

  /** Resolves once the rounds under way have ended. Those that the stop cuts short change nothing. */
  stop(): Promise<void> {
    this.#isStopping = true;
    return this.#schedule.stop();
  }

  async #run(name: string): Promise<StoredRound> {
    const { store, roster, log } = this.parts;
    const rule = this.ruleNamed(name);
    const monitors = roster.enrolled();
    const order = {
      ...{ rule, monitors, threshold: thresholdOf(rule, monitors.length) },
      ...{
        nonce: randomBytes(NONCE_BYTES),
        secret: roster.secret,
        patienceMs: this.#policy.patience,
      },
    };

    try {
      // Pruning comes first, since it may be what makes room on the disk.
      const bans = this.rules.map(({ block }) => block?.forMs ?? 0);
      await store.prune(Date.now() - Math.max(this.#policy.retention, ...bans));
      const round = await store.addRound(await this.#carryOut(order));
      this.storageFailure = undefined;
      logRound(log, round);
      this.emit("round", round);
      return round;
    } catch (error) {
      if (error instanceof StorageError) this.storageFailure = error.message;
      const err = error instanceof WidespreadError ? undefined : error;
      if (!this.#isStopping)
        log.error({ rule: name, err }, `a round was not stored: ${causeOf(error)}`);
      throw error;
    }
  }

  #climbsOf({ name, outbreak }: Rule): Climbs | undefined {
    if (!outbreak) return undefined;
    const isKnown = JSON.stringify(this.#climbs.get(name)?.settings) === JSON.stringify(outbreak);
    if (!isKnown) this.#climbs.set(name, new Climbs(outbreak));
    return this.#climbs.get(name);
  }

  async #carryOut(order: Order): Promise<RoundRecord> {
    const { rule, threshold, monitors } = order;
    const startedAt = (this.#lastTime = Math.max(Date.now(), this.#lastTime + 1));
    const started = performance.now();
    const basics = () => ({
      rule: rule.name,
      startedAt,
      durationMs: Math.round(performance.now() - started),
      threshold,
    });

    let count: Count;
    try {
      count = await this.parts.counter.count(order);
    } catch (error) {
      if (!(error instanceof WidespreadError)) throw error;
      return {
        ...basics(),
        outcome: "failed",
        error: error.message,
        participants: [],
        missing: [],
        incomplete: [],
      };
    }
    if (this.#isStopping) throw new WidespreadError("the coordinator is stopping");

    const climbs = count.outcome === "undecided" ? undefined : this.#climbsOf(rule);
    climbs?.discard();
    const found = await this.#findings.record(order, count, startedAt, climbs);
    const outbreaks = climbs?.conclude();
    for (const outbreak of outbreaks ?? []) {
      this.parts.log.warn({ rule: rule.name, ...outbreak }, "an outbreak");
      await this.parts.outbox.post({
        type: "outbreak",
        rule: rule.name,
        time: startedAt,
        outbreak,
        findings: [],
      });
    }

    const missing = new Set(count.missing.map(({ monitor }) => monitor));
    return {
      ...basics(),
      outcome: count.outcome,
      participants: monitors.filter((monitor) => !missing.has(monitor)),
      missing: count.missing.map(({ monitor, reason }) => ({ monitor, reason: reason.message })),
      incomplete: count.incomplete,
      findings: rule.exact ? found : undefined,
      outbreaks,
      stats: count.stats,
    };
  }
}

function logRound(log: Log, round: StoredRound): void {
  const { id, rule, outcome, error, durationMs, findings, threshold, missing, incomplete, stats } =
    round;
  const details = {
    ...{ round: id, rule, outcome, error, durationMs, findings, threshold },
    participants: round.participants.length,
    missing: missing.slice(0, NAMES_LOGGED),
    incomplete: incomplete.slice(0, NAMES_LOGGED),
    bytes: stats && stats.bytesUp + stats.bytesDown,
  };
  if (outcome === "complete") log.info(details, "a round is complete");
  if (outcome === "partial") log.warn(details, "a round is partial");
  if (outcome === "undecided")
    log.warn(details, "a round could not decide: too few monitors took part");
  if (outcome === "failed") log.error(details, "a round has failed");
}
