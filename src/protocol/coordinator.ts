import { crc32 } from "node:zlib";
import { MessageError, UsageError, WidespreadError } from "../errors.js";
import type { EventKind } from "../events/event-set.js";
import { hashKeyOf } from "../kernel/strings.js";
import { type Holdings, rankHoldings } from "../kernel/tally.js";
import { checkWhole } from "../platform/argument-checks.js";
import { Allowance } from "./allowance.js";
import {
  type Declaration,
  NONCE_BYTES,
  readCensus,
  writeClose,
  writeOpen,
  writePlan,
} from "./bodies.js";
import { Census } from "./census.js";
import { type Finding, findingsOf } from "./findings.js";
import type { SetSize } from "./fleet.js";
import {
  type Frame,
  type Kind,
  type Seal,
  WHOLE_ROUND,
  readFrame,
  unexpected,
  writeFrames,
} from "./frames.js";
import { type Secret, deriveKeys, digestDefinition } from "./keys.js";
import { type Dismissal, type Outcome, dismissalError } from "./outcome.js";
import { type PlanOptions, checkPlanOptions } from "./plan-options.js";
import { planRound } from "./planner.js";
import { type MissingMonitor, Roster } from "./roster.js";
import type { Outgoing, Terms } from "./shard-count.js";
import { ShardQueue, type ShardSource, type Shards } from "./shard-queue.js";
import { type RoundStats, Traffic } from "./stats.js";

/** What a coordinator needs for one round. */
export interface CoordinatorOptions extends PlanOptions {
  /** The names of the monitors to ask. */
  readonly monitors: Iterable<string>;
  /** 16 random bytes, new for every round. */
  readonly nonce: Uint8Array;
  /** The fleet's secret. Without it, the monitors are only checked against each other. */
  readonly secret?: Secret;
  /** Tells monitors that have several secrets which one to use. Zero by default. */
  readonly epoch?: number;
  /** How the monitors compare events; `text` by default. */
  readonly kind?: EventKind;
  /** @internal Stands for `kind` where events are not a program's strings. */
  readonly definition?: string;
  /** @internal A monitor that declares a larger set is put out. */
  readonly largest?: SetSize;
  /** @internal Which shards to count, where others count the rest. */
  readonly source?: ShardSource;
  /** @internal Has all shards counted elsewhere. */
  readonly delegate?: (terms: Terms, roster: Roster) => Shards;
}

/** A message, and the monitor to send it to. */
export interface Envelope {
  readonly to: string;
  readonly message: Uint8Array;
}

/** What a round found, and who took part. */
export interface RoundResult {
  readonly outcome: Outcome;
  /** Most widespread first. A blind round has none here: only its monitors learn the answer. */
  readonly findings: Finding[];
  readonly missing: MissingMonitor[];
  /** The monitors which said that their sets were incomplete. */
  readonly incomplete: string[];
  /** Absent if too few monitors answered the census for a plan to be made. */
  readonly stats: RoundStats | undefined;
}

/**
 * The coordinator's side of one round, with no I/O or clock of its own. Every method returns the
 * messages to send. Each monitor must get its messages in order.
 */
export class RoundCoordinator {
  readonly #options: CoordinatorOptions;
  readonly #roster: Roster;
  readonly #census: Census;
  readonly #traffic = new Traffic();
  #seal: Seal;

  #phase: "new" | "census" | "shards" | Outcome | Error = "new";
  #shards: Shards | undefined;

