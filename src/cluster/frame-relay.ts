// Forwards a round's frames between the monitors connected to this node and the nodes that lead the
// round and count its shards.
import { NOT_CONNECTED } from "../coordinator/sessions/round-transport.js";
import type { SessionManager } from "../coordinator/sessions/session-manager.js";
import { kindOf, roundOf, stepOf } from "../protocol/frames.js";
import { NODE_LOST_CODE, type PeerMessages } from "./peer-messages.js";
import type { PeerTransport } from "./peer-transport.js";

/** Where the frames of one round go, and which local monitors still take part in it. */
interface RoundRoute {
  readonly round: number;
  readonly leader: string;
  readonly monitors: Set<string>;
  /** By shard, the node that runs its latest attempt. `order` ranks by stage and then attempt. */
  readonly workers: Map<number, { node: string; order: number }>;
  readonly stopListening: () => void;
}

export class FrameRelay {
  /** The latest round of each rule. A monitor takes part in only one round of a rule at a time. */
  readonly #byRule = new Map<string, RoundRoute>();
  readonly #byRound = new Map<number, RoundRoute>();

  constructor(
    private readonly sessionManager: SessionManager,
    private readonly transport: PeerTransport,
  ) {
    transport.on("announce", (payload, leader) => this.#announce(payload, leader));
    transport.on("stray", ({ monitor }) =>
      sessionManager.sessions.get(monitor)?.countUnsolicited(),
    );
    transport.onFrame("down", (...frame) => this.#forwardDown(...frame));
  }

  isInRound(monitor: string): boolean {
    return [...this.#byRule.values()].some(({ monitors }) => monitors.has(monitor));
  }

  #announce({ monitor, message }: PeerMessages["announce"][0], leader: string): void {
    const { round, rule } = message;
    const route = this.#byRound.get(round) ?? this.#open(round, rule, leader);
    route.monitors.add(monitor);
    if (this.sessionManager.isConnected(monitor)) this.sessionManager.send(monitor, message);
    else this.#leave(route, monitor, NOT_CONNECTED.message);
  }

  #open(round: number, rule: string, leader: string): RoundRoute {
    const former = this.#byRule.get(rule);
    if (former) {
      for (const monitor of former.monitors) this.#leave(former, monitor, NODE_LOST_CODE);
      former.stopListening();
      this.#byRound.delete(former.round);
    }

    const stopListening = this.sessionManager.listen(round, {
      receive: (monitor, frame) => this.#forwardUp(route, monitor, frame),
      leave: (monitor, reason) =>
        this.#leave(route, monitor, this.sessionManager.isClosed ? NODE_LOST_CODE : reason),
    });
    const route: RoundRoute = {
      round,
      leader,
      monitors: new Set(),
      workers: new Map(),
      stopListening,
    };
    this.#byRule.set(rule, route);
    this.#byRound.set(round, route);
    return route;
  }

  #forwardDown(monitor: string, frame: Buffer, node: string): void {
    const route = this.#byRound.get(roundOf(frame));
    if (!route?.monitors.has(monitor)) return;

    const kind = kindOf(frame);
    if (kind === "close") route.monitors.delete(monitor);
    if (kind === "start") {
      const { shard, trip: stage, attempt } = stepOf(frame);
      const order = 256 * stage + attempt;
      if (order >= (route.workers.get(shard)?.order ?? 0))
        route.workers.set(shard, { node, order });
    }
    this.sessionManager.send(monitor, frame);
  }

  #forwardUp(
    { monitors, workers, leader }: RoundRoute,
    monitor: string,
    frame: Uint8Array,
  ): boolean {
    const node = kindOf(frame) === "upload" ? workers.get(stepOf(frame).shard)?.node : leader;
    if (!monitors.has(monitor) || node === undefined) return false;
    this.transport.sendFrame(node, "up", monitor, frame);
    return true;
  }

  #leave({ monitors, leader, round }: RoundRoute, monitor: string, reason: string): void {
    if (monitors.delete(monitor))
      this.transport.notify(leader, "leave", { round, monitor, reason });
  }
}
