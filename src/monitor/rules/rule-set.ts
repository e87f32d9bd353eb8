// All the rules at one monitor: taking up new ones, storing them, and saying how they fare.
import type { Health } from "../../fleet/messages.js";
import type { MonitorRule } from "../../fleet/rule.js";
import { StorageError } from "../../platform/database.js";
import type { MonitorStore } from "../store/store.js";
import { type Surroundings, Watch, watchIdOf } from "./rule-state.js";

export class Watches {
  readonly #byName = new Map<string, Watch>();
  #hasNewRules = false;
  #diskFailure: string | undefined;
  /** By rule, why its last round failed here. */
  readonly #failures = new Map<string, string>();
  #told = new Set<string>();

  constructor(
    private readonly surroundings: Surroundings,
    private readonly store: MonitorStore | undefined,
  ) {}

  get all(): Watch[] {
    return [...this.#byName.values()];
  }

  named(rule: string): Watch | undefined {
    return this.#byName.get(rule);
  }

  /** A rule that makes the same events as before keeps its window. */
  async adopt(rules: readonly MonitorRule[]): Promise<void> {
    const isSame = (a: MonitorRule, b: MonitorRule): boolean =>
      JSON.stringify(a) === JSON.stringify(b);
    const outdated = this.all.filter((watch) => !rules.some((rule) => isSame(rule, watch.rule)));
    await Promise.all(outdated.map((watch) => watch.pause()));

    for (const watch of outdated) {
      watch.close();
      this.#byName.delete(watch.rule.name);
      this.#failures.delete(watch.rule.name);
      if (!rules.some((rule) => watchIdOf(rule) === watchIdOf(watch.rule)))
        watch.findings.clearAll(Date.now());
    }
    for (const rule of rules.filter(({ name }) => !this.#byName.has(name))) {
      const id = watchIdOf(rule);
      const former = outdated.find((watch) => watchIdOf(watch.rule) === id);
      const watch = new Watch(rule, this.surroundings, former?.memory() ?? this.store?.recall(id));
      if (former) watch.markUnsaved();
      this.#byName.set(rule.name, watch);
    }
    this.#hasNewRules = true;
  }

  /** A full disk is reported, and the monitor goes on from memory until there is room again. */
  save(saveMore: (store: MonitorStore) => void): void {
    const { store } = this;
    if (!store) return;
    try {
      saveMore(store);
      if (this.#hasNewRules) store.keepOnly(this.all.map(({ rule }) => watchIdOf(rule)));
      this.#hasNewRules = false;
      for (const watch of this.all) watch.save(store);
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
    const rules = this.all.map((watch) => watch.health());
    const full = rules.filter(({ windowFull }) => windowFull);
    const problems = new Set([
      ...(this.#diskFailure ? [this.#diskFailure] : []),
      ...others,
      ...this.#failures.values(),
      ...full.map(
        ({ name }) => `the window of ${name} is full, and has lost events; raise max_events`,
      ),
      ...this.all.flatMap((watch) => watch.troubles().map(({ text }) => text)),
    ]);
    for (const problem of problems)
      if (!this.#told.has(problem)) this.surroundings.log.error({}, problem);
    this.#told = problems;
    return { rules, problems: [...problems] };
  }
}
