// All the rules at one monitor: taking up new ones, storing them, and saying how they fare.
import type { Health } from "../../fleet/messages.js";
import type { MonitorRule } from "../../fleet/rule.js";
import { StorageError } from "../../platform/database.js";
import type { MonitorStore } from "../store/store.js";
import { RuleState, type Surroundings, stateIdOf } from "./rule-state.js";

export class RuleSet {
  readonly #byName = new Map<string, RuleState>();
  #hasNewRules = false;
  #diskFailure: string | undefined;
  /** By rule, why its last round failed here. */
  readonly #failures = new Map<string, string>();
  #told = new Set<string>();

  constructor(
    private readonly surroundings: Surroundings,
    private readonly store: MonitorStore | undefined,
  ) {}

  get all(): RuleState[] {
    return [...this.#byName.values()];
  }

  named(rule: string): RuleState | undefined {
    return this.#byName.get(rule);
  }

  /** A rule that makes the same events as before keeps its window. */
  async adopt(rules: readonly MonitorRule[]): Promise<void> {
    const isSame = (a: MonitorRule, b: MonitorRule): boolean =>
      JSON.stringify(a) === JSON.stringify(b);
    const outdated = this.all.filter((state) => !rules.some((rule) => isSame(rule, state.rule)));
    await Promise.all(outdated.map((state) => state.pause()));

    for (const state of outdated) {
      state.close();
      this.#byName.delete(state.rule.name);
      this.#failures.delete(state.rule.name);
      if (!rules.some((rule) => stateIdOf(rule) === stateIdOf(state.rule)))
        state.findings.clearAll(Date.now());
    }
    for (const rule of rules.filter(({ name }) => !this.#byName.has(name))) {
      const id = stateIdOf(rule);
      const former = outdated.find((state) => stateIdOf(state.rule) === id);
      const state = new RuleState(
        rule,
        this.surroundings,
        former?.memory() ?? this.store?.recall(id),
      );
      if (former) state.markUnsaved();
      this.#byName.set(rule.name, state);
    }
    this.#hasNewRules = true;
  }

  /** A full disk is reported, and the monitor goes on from memory until there is room again. */
  save(saveMore: (store: MonitorStore) => void): void {
    const { store } = this;
    if (!store) return;
    try {
      saveMore(store);
      if (this.#hasNewRules) store.keepOnly(this.all.map(({ rule }) => stateIdOf(rule)));
      this.#hasNewRules = false;
      for (const state of this.all) state.save(store);
      this.#diskFailure = undefined;
    } catch (error) {
      if (!(error instanceof StorageError)) throw error;
      this.#diskFailure = error.message;
    }
  }

  noteRound(rule: string, failure: Error | undefined): void {
    if (failure) this.#failures.set(rule, `put out of a round of ${rule}: ${failure.message}`);
    else this.#failures.delete(rule);
  }

  /** Logs the problems that are new, its own and others. */
  health(others: readonly string[]): Health {
    const rules = this.all.map((state) => state.health());
    const full = rules.filter(({ windowFull }) => windowFull);
    const problems = new Set([
      ...(this.#diskFailure ? [this.#diskFailure] : []),
      ...others,
      ...this.#failures.values(),
      ...full.map(
        ({ name }) => `the window of ${name} is full, and has lost events; raise max_events`,
      ),
      ...this.all.flatMap((state) => state.problems().map(({ text }) => text)),
    ]);
    for (const problem of problems)
      if (!this.#told.has(problem)) this.surroundings.log.error({}, problem);
    this.#told = problems;
    return { rules, problems: [...problems] };
  }
}
