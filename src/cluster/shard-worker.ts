// Takes shards from the work queue and counts them, whichever node leads their round. It exchanges
// frames with the monitors through their nodes, and sends each result to the leader.
import { TICK_MS, TimeoutTracker } from "../coordinator/rounds/timeout-tracker.js";
import { MessageError, Unavailable } from "../errors.js";
import { kindOf, readFrame, roundOf, stepOf } from "../protocol/frames.js";
import { type Outgoing, ShardCount, type Terms } from "../protocol/shard-count.js";
import { NODE_LOST_CODE, type SerializedTerms, type ShardAttemptId } from "./peer-messages.js";
import type { NodeServices, ShardJob } from "./round-leader.js";
import { readTerms, writeResult } from "./shard-serialization.js";
import type { Job } from "./work-queue.js";

/** How many shards the cluster counts at once. Shards in progress are what takes the memory. */
const CLUSTER_SHARDS = 8;
/** A node takes at least two shards, so that it can count one while the other's frames travel. */
const OWN_SHARDS_MIN = 2;
const UNACKNOWLEDGED_MAX = 1024;
const CONTEXTS_KEPT = 8;

/** What a worker keeps about a round, so that the leader sends the terms only once. */
interface RoundContext extends SerializedTerms {
  readonly slots: ReadonlyMap<string, number>;
  readonly newTerms: () => Terms;
}

export class ShardWorker {
  /** By round number, oldest first. */
  readonly #contexts = new Map<number, RoundContext>();
  readonly #attempts = new Map<string, ShardAttempt>();
  /** For each pending request for a shard, the slots that have left its round in the meantime. */
  readonly #pendingGrants = new Set<{ round: number; out: number[] }>();

