// This folder runs the rules' rounds. `RoundTimers` says when a round is due, and `RuleScheduler`
// queues it in the rule's lane of the `JobQueue`, so that only one node runs it. `RoundRunner` then
// has a `RoundExecutor` exchange the messages, and stores the result. `RuleWatchdog` steps in when
// rounds keep failing, or the clock is set back.
//
// Call `applyPolicy` whenever the rules change, and `runRound` for a round outside the schedule.
import { EventEmitter } from "node:events";
import { NotFound, Unavailable, WidespreadError } from "../../errors.js";
import type { Rule } from "../../fleet/rule.js";
import { StorageError } from "../../platform/database.js";
import type { JobQueue } from "../../platform/job-queue.js";
import { describeError } from "../../platform/system-errors.js";
import { correctBanTimes, correctFutureTimes, hasFutureTimes } from "../findings/future-times.js";
import { type StoredRound, laneOfRule } from "../store/store.js";
import { type RoundDependencies, type RoundPolicy, RoundRunner } from "./round-runner.js";
import { RoundTimers } from "./round-timers.js";
import { RuleWatchdog } from "./rule-watchdog.js";

/**
 * Each task first clears a rule's outdated findings, and corrects times that lie in the future.
 * `tidy` does nothing more, and a node of the first release takes `expire` for `tidy`.
 */
type Task = "round" | "expire" | "tidy";

export class RuleScheduler {
  /** Emits `round` for each round that this node has led. The store emits those of all nodes. */
  readonly events = new EventEmitter<{ round: [StoredRound] }>();
  /** Why the last round could not be stored, or undefined if it was. */
  storageFailure: string | undefined;

  readonly #timers: RoundTimers;
  readonly #runner: RoundRunner;
  readonly #watchdog: RuleWatchdog;
  readonly #definedTasks = new Map<string, (rule: Rule) => Promise<void>>();
  #policy: RoundPolicy = { rules: [], patience: 0, retention: Infinity };
  #isStopping = false;

  constructor(private readonly parts: RoundDependencies & { jobs: JobQueue }) {
    const { jobs, store } = parts;
    this.#timers = new RoundTimers((rule, period) =>
      jobs.propose(laneOfRule(rule), "round", period),
    );
    this.#runner = new RoundRunner(
      parts,
      (rule) => void this.#request(rule, "round").catch(() => undefined),
    );
    this.#watchdog = new RuleWatchdog({
      nextExpiry: (rule) => this.#runner.findings.nextExpiry(rule),
      request: (rule, task) => this.#request(rule, task),
    });
    store.events.on("round", ({ rule, outcome }) => {
      this.storageFailure = undefined;
      this.#watchdog.noteRound(rule, outcome === "failed");
    });
  }

  get rules(): readonly Rule[] {
    return this.#policy.rules;
  }

  /**
   * Schedules the policy's rules. Clears the findings of any rule that has been removed, or that
   * now defines its events differently.
   */
  async applyPolicy(policy: RoundPolicy): Promise<void> {
    const { store } = this.parts;
    this.#policy = policy;
    for (const { name } of policy.rules) this.#openLane(name);

    const latest = await Promise.all(
      policy.rules.map(({ name }) => store.rounds({ rule: name, limit: 1 })),
    );
    const lastRounds = latest.flatMap(({ items }) => items);
    if (!this.#isStopping) {
      const startTimes = new Map(lastRounds.map(({ rule, startedAt }) => [rule, startedAt]));
      this.#timers.setRules(this.rules, startTimes);
      this.#watchdog.setRules(this.rules);
    }
    for (const { rule, outcome } of lastRounds)
      if (outcome === "failed") this.#watchdog.noteRound(rule, true);

    const untidy = new Set(await this.#runner.outdatedRules(policy));
    for (const { name } of policy.rules) if (await hasFutureTimes(store, name)) untidy.add(name);
    for (const name of untidy) {
      this.#openLane(name);
      await this.#request(name, "tidy");
    }
  }

  /** Runs a round that starts no earlier than now, and returns its stored record. */
  async runRound(name: string): Promise<StoredRound> {
    const id = await this.#request(this.ruleNamed(name).name, "round");
    const { items } = await this.parts.store.rounds({
      rule: name,
      after: String((id ?? 0) + 1),
      limit: 1,
    });
    if (items.length === 0) throw new NotFound(`the rule ${name} has been withdrawn`);
    return items[0];
  }

  /** Defines further work that has to run in a rule's lane. Each node must define the same. */
  defineTask(task: string, work: (rule: Rule) => Promise<void>): void {
    this.#definedTasks.set(task, work);
  }

  /** Runs a defined task at some node. A node of the first release takes it for `tidy`. */
  async requestTask(rule: string, task: string): Promise<void> {
    await this.parts.jobs.request(laneOfRule(rule), task);
  }

  ruleNamed(name: string): Rule {
    const rule = this.rules.find((candidate) => candidate.name === name);
    if (rule) return rule;
    const names = this.rules.map((known) => known.name).join(", ");
    throw new NotFound(`there is no rule named ${name}; choose one of ${names}`);
  }

  stop(): void {
    this.#isStopping = true;
    this.#timers.setRules([]);
    this.#watchdog.stop();
  }

  #request(rule: string, task: Task): Promise<number | undefined> {
    return this.parts.jobs.request(laneOfRule(rule), task);
  }

  #openLane(name: string): void {
    this.parts.jobs.open(laneOfRule(name), async (task, signal) => {
      try {
        return await this.#runTask(name, task, signal);
      } catch (error) {
        if (!signal.aborted) this.#reportFailure(name, task, error);
        throw error;
      }
    });
  }

  /** Returns the id of the round, if the task has run one. */
  async #runTask(name: string, task: string, signal: AbortSignal): Promise<number | undefined> {
    const { store, log } = this.parts;
    const policy = this.#policy;
    const rule = policy.rules.find((candidate) => candidate.name === name);
    const stepBackMs = this.#watchdog.takeStepBack(name);
    if (rule) await correctBanTimes(store, rule, stepBackMs);
    const shiftMs = await correctFutureTimes(store, name, stepBackMs);
    if (shiftMs > 0)
      log.warn({ rule: name, shiftMs }, "the clock has gone back, so findings were dated back too");
    await this.#runner.clearOutdated(name, rule);
    if (!rule) return undefined;

    await this.#definedTasks.get(task)?.(rule);
    if (task === "expire") await this.#runner.findings.expire(rule, Date.now());
    if (task !== "round") return undefined;

    const round = await this.#runner.run(rule, policy, signal);
    this.events.emit("round", round);
    return round.id;
  }

  #reportFailure(rule: string, task: string, error: unknown): void {
    const { log } = this.parts;
    if (error instanceof StorageError) this.storageFailure = error.message;
    if (task === "round") this.#watchdog.noteRound(rule, true);

    const work = task === "round" ? "a round" : "an update of findings";
    if (error instanceof Unavailable)
      log.warn({ rule }, `${work} will be run again: ${error.message}`);
    else
      log.error(
        { rule, err: error instanceof WidespreadError ? undefined : error },
        `${work} was not stored: ${describeError(error)}`,
      );
  }
}
