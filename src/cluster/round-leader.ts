// The coordinator's `RoundExecutor` in a cluster. The node that has claimed a round leads it: it
// takes the census, makes the plan, enqueues the shards for any node to count, and gathers their
// results.
import { LiveRound, undecided } from "../coordinator/rounds/live-round.js";
import type {
  RoundExecutor,
  RoundOutput,
  RoundSpec,
} from "../coordinator/rounds/round-executor.js";
import { TICK_MS } from "../coordinator/rounds/timeout-tracker.js";
import type { RoundTransport } from "../coordinator/sessions/round-transport.js";
import { Unavailable } from "../errors.js";
import { kindOf, roundOf } from "../protocol/frames.js";
import { NODE_LOST_CODE, type PeerMessages } from "./peer-messages.js";
import type { PeerTracker } from "./peer-tracker.js";
import type { PeerTransport } from "./peer-transport.js";
import { RemoteShards } from "./remote-shards.js";
import type { SessionDirectory } from "./session-directory.js";
import { writeTerms } from "./shard-serialization.js";
import type { WorkQueue } from "./work-queue.js";

/** A job in the queue of shards. It is sent as JSON; `lead` is the id of the round's leader. */
export interface ShardJob {
  readonly lead: string;
  readonly round: number;
  readonly stage: number;
  readonly shard: number;
}

/** The parts of a node that both round leaders and shard workers use. */
export interface NodeServices {
  readonly peers: PeerTracker;
  readonly transport: PeerTransport;
  readonly directory: SessionDirectory;
  readonly shards: WorkQueue<ShardJob>;
}

/**
 * The work queue redelivers a dead node's shards. If a round still makes no progress for this long,
 * the leader enqueues some of the unassigned shards again.
 */
const STALL_MS = 10_000;
const JOBS_AT_ONCE = 32;

export class ClusterExecutor implements RoundExecutor {
  readonly #leaders = new Map<number, RoundLeader>();