  constructor(private readonly services: NodeServices) {
    const { transport, peers } = services;
    transport.onFrame("up", (monitor, frame, node) => {
      if (kindOf(frame) !== "upload") return;
      const run = this.#attempts.get(`${roundOf(frame)} ${stepOf(frame).shard}`);
      if (!run?.receive(monitor, frame)) transport.notify(node, "stray", { monitor });
    });
    transport.on("out", ({ round, slot }) => {
      for (const pending of this.#pendingGrants)
        if (pending.round === round) pending.out.push(slot);
      for (const run of this.#attempts.values()) if (run.id.round === round) run.forget(slot);
    });
    transport.on("cancel", ({ round, shard, stage, attempt }) => {
      const run = this.#attempts.get(`${round} ${shard}`);
      if (run?.id.attempt === attempt && run.id.stage === stage) run.end("cancelled");
    });
    peers.on("loss", () => this.#attempts.forEach((run) => run.end("interrupted")));
    peers.on("left", (node) => this.#attempts.forEach((run) => run.handleNodeLoss(node)));
  }

  serve(isReady: () => boolean, signal: AbortSignal): Promise<void> {
    const { shards, peers } = this.services;
    signal.addEventListener("abort", () => this.#attempts.forEach((run) => run.end("interrupted")));
    const fairShare = (): number => Math.ceil(CLUSTER_SHARDS / Math.max(1, peers.nodes.length));
    const ownMax = (): number => (isReady() ? Math.max(OWN_SHARDS_MIN, fairShare()) : 0);
    return shards.serve(
      { clusterMax: UNACKNOWLEDGED_MAX, ownMax, work: (job) => this.#count(job, signal) },
      signal,
    );
  }

  async #count(
    { content: { lead, round, stage, shard }, attempt }: Job<ShardJob>,
    signal: AbortSignal,
  ): Promise<void> {
    const { transport, peers } = this.services;
    if (!peers.has(lead)) return;

    const known = this.#contexts.get(round);
    const pending = { round, out: [] };
    this.#pendingGrants.add(pending);
    const payload = { round, stage, shard, isAgain: attempt > 1, hasTerms: known !== undefined };
    const grant = await transport
      .request(lead, "take", payload)
      .finally(() => this.#pendingGrants.delete(pending));
    const context = grant?.terms ? this.#cacheContext(round, grant.terms) : known;
    if (!grant || !context) return;
    if (signal.aborted) throw new Unavailable("this node is stopping");

    const key = `${round} ${shard}`;
    const run = new ShardAttempt(
      { round, stage, shard, attempt: grant.attempt },
      lead,
      context,
      this.services,
    );
    this.#attempts.get(key)?.end("cancelled");
    this.#attempts.set(key, run);
    try {
      await run.count(new Set([...grant.out, ...pending.out]));
    } finally {
      if (this.#attempts.get(key) === run) this.#attempts.delete(key);
    }
  }

  #cacheContext(round: number, serialized: SerializedTerms): RoundContext {
    const slots = new Map(serialized.monitors.map((monitor, slot) => [monitor, slot]));
    const context = { ...serialized, slots, newTerms: readTerms(round, serialized) };
    this.#contexts.set(round, context);
    for (const oldest of this.#contexts.keys())
      if (this.#contexts.size > CONTEXTS_KEPT) this.#contexts.delete(oldest);
    return context;
  }
}

type AttemptOutcome = "counted" | "cancelled" | "interrupted";

/** One attempt to count one shard on this node. */
class ShardAttempt {
  readonly #terms: Terms;
  readonly #count: ShardCount;
  #timeouts = new TimeoutTracker<number>([], 0);
  #settle: ((outcome: AttemptOutcome) => void) | undefined;

  constructor(
    readonly id: ShardAttemptId,
    private readonly leader: string,
    private readonly context: RoundContext,
    private readonly services: NodeServices,
  ) {
    this.#terms = context.newTerms();
    this.#count = new ShardCount(this.#terms, {
      attempt: id.attempt,
      shard: id.shard,
      trip: id.stage,
    });
  }

  async count(out: ReadonlySet<number>): Promise<void> {
    const { transport } = this.services;
    const { nodes, patienceMs } = this.context;
    const slots = [...nodes.keys()].filter((slot) => !out.has(slot));
    this.#timeouts = new TimeoutTracker(slots, patienceMs);

    const ended = new Promise<AttemptOutcome>((resolve) => (this.#settle = resolve));
    const timer = setInterval(() => {
      for (const late of this.#timeouts.tick(TICK_MS, [...this.#count.waitingFor]))
        this.#drop(...late);
    }, TICK_MS);
    this.#send(this.#count.start(slots));
    this.#advance();
    const outcome = await ended;
    clearInterval(timer);
    if (outcome === "interrupted") throw new Unavailable("the shard was interrupted");
    if (outcome === "cancelled") return;

    // The leader may close the round as soon as it has this result, so first make sure that our
    // last replies have reached the monitors' nodes.
    const sessionNodes = new Set(this.#timeouts.monitors.flatMap((slot) => nodes[slot] ?? []));
    for (const node of await transport.flush(sessionNodes)) this.handleNodeLoss(node);
    await transport.request(this.leader, "result", {
      ...this.id,
      ...writeResult(this.#terms, this.#count.holdings),
    });
  }

  /** Handles a monitor's upload. Returns false if it was not awaited or is invalid. */
  receive(monitor: string, message: Uint8Array): boolean {
    const slot = this.context.slots.get(monitor) ?? -1;
    if (!this.#settle || !this.#timeouts.has(slot)) return false;
    try {
      const frame = readFrame(message, this.#terms.seal);
      if (frame.slot !== slot || !this.#count.awaits(frame)) return false;
      this.#terms.traffic.ofTrip(frame.trip).bytesUp += message.length;
      this.#count.accept(frame);
    } catch (error) {
      if (!(error instanceof MessageError)) throw error;
      this.#drop(slot, error.message);
      return false;
    }
    this.#timeouts.markHeard(slot);
    this.#advance();
    return true;
  }

  forget(slot: number): void {
    if (!this.#timeouts.remove(slot) || !this.#settle) return;
    this.#count.forget(slot);
    this.#advance();
  }

  handleNodeLoss(node: string): void {
    if (node === this.leader) this.end("cancelled");
    else if (node === this.services.peers.id) this.end("interrupted");
    else
      for (const slot of this.#timeouts.monitors)
        if (this.context.nodes[slot] === node) this.#drop(slot, NODE_LOST_CODE);
  }

  end(outcome: AttemptOutcome): void {
    const settle = this.#settle;
    this.#settle = undefined;
    if (settle && outcome !== "counted") this.#count.abandon();
    settle?.(outcome);
  }

  #drop(slot: number, reason: string): void {
    const { round } = this.id;
    this.services.transport.notify(this.leader, "leave", {
      round,
      monitor: this.context.monitors[slot],
      reason,
      run: this.id,
    });
    this.forget(slot);
  }

  #advance(): void {
    this.#send(this.#count.advance());
    if (this.#count.done) this.end("counted");
  }

  #send(outgoing: readonly Outgoing[]): void {
    const { monitors, nodes } = this.context;
    for (const { slot, message } of outgoing)
      this.services.transport.sendFrame(nodes[slot] ?? "", "down", monitors[slot], message);
  }
}
