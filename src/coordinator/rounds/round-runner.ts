// Runs one round of a rule and stores all that follows from it: findings, outbreaks, alerts and the
// record of the round.
import { randomBytes } from "node:crypto";
import { Unavailable, WidespreadError } from "../../errors.js";
import { OutbreakDetector, type OutbreakState } from "../../fleet/outbreaks.js";
import { type Rule, eventDefinitionOf, thresholdOf } from "../../fleet/rule.js";
import type { Log } from "../../platform/log.js";
import { NONCE_BYTES } from "../../protocol/bodies.js";
import type { Outbox } from "../alerts/outbox.js";
import type { CoordinatorConfig } from "../config.js";
import { FindingRecorder } from "../findings/finding-recorder.js";
import { CLOCK_TOLERANCE_MS } from "../findings/future-times.js";
import type { MemberRegistry } from "../sessions/member-registry.js";
import {
  EVENT_DEFINITION,
  OUTBREAK_STATE,
  type RoundRecord,
  type Store,
  type StoredRound,
} from "../store/store.js";
import type { RoundExecutor, RoundOutput, RoundSpec } from "./round-executor.js";

export type RoundPolicy = Pick<CoordinatorConfig, "rules" | "patience" | "retention">;

export interface RoundDependencies {
  readonly store: Store;
  readonly members: MemberRegistry;
  readonly executor: RoundExecutor;
  readonly outbox: Outbox;
  readonly log: Log;
}

const NAMES_LOGGED = 20;

/** Keeps no state between rounds, because another node may run the next one. */
export class RoundRunner {
  readonly findings: FindingRecorder;

  /** `repeat` is called to request another round when a node's failure has made one partial. */
  constructor(
    private readonly parts: RoundDependencies,
    private readonly repeat: (rule: string) => void,
  ) {
    this.findings = new FindingRecorder(parts.store, (rule) => parts.outbox.receiversOf(rule));
  }

  /**
   * Returns the stored rules that the policy has removed, or whose events it defines differently.
   */
  async outdatedRules({ rules }: RoundPolicy): Promise<string[]> {
    const current = new Map(rules.map((rule) => [rule.name, eventDefinitionOf(rule)]));
    const stored = [...(await this.parts.store.settings(EVENT_DEFINITION))];
    return stored
      .filter(([name, definition]) => current.get(name) !== definition)
      .map(([name]) => name);
  }

  /**
   * If a rule is gone or defines its events differently, clears its findings and outbreak state.
   */
  async clearOutdated(name: string, rule: Rule | undefined): Promise<void> {
    const { store } = this.parts;
    const stored = await store.setting(EVENT_DEFINITION + name);
    const definition = rule && eventDefinitionOf(rule);
    if (stored === definition) return;

    if (stored !== undefined) await this.findings.clear(name, Date.now());
    await store.set({ [EVENT_DEFINITION + name]: definition, [OUTBREAK_STATE + name]: undefined });
  }

  async run(rule: Rule, policy: RoundPolicy, signal: AbortSignal): Promise<StoredRound> {
    const { store, members, log } = this.parts;
    // Pruning comes first, since it may be what makes room on the disk.
    const banLengths = policy.rules.map(({ block }) => block?.forMs ?? 0);
    await store.prune(Date.now() - Math.max(policy.retention, ...banLengths));

    const monitors = members.enrolled();
    const spec = {
      rule,
      monitors,
      threshold: thresholdOf(rule, monitors.length),
      nonce: randomBytes(NONCE_BYTES),
      secret: members.secret,
      patienceMs: policy.patience,
    };
    const round = await store.addRound(await this.#executeAndRecord(spec, signal));
    logRound(log, round);
    return round;
  }

  async #executeAndRecord(spec: RoundSpec, signal: AbortSignal): Promise<RoundRecord> {
    const { rule, threshold, monitors } = spec;
    const { items } = await this.parts.store.rounds({ rule: rule.name, limit: 1 });
    const lastAt = items.at(0)?.startedAt ?? 0;
    const startedAt = startTimeAfter(lastAt);
    const started = performance.now();
    const commonFields = () => ({
      rule: rule.name,
      startedAt,
      durationMs: Math.round(performance.now() - started),
      threshold,
    });

    let output: RoundOutput;
    try {
      output = await this.parts.executor.execute(spec, signal);
    } catch (error) {
      if (!(error instanceof WidespreadError) || error instanceof Unavailable) throw error;
      const nobody = { participants: [], missing: [], incomplete: [] };
      return { ...commonFields(), outcome: "failed", error: error.message, ...nobody };
    }
    if (signal.aborted) throw new Unavailable("the coordinator is stopping");
    if (output.isDisturbed) this.repeat(rule.name);

    const { found, outbreaks } = await this.#recordFindings(spec, output, startedAt, lastAt);
    const missing = new Set(output.missing.map(({ monitor }) => monitor));
    return {
      ...commonFields(),
      outcome: output.outcome,
      participants: monitors.filter((monitor) => !missing.has(monitor)),
      missing: output.missing.map(({ monitor, reason }) => ({ monitor, reason: reason.message })),
      incomplete: output.incomplete,
      findings: rule.exact ? found : undefined,
      outbreaks,
      stats: output.stats,
    };
  }

  async #recordFindings(
    spec: RoundSpec,
    output: RoundOutput,
    time: number,
    lastAt: number,
  ): Promise<Pick<RoundRecord, "outbreaks"> & { found: number }> {
    const { store, outbox, log } = this.parts;
    const { name: rule, outbreak: settings } = spec.rule;
    const missing = output.missing.map(({ monitor }) => monitor);
    const unheard = new Set([...missing, ...output.incomplete]);
    const round = { ...spec, holdings: output.holdings, unheard };
    if (!settings || output.outcome === "undecided")
      return { found: await this.findings.record(round, time) };

    const saved = (await store.setting(OUTBREAK_STATE + rule)) as OutbreakState | undefined;
    const outbreakDetector = new OutbreakDetector(settings, saved);
    const found = await this.findings.record(round, time, outbreakDetector);
    const outbreaks = outbreakDetector.conclude();
    for (const outbreak of outbreaks) {
      log.warn({ rule, ...outbreak }, "an outbreak");
      // The id depends on the last stored round. If this node dies before storing the present one,
      // the retry makes the same id, so the alert is not queued twice.
      const identity = [rule, lastAt, outbreak.value];
      await outbox.raise({ type: "outbreak", rule, time, outbreak }, identity);
    }

    const next = outbreakDetector.save();
    if (JSON.stringify(next) !== JSON.stringify(saved))
      await store.set({ [OUTBREAK_STATE + rule]: next });
    return { found, outbreaks };
  }
}

/** Rounds that follow each other closely get different times. A clock that was ahead is ignored. */
function startTimeAfter(lastAt: number): number {
  const now = Date.now();
  return lastAt > now + CLOCK_TOLERANCE_MS ? now : Math.max(now, lastAt + 1);
}

function logRound(log: Log, round: StoredRound): void {
  const { id, rule, outcome, error, durationMs, findings, threshold, missing, incomplete, stats } =
    round;
  const details = {
    round: id,
    rule,
    outcome,
    error,
    durationMs,
    findings,
    threshold,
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