  /** Throws a UsageError if the options make no sense. */
  constructor(options: CoordinatorOptions) {
    const { monitors, nonce, secret, epoch = 0, kind = "text", definition = kind } = options;
    this.#roster = new Roster(monitors);
    checkPlanOptions(options, this.#roster.names.length);
    checkWhole("the epoch", epoch, 0, 2 ** 32 - 1);
    if (!(nonce instanceof Uint8Array) || nonce.length !== NONCE_BYTES) {
      throw new UsageError(`the nonce must be ${NONCE_BYTES} random bytes`);
    }

    this.#options = { ...options, nonce: Uint8Array.from(nonce) };
    const keys = secret === undefined ? undefined : deriveKeys(secret, nonce);
    this.#census = new Census(digestDefinition(definition), keys?.fingerprint, options.largest);
    this.#seal = { round: crc32(nonce) };
  }

  /** True once the round has ended, and the messages that say so have been returned. */
  get done(): boolean {
    return this.#phase !== "new" && this.#phase !== "census" && this.#phase !== "shards";
  }

  /** The monitors that owe a message. When your patience runs out, `drop` them. */
  get waitingFor(): string[] {
    const slots = this.#shards?.waitingFor() ?? this.#census.unheard;
    return [...slots].map((slot) => this.#roster.names[slot]);
  }

  /** Opens the round. */
  start(): Envelope[] {
    if (this.#phase !== "new") throw new UsageError("this round has been started already");
    this.#phase = "census";

    const slots = this.#roster.present();
    for (const slot of slots) this.#census.unheard.add(slot);

    const { nonce, epoch = 0 } = this.#options;
    return this.#proceed(this.#tell(slots, "open", writeOpen({ epoch, nonce })));
  }

  /**
   * Takes a message from a monitor.
   *
   * A damaged, foreign or repeated message throws a MessageError and changes nothing: have it sent
   * again, or `drop` the monitor. A sound message that breaks the rules puts its sender out of the
   * round. The last census throws if no plan meets the options, which ends the round.
   */
  receive(from: string, message: Uint8Array): Envelope[] {
    const slot = this.#roster.slotOf(from);
    if (!this.#roster.isIn(slot)) return [];

    const frame = readFrame(message, this.#seal);
    const accept = this.#actionFor(frame, slot);
    const step = frame.kind === "census" ? this.#traffic.census : this.#traffic.ofTrip(frame.trip);
    step.bytesUp += message.length;

    try {
      accept();
    } catch (error) {
      if (!(error instanceof MessageError)) throw error;
      const dismissal = error.code === "oversized" ? "oversized" : "malformed";
      return this.#proceed(this.#dismiss(slot, dismissal, error));
    }
    return this.#proceed([]);
  }

  /** Goes on without a monitor, at any point. The result names it. */
  drop(monitor: string, reason: Error = new WidespreadError("it did not answer")): Envelope[] {
    const slot = this.#roster.slotOf(monitor);
    if (this.done || !this.#roster.isIn(slot)) return [];
    return this.#proceed(this.#dismiss(slot, "dropped", reason));
  }

  /** @internal Goes on after a delegate has made progress. */
  proceed(): Envelope[] {
    return this.#proceed([]);
  }

  /** What the round found. Throws until `done`. */
  result(): RoundResult {
    const summary = this.summary();
    return { ...summary, findings: findingsOf(rankHoldings(this.holdings()), this.#roster.names) };
  }

  /** @internal */
  summary(): Omit<RoundResult, "findings"> {
    const outcome = this.#phase;
    if (outcome instanceof Error) throw outcome;
    if (outcome === "new" || outcome === "census" || outcome === "shards") {
      throw new UsageError("the round has not ended, so there is no result yet");
    }

    return {
      outcome,
      missing: this.#roster.missing(),
      incomplete: this.#roster.names.filter(
        (_, slot) => this.#census.declared.get(slot)?.incomplete,
      ),
      stats: this.stats(),
    };
  }

  /** @internal What each shard found. */
  holdings(): readonly Holdings[] {
    return this.#shards?.holdings ?? [];
  }

  /** @internal */
  missing(): MissingMonitor[] {
    return this.#roster.missing();
  }

  /** @internal */
  stats(): RoundStats | undefined {
    return this.#shards && this.#traffic.summarize(this.#shards.terms.plan, this.#sizes());
  }

  /** Throws if the frame is out of place, before anything has changed. */
  #actionFor(frame: Frame, slot: number): () => void {
    if (frame.slot !== slot) throw unexpected(frame.kind, "from another monitor");

    const shards = this.#shards;
    if (frame.kind === "upload" && shards?.awaits(frame)) return () => shards.accept(frame);
    if (frame.kind !== "census" || !this.#census.unheard.has(slot)) {
      throw unexpected(frame.kind, "twice or out of turn");
    }
    return () => this.#census.record(slot, readCensus(frame.body));
  }

  /** Does everything that has become possible, after the messages that are already due. */
  #proceed(due: Outgoing[]): Envelope[] {
    const batches = [due];
    if (this.#phase === "census" && this.#census.unheard.size === 0)
      batches.push(this.#admit(), this.#plan());
    if (this.#phase === "shards") {
      batches.push(this.#shards?.advance() ?? []);
      if (this.#shards?.done ?? true) batches.push(this.#close());
    }
    return batches.flat().map(({ slot, message }) => ({ to: this.#roster.names[slot], message }));
  }

  #admit(): Outgoing[] {
    return this.#census
      .objections()
      .flatMap(([slot, reason]) => this.#dismiss(slot, reason, dismissalError(reason)));
  }

  #plan(): Outgoing[] {
    const slots = this.#roster.present();
    this.#phase = "shards";
    if (slots.length < this.#options.threshold) return [];

    let plan;
    try {
      plan = planRound(this.#sizes(), this.#options);
    } catch (error) {
      if (error instanceof Error) this.#phase = error;
      throw error;
    }

    const body = writePlan(plan, this.#census.fingerprint());
    this.#seal = { ...this.#seal, plan: crc32(body) };
    const terms = {
      plan,
      seal: this.#seal,
      tallyKey: hashKeyOf(this.#options.nonce),
      allowance: new Allowance(plan, this.#census.declared),
      traffic: this.#traffic,
    };
    const { delegate, source } = this.#options;
    this.#shards = delegate?.(terms, this.#roster) ?? new ShardQueue(terms, this.#roster, source);
    return this.#tell(slots, "plan", body);
  }

  #close(): Outgoing[] {
    const finishers = this.#roster.present();
    const isWhole =
      finishers.length === this.#roster.names.length &&
      !this.#sizes().some((declaration) => declaration.incomplete);

    let outcome: Outcome = isWhole ? "complete" : "partial";
    if (finishers.length < this.#options.threshold) outcome = "undecided";
    this.#phase = outcome;
    return this.#tell(finishers, "close", writeClose(outcome));
  }

  #dismiss(slot: number, dismissal: Dismissal, reason: Error): Outgoing[] {
    this.#roster.putOut(slot, reason);
    if (this.#shards) this.#shards.forget(slot);
    else this.#census.forget(slot);
    return this.#phase === "new" ? [] : this.#tell([slot], "close", writeClose(dismissal));
  }

  #sizes(): Declaration[] {
    return [...this.#census.declared.values()];
  }

  #tell(slots: readonly number[], kind: Kind, body: Uint8Array): Outgoing[] {
    return slots.map((slot) => {
      const [message] = writeFrames(this.#seal, { ...WHOLE_ROUND, kind, slot }, body);
      this.#traffic.census.bytesDown += message.length;
      return { slot, message };
    });
  }
}
