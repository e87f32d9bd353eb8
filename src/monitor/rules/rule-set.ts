// All the rules at one monitor.
//
// The coordinator sends the rules, and `RuleSet` keeps a `RuleState` for each: it subscribes them
// to the sources, carries windows over when a rule changes, and stores them with the read positions.
import type { MonitorRule } from "../../fleet/rule.js";
import type { MonitorStore } from "../store/store.js";
import { type RuleContext, RuleState, stateIdOf } from "./rule-state.js";

export class RuleSet {
  #byName = new Map<string, RuleState>();
  /** Until the first rules have come, the store must keep those of the last run. */
  #hasRules = false;
  #hasUnsavedRules = false;

  constructor(
    private readonly context: RuleContext,
    private readonly store: MonitorStore | undefined,
  ) {}

  get all(): RuleState[] {
    return [...this.#byName.values()];
  }

  named(rule: string): RuleState | undefined {
    return this.#byName.get(rule);
  }

  /** A rule that makes the same events as before keeps its window, its findings and its bans. */
  setRules(rules: readonly MonitorRule[]): void {
    const ids = new Set(rules.map(stateIdOf));
    for (const state of this.all.filter(({ id }) => !ids.has(id))) {
      this.#unsubscribe(state);
      this.#byName.delete(state.rule.name);
      state.findings.clearAll(Date.now());
    }

    // These have to be subscribed, each with whether it can go on from its stored positions.
    const joining = new Map<RuleState, boolean>();
    const states = rules.map((rule) => {
      const kept = this.#byName.get(rule.name);
      const state = kept ?? new RuleState(rule, this.context);
      if (!kept) joining.set(state, this.store !== undefined && state.load(this.store));
      else if (kept.mustReadBackFor(rule)) joining.set(kept, false);
      state.update(rule);
      return state;
    });

    this.#byName = new Map(states.map((state) => [state.rule.name, state]));
    this.#subscribe(joining);
    this.#hasRules = true;
    this.#hasUnsavedRules = true;
  }

  /**
   * Call it when the clock has been set back. While it was ahead, events expired too soon, so every
   * rule reads its sources again.
   */
  rewind(byMs: number, now: number): void {
    for (const state of this.all) state.rewind(byMs, now);
    this.#subscribe(new Map(this.all.map((state) => [state, false])));
  }

  /** Ends the trust in the addresses that pass a test. Returns whether there were any. */
  endTrust(isChosen: (address: string) => boolean): boolean {
    let hasEnded = false;
    for (const { window } of this.all) {
      for (const { kind, id, address } of window.facts.all()) {
        if ((kind !== "trusted" && kind !== "proxy") || !isChosen(address)) continue;
        window.facts.delete(kind, id);
        hasEnded = true;
      }
    }
    return hasEnded;
  }

  /** Stores what has changed, inside the caller's transaction. */
  save(store: MonitorStore): void {
    if (!this.#hasRules) return;

    if (this.#hasUnsavedRules) store.keepOnlyRules(this.all.map(({ id }) => id));
    for (const state of this.all) state.save(store);
    // A command that has opened the store has no sources, and must leave their positions alone.
    if (this.context.sources.length > 0)
      store.saveReadings(this.context.sources.flatMap((source) => source.positions()));
    store.afterCommit(() => (this.#hasUnsavedRules = false));
  }

  #subscribe(joining: ReadonlyMap<RuleState, boolean>): void {
    for (const [state, canResume] of joining) {
      this.#unsubscribe(state);
      if (!canResume) state.prepareToReadBack();
    }

    const stored = [...joining.values()].includes(true) ? (this.store?.readings() ?? []) : [];
    for (const shared of this.context.sources) {
      const positionOf = (id: string): unknown =>
        stored.find(({ source, rules }) => source === shared.id && rules.includes(id))?.position;

      shared.subscribe(
        [...joining].map(([state, canResume]) => ({
          id: state.id,
          subscriber: state.subscriberTo(shared.source.name),
          position: canResume ? positionOf(state.id) : undefined,
        })),
      );
    }
  }

  #unsubscribe({ id }: RuleState): void {
    for (const source of this.context.sources) source.unsubscribe(id);
  }
}
