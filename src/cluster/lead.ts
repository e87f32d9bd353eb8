// The node that has claimed a round takes its census, makes its plan, and gathers what its shards find.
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
import { NODE_LOST } from "./frame-relay.js";
import type { PeerMessages } from "./peer-messages.js";
import type { PeerTracker } from "./peer-tracker.js";
import type { PeerTransport } from "./peer-transport.js";
import { RemoteShards } from "./remote-shards.js";
import type { SessionDirectory } from "./session-directory.js";
import { writeTerms } from "./shard-letters.js";
import type { WorkQueue } from "./work-queue.js";

export interface ShardJob {
  readonly lead: string;
  readonly round: number;
  readonly stage: number;
  readonly shard: number;
}

export interface Network {
  readonly peers: PeerTracker;
  readonly transport: PeerTransport;
  readonly directory: SessionDirectory;
  readonly shards: WorkQueue<ShardJob>;
}

/** The queue gives a dead node's shard to another. If nothing moves even so, some are offered again. */
const STALL_MS = 10_000;
const JOBS_AT_ONCE = 32;

export class ClusterExecutor implements RoundExecutor {
  readonly #leads = new Map<number, Lead>();

  constructor(private readonly network: Network) {
    const { transport, peers, directory } = network;
    const each = (act: (lead: Lead) => void): void => this.#leads.forEach(act);
    transport.on("leave", (payload) => this.#leads.get(payload.round)?.leave(payload));
    transport.on("take", (payload, node) => this.#leads.get(payload.round)?.grant(payload, node));
    transport.on("result", (payload) => this.#leads.get(payload.round)?.finish(payload));
    transport.onFrame("up", (monitor, frame, node) => {
      if (
        kindOf(frame) !== "upload" &&
        !this.#leads.get(roundOf(frame))?.round.receive(monitor, frame)
      )
        transport.notify(node, "stray", { monitor });
    });
    directory.on("change", (monitor) => each((lead) => lead.checkHome(monitor)));
    peers.on("loss", () => each((lead) => lead.abort("messages between nodes were lost")));
    peers.on(
      "left",
      (node) => node === peers.id && each((lead) => lead.abort("this node is cut off")),
    );
  }

  async execute(spec: RoundSpec, signal: AbortSignal): Promise<RoundOutput> {
    const { directory, peers } = this.network;
    await directory.waitForReconnects(spec.monitors, signal);
    if (signal.aborted || !peers.has(peers.id)) throw new Unavailable("this node cannot lead it");
    if (spec.monitors.length < spec.threshold)
      return undecided(spec, { isConnected: (monitor) => directory.sessions.has(monitor) });

    const lead = new Lead(spec, this.network);
    const abort = (): void => lead.abort("this node has lost the lead");
    signal.addEventListener("abort", abort);
    this.#leads.set(lead.round.number, lead);
    try {
      return await lead.run();
    } finally {
      this.#leads.delete(lead.round.number);
      signal.removeEventListener("abort", abort);
    }
  }
}

class Lead {
  readonly round: LiveRound;

  /** By monitor, the node that had its link when the round began. */
  readonly #homes = new Map<string, string>();
  #shards: RemoteShards | undefined;
  #settle: (failure?: Error) => void = () => undefined;
  #isOver = false;
  #stalledMs = 0;

  constructor(
    private readonly spec: RoundSpec,
    private readonly network: Network,
  ) {
    const { transport, directory } = network;
    for (const monitor of spec.monitors) {
      const node = directory.sessions.get(monitor)?.node;
      if (node !== undefined) this.#homes.set(monitor, node);
    }

    const lines: Pick<RoundTransport, "isConnected" | "send"> = {
      isConnected: (monitor) => this.#homes.has(monitor),
      send: (monitor, message) => {
        const node = this.#homes.get(monitor);
        if (node === undefined) return;
        if (message instanceof Uint8Array) transport.sendFrame(node, "down", monitor, message);
        else if (message.type === "round") transport.notify(node, "announce", { monitor, message });
      },
    };
    this.round = new LiveRound(
      spec,
      lines,
      () => this.#settle(),
      (terms, roster) => {
        // The plan is sent in this turn, and no shard may overtake it.
        queueMicrotask(() => this.#offerStage());
        return (this.#shards = new RemoteShards(terms, roster, {
          out: (node, slot) => transport.notify(node, "out", { round: terms.seal.round, slot }),
          cancel: (node, run) => transport.notify(node, "cancel", run),
        }));
      },
    );
  }

  async run(): Promise<RoundOutput> {
    const { transport, directory } = this.network;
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

    // A monitor that never hears the end has learned nothing.
    const count = this.round.output();
    const lost = await transport.flush(new Set(this.#homes.values()));
    const finishers = new Set(this.#homes.keys());
    for (const { monitor } of count.missing) finishers.delete(monitor);
    const isDisturbed =
      [...finishers].some((monitor) => lost.includes(this.#homes.get(monitor) ?? "")) ||
      count.missing.some(({ monitor, reason }) => {
        const [then, now] = [this.#homes.get(monitor), directory.sessions.get(monitor)?.node];
        const hasMoved = then !== undefined && now !== undefined && now !== then;
        return reason.message === NODE_LOST || hasMoved || directory.isReconnecting(monitor);
      });
    return { ...count, isDisturbed };
  }

  abort(why: string): void {
    this.#settle(new Unavailable(why));
  }

  /** A monitor that has lost its link has given its rounds up, even if it is back by now. */
  checkHome(monitor: string): void {
    const { directory } = this.network;
    const node = directory.sessions.get(monitor)?.node;
    const hasLostNode =
      node === undefined ? directory.isReconnecting(monitor) : node !== this.#homes.get(monitor);
    if (hasLostNode) this.round.leave(monitor, NODE_LOST);
  }

  leave({ monitor, reason, run }: PeerMessages["leave"][0]): void {
    if (!run || this.#shards?.isLatest(run)) this.round.leave(monitor, reason);
  }

  grant(
    { stage, shard, isAgain, hasTerms }: PeerMessages["take"][0],
    node: string,
  ): PeerMessages["take"][1] {
    const shards = this.#shards;
    if (!shards || this.#isOver || (!isAgain && shards.isAttended(shard, this.#isAlive)))
      return null;
    const attempt = shards.grant(node, stage, shard);
    if (attempt === undefined) return null;

    this.#stalledMs = 0;
    return {
      attempt,
      out: shards.out,
      terms: hasTerms ? undefined : writeTerms(shards.terms, this.spec, this.#homes),
    };
  }

  finish(result: PeerMessages["result"][0]): void {
    const shards = this.#shards;
    if (this.#isOver || !shards?.isLatest(result)) return;

    this.#stalledMs = 0;
    for (const [slot, reason] of shards.finish(result.shard, result))
      this.round.leave(this.spec.monitors[slot], reason);
    this.round.proceed();
    if (shards.stage !== result.stage && !shards.done) this.#offerStage();
  }

  readonly #isAlive = (node: string): boolean => this.network.peers.has(node);

  #tick(): void {
    this.round.tick(TICK_MS);
    if (!this.#shards || (this.#stalledMs += TICK_MS) < STALL_MS) return;
    this.#stalledMs = 0;
    this.#offer(this.#shards.unattended(this.#isAlive).slice(0, JOBS_AT_ONCE)).catch(this.#settle);
  }

  #offerStage(): void {
    const shards = this.#shards?.unattended(this.#isAlive) ?? [];
    this.network.transport
      .flush(new Set(this.#homes.values()))
      .then(() => this.#offer(shards))
      .catch(this.#settle);
  }

  async #offer(shards: number[]): Promise<void> {
    const job = {
      lead: this.network.peers.id,
      round: this.round.number,
      stage: this.#shards?.stage ?? 0,
    };
    while (shards.length > 0 && !this.#isOver)
      await Promise.all(
        shards.splice(0, JOBS_AT_ONCE).map((shard) => this.network.shards.add({ ...job, shard })),
      );
  }
}