  constructor(private readonly services: NodeServices) {
    const { transport, peers, directory } = services;
    const each = (act: (leader: RoundLeader) => void): void => this.#leaders.forEach(act);
    transport.on("leave", (payload) => this.#leaders.get(payload.round)?.leave(payload));
    transport.on("take", (payload, node) => this.#leaders.get(payload.round)?.grant(payload, node));
    transport.on("result", (payload) => this.#leaders.get(payload.round)?.finish(payload));
    transport.onFrame("up", (monitor, frame, node) => {
      // Uploads are for the shard worker.
      if (kindOf(frame) === "upload") return;

      const wasAwaited = this.#leaders.get(roundOf(frame))?.round.receive(monitor, frame);
      if (!wasAwaited) transport.notify(node, "stray", { monitor });
    });
    directory.on("change", (monitor) => each((leader) => leader.checkSession(monitor)));
    peers.on("loss", () => each((leader) => leader.abort("messages between nodes were lost")));
    peers.on("left", (node) => {
      if (node === peers.id) each((leader) => leader.abort("this node is cut off"));
    });
  }

  async execute(spec: RoundSpec, signal: AbortSignal): Promise<RoundOutput> {
    const { directory, peers } = this.services;
    await directory.waitForReconnects(spec.monitors, signal);
    if (signal.aborted || !peers.has(peers.id)) throw new Unavailable("this node cannot lead it");
    if (spec.monitors.length < spec.threshold)
      return undecided(spec, { isConnected: (monitor) => directory.sessions.has(monitor) });

    const leader = new RoundLeader(spec, this.services);
    const abort = (): void => leader.abort("this node has lost the lead");
    signal.addEventListener("abort", abort);
    this.#leaders.set(leader.round.number, leader);
    try {
      return await leader.run();
    } finally {
      this.#leaders.delete(leader.round.number);
      signal.removeEventListener("abort", abort);
    }
  }
}

/** Leads one round. */
class RoundLeader {
  readonly round: LiveRound;

  /** By monitor, the node that held its session when the round began. */
  readonly #sessionNodes = new Map<string, string>();
  /** The monitors that were connected when the round began, and have lost their node since. */
  readonly #lostWithNode = new Set<string>();
  #shards: RemoteShards | undefined;
  #settle: (failure?: Error) => void = () => undefined;
  #isOver = false;
  #stalledMs = 0;

  constructor(
    private readonly spec: RoundSpec,
    private readonly services: NodeServices,
  ) {
    const { transport, directory } = services;
    for (const monitor of spec.monitors) {
      const node = directory.sessions.get(monitor)?.node;
      if (node !== undefined) this.#sessionNodes.set(monitor, node);
    }

    const roundTransport: Pick<RoundTransport, "isConnected" | "send"> = {
      isConnected: (monitor) => this.#sessionNodes.has(monitor),
      send: (monitor, message) => {
        const node = this.#sessionNodes.get(monitor);
        if (node === undefined) return;
        if (message instanceof Uint8Array) transport.sendFrame(node, "down", monitor, message);
        else if (message.type === "round") transport.notify(node, "announce", { monitor, message });
      },
    };
    this.round = new LiveRound(
      spec,
      roundTransport,
      () => this.#settle(),
      (terms, roster) => {
        // The plan is sent later in this turn of the event loop, and no shard may overtake it.
        queueMicrotask(() => this.#enqueueStage());
        return (this.#shards = new RemoteShards(terms, roster, {
          out: (node, slot) => transport.notify(node, "out", { round: terms.seal.round, slot }),
          cancel: (node, run) => transport.notify(node, "cancel", run),
        }));
      },
    );
  }

  async run(): Promise<RoundOutput> {
    const ended = new Promise<void>((resolve, reject) => {
      this.#settle = (failure) => (failure ? reject(failure) : resolve());
    });
    const timer = setInterval(() => this.#tick(), TICK_MS);
    try {
      this.round.start();
      await ended;
    } finally {
      this.#isOver = true;
      clearInterval(timer);
      this.#shards?.cancelAll();
    }

    const output = this.round.output();

    // A monitor learns nothing unless the closing frame reaches it, so confirm the delivery.
    const lostNodes = await this.services.transport.flush(new Set(this.#sessionNodes.values()));
    return { ...output, isDisturbed: this.#wasDisturbed(output, lostNodes) };
  }

  abort(why: string): void {
    this.#settle(new Unavailable(why));
  }

  /** Drops a monitor that has lost its node. It has abandoned the round, even if it is back now. */
  checkSession(monitor: string): void {
    const { directory } = this.services;
    const node = directory.sessions.get(monitor)?.node;
    const hasLostNode =
      node === undefined
        ? directory.isReconnecting(monitor)
        : node !== this.#sessionNodes.get(monitor);
    if (hasLostNode) this.#dropForLostNode(monitor);
  }

  leave({ monitor, reason, run }: PeerMessages["leave"][0]): void {
    if (run && !this.#shards?.isLatest(run)) return;

    if (reason === NODE_LOST_CODE) this.#dropForLostNode(monitor);
    else this.round.leave(monitor, reason);
  }

  /** Answers a worker that asks for a shard. Returns null if the shard needs no worker. */
  grant(
    { stage, shard, isAgain, hasTerms }: PeerMessages["take"][0],
    node: string,
  ): PeerMessages["take"][1] {
    const shards = this.#shards;
    if (!shards || this.#isOver || (!isAgain && shards.isAssigned(shard, this.#isAlive)))
      return null;
    const attempt = shards.grant(node, stage, shard);
    if (attempt === undefined) return null;

    this.#stalledMs = 0;
    return {
      attempt,
      out: shards.out,
      terms: hasTerms ? undefined : writeTerms(shards.terms, this.spec, this.#sessionNodes),
    };
  }

  finish(result: PeerMessages["result"][0]): void {
    const shards = this.#shards;
    if (this.#isOver || !shards?.isLatest(result)) return;

    this.#stalledMs = 0;
    for (const [slot, reason] of shards.finish(result.shard, result))
      this.round.leave(this.spec.monitors[slot], reason);
    this.round.proceed();
    if (shards.stage !== result.stage && !shards.done) this.#enqueueStage();
  }

  readonly #isAlive = (node: string): boolean => this.services.peers.has(node);

  #dropForLostNode(monitor: string): void {
    if (this.#sessionNodes.has(monitor)) this.#lostWithNode.add(monitor);
    this.round.leave(monitor, "its coordinator was lost");
  }

  /** Whether a fault of the cluster kept a monitor from finishing. The round is then repeated. */
  #wasDisturbed(output: RoundOutput, lostNodes: readonly string[]): boolean {
    const { directory } = this.services;
    const missing = new Set(output.missing.map(({ monitor }) => monitor));

    const hasUnconfirmedFinisher = [...this.#sessionNodes].some(
      ([monitor, node]) => !missing.has(monitor) && lostNodes.includes(node),
    );
    if (hasUnconfirmedFinisher) return true;

    return [...missing].some((monitor) => {
      const nodeAtStart = this.#sessionNodes.get(monitor);
      const nodeNow = directory.sessions.get(monitor)?.node;
      const hasMoved =
        nodeAtStart !== undefined && nodeNow !== undefined && nodeNow !== nodeAtStart;
      return this.#lostWithNode.has(monitor) || hasMoved || directory.isReconnecting(monitor);
    });
  }

  #tick(): void {
    this.round.tick(TICK_MS);
    if (!this.#shards) return;

    this.#stalledMs += TICK_MS;
    if (this.#stalledMs < STALL_MS) return;

    this.#stalledMs = 0;
    const shards = this.#shards.unassigned(this.#isAlive).slice(0, JOBS_AT_ONCE);
    this.#enqueue(shards).catch(this.#settle);
  }

  /** Enqueues the stage's shards, once the monitors' nodes have all frames sent so far. */
  #enqueueStage(): void {
    const shards = this.#shards?.unassigned(this.#isAlive) ?? [];
    this.services.transport
      .flush(new Set(this.#sessionNodes.values()))
      .then(() => this.#enqueue(shards))
      .catch(this.#settle);
  }

  async #enqueue(shards: number[]): Promise<void> {
    const job = {
      lead: this.services.peers.id,
      round: this.round.number,
      stage: this.#shards?.stage ?? 0,
    };
    while (shards.length > 0 && !this.#isOver)
      await Promise.all(
        shards.splice(0, JOBS_AT_ONCE).map((shard) => this.services.shards.add({ ...job, shard })),
      );
  }
}
