import { crc32 } from "node:zlib";
import { MessageError, UsageError } from "../errors.js";
import { type EventKind, type EventSet, checkEvents, eventSetOf } from "../events/event-set.js";
import { textsOf } from "../events/text.js";
import { type HashKey, type Strings, contentOf } from "../kernel/strings.js";
import { readClose, readOpen, readPlan, writeCensus } from "./bodies.js";
import {
  type Frame,
  type Seal,
  WHOLE_ROUND,
  readFrame,
  unexpected,
  writeFrames,
} from "./frames.js";
import { type Secret, checkSecret, deriveKeys, digestDefinition } from "./keys.js";
import { MonitorShards } from "./monitor-shards.js";
import { type Outcome, dismissalError, isOutcome } from "./outcome.js";
import type { Plan } from "./plan.js";

/** What a monitor brings to a round. */
export interface MonitorOptions {
  /** What it saw. They are read once, when the round opens, and repeats count once. */
  readonly events: Iterable<string>;
  /** The fleet's secret, or a function that gives the secret of the epoch which the round names. */
  readonly secret: Secret | ((epoch: number) => Secret);
  /** How events are compared; `text` by default. It must be what the coordinator was given. */
  readonly kind?: EventKind;
  /** Refuse exact rounds, so that no event ever leaves this monitor. */
  readonly private?: boolean;
  /** Say that `events` lacks some of what the monitor saw, which makes the round partial. */
  readonly incomplete?: boolean;
}

/** @internal A monitor whose events are bytes already. */
export interface SetMonitorOptions extends Omit<MonitorOptions, "events" | "kind"> {
  readonly freeze: (key: HashKey) => EventSet;
  readonly definition: string;
}

interface Session {
  readonly seal: Seal;
  readonly slot: number;
  readonly fingerprint: bigint;
  readonly set: EventSet;
}

/**
 * A monitor's side of one round, with no I/O of its own. Give it each message from the
 * coordinator, in order, and send back what it returns.
 */
export class RoundMonitor {
  readonly #options: SetMonitorOptions;
  #session: Session | undefined;
  #shards: MonitorShards | undefined;
  #outcome: Outcome | undefined;
  #failure: Error | undefined;

  /** @internal */
  constructor(options: MonitorOptions | SetMonitorOptions);
  /** A monitor that waits for a round to open. */
  // eslint-disable-next-line @typescript-eslint/unified-signatures -- only this one is public
  constructor(options: MonitorOptions);
  constructor(options: MonitorOptions | SetMonitorOptions) {
    if (typeof options.secret !== "function") checkSecret(options.secret);
    if ("freeze" in options) {
      this.#options = options;
      return;
    }

    const { events, kind = "text" } = options;
    checkEvents(events, kind);
    this.#options = {
      ...options,
      definition: kind,
      freeze: (key) => eventSetOf(events, kind, key),
    };
  }

  /** True once the round has ended with an answer for this monitor. */
  get done(): boolean {
    return this.#outcome !== undefined;
  }

  /** How the round ended, once it has. */
  get outcome(): Outcome | undefined {
    return this.#outcome;
  }

  /** The round's parameters, once the coordinator has sent them. */
  get plan(): Plan | undefined {
    return this.#shards?.plan;
  }

  /** This monitor's events that are widespread, in no particular order. Throws until `done`. */
  answer(): string[] {
    if (this.#failure) throw this.#failure;
    if (!this.done) throw new UsageError("the round has not ended, so there is no answer yet");
    return this.passed().flatMap(textsOf);
  }

  /** @internal The events that passed in each shard that this monitor has finished. */
  passed(): Strings[] {
    return this.#shards?.passed() ?? [];
  }

  /** @internal Whether it is out of the round, as opposed to having refused one message. */
  get hasFailed(): boolean {
    return this.#failure !== undefined;
  }

  /** @internal Frees what an unfinished round holds. */
  abandon(): void {
    this.#shards?.abandon();
  }

  /**
   * Takes a message from the coordinator and returns the messages to send it.
   *
   * A damaged, foreign or repeated message throws a MessageError and changes nothing. If the
   * monitor has been put out of the round, or cannot go on, this and every later call throws why.
   */
  receive(message: Uint8Array): Uint8Array[] {
    if (this.#failure) throw this.#failure;

    const frame = readFrame(message, this.#shards?.seal ?? this.#session?.seal);
    const act = this.#actionFor(frame);
    try {
      return act();
    } catch (error) {
      if (error instanceof Error) this.#failure = error;
      this.#shards?.abandon();
      throw error;
    }
  }

  /** Throws if the frame is out of place, before anything has changed. */
  #actionFor(frame: Frame): () => Uint8Array[] {
    const { kind } = frame;
    const session = this.#session;
    const shards = this.#shards;

    if (this.done) throw unexpected(kind, "after the round had ended");
    if (!session) {
      if (kind === "open") return () => this.#join(frame);
      throw unexpected(kind, "before the round was opened");
    }
    if (frame.slot !== session.slot) throw unexpected(kind, "for another monitor");

    if (kind === "plan" && !shards) return () => this.#adopt(frame, session);
    if (kind === "close") return () => this.#close(frame);
    if (kind === "start" && shards?.mayStart(frame)) return () => shards.start(frame);
    if (kind === "reply" && shards?.awaits(frame)) return () => shards.resume(frame);
    throw unexpected(kind, "twice or out of turn");
  }

  #join({ body, round, slot }: Frame): Uint8Array[] {
    const { secret, freeze, definition, incomplete = false } = this.#options;
    const { epoch, nonce } = readOpen(body);
    const keys = deriveKeys(typeof secret === "function" ? secret(epoch) : secret, nonce);

    const { fingerprint } = keys;
    const set = freeze(keys.hashKey);
    this.#session = { seal: { round }, slot, fingerprint, set };

    const census = writeCensus({
      fingerprint,
      definition: digestDefinition(definition),
      events: set.hashes.length,
      bytes: contentOf(set).length,
      incomplete,
    });
    return writeFrames({ round }, { ...WHOLE_ROUND, kind: "census", slot }, census);
  }

  #adopt({ body }: Frame, session: Session): Uint8Array[] {
    const { plan, fingerprint } = readPlan(body);
    if (fingerprint !== session.fingerprint) throw dismissalError("secret");
    if (plan.exact && this.#options.private) {
      throw new MessageError("unexpected", "this monitor is private, and the round asks for names");
    }

    const seal = { ...session.seal, plan: crc32(body) };
    this.#shards = new MonitorShards(session.set, plan, seal, session.slot);
    return [];
  }

  #close({ body }: Frame): Uint8Array[] {
    const ending = readClose(body);
    if (!isOutcome(ending)) throw dismissalError(ending);

    // Only a round with too few monitors at its census ends without a plan.
    const isFinished = this.#shards ? this.#shards.isFinished : ending === "undecided";
    if (!isFinished) {
      throw new MessageError("unexpected", "the round was closed before all its shards were done");
    }
    this.#outcome = ending;
    return [];
  }
}
