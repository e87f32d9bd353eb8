// Passes a round's frames between this node's monitors and the nodes that lead and count it.
import { NOT_CONNECTED } from "../coordinator/sessions/round-transport.js";
import type { SessionManager } from "../coordinator/sessions/session-manager.js";
import { kindOf, roundOf, stepOf } from "../protocol/frames.js";
import type { PeerMessages } from "./peer-messages.js";
import type { PeerTransport } from "./peer-transport.js";

export const NODE_LOST = "its coordinator was lost";

interface Passage {
  readonly round: number;
  readonly lead: string;
  readonly monitors: Set<string>;
  /** By shard, the node with the latest run of it. */
  readonly counters: Map<number, { node: string; order: number }>;
  readonly stopListening: () => void;
}

export class Relay {
  /** By rule. A monitor plays one round of each at a time. */
  readonly #latest = new Map<string, Passage>();
  readonly #byRound = new Map<number, Passage>();

  constructor(
    private readonly sessionManager: SessionManager,
    private readonly transport: PeerTransport,
  ) {
    transport.on("announce", (payload, lead) => this.#announce(payload, lead));
    transport.on("stray", ({ monitor }) =>
      sessionManager.sessions.get(monitor)?.countUnsolicited(),
    );
    transport.onFrame("down", (...frame) => this.#passDown(...frame));
  }

  isInRound(monitor: string): boolean {
    return [...this.#latest.values()].some(({ monitors }) => monitors.has(monitor));
  }

  #announce({ monitor, message }: PeerMessages["announce"][0], lead: string): void {
    const { round, rule } = message;
    const passage = this.#byRound.get(round) ?? this.#open(round, rule, lead);
    passage.monitors.add(monitor);
    if (this.sessionManager.isConnected(monitor)) this.sessionManager.send(monitor, message);
    else this.#leave(passage, monitor, NOT_CONNECTED.message);
  }

  #open(round: number, rule: string, lead: string): Passage {
    const former = this.#latest.get(rule);
    if (former) {
      for (const monitor of former.monitors) this.#leave(former, monitor, NODE_LOST);
      former.stopListening();
      this.#byRound.delete(former.round);
    }

    const stopListening = this.sessionManager.listen(round, {
      receive: (monitor, frame) => this.#passUp(passage, monitor, frame),
      leave: (monitor, reason) =>
        this.#leave(passage, monitor, this.sessionManager.isClosed ? NODE_LOST : reason),
    });
    const passage: Passage = {
      round,
      lead,
      monitors: new Set(),
      counters: new Map(),
      stopListening,
    };
    this.#latest.set(rule, passage);
    this.#byRound.set(round, passage);
    return passage;
  }

  #passDown(monitor: string, frame: Buffer, node: string): void {
    const passage = this.#byRound.get(roundOf(frame));
    if (!passage?.monitors.has(monitor)) return;

    const kind = kindOf(frame);
    if (kind === "close") passage.monitors.delete(monitor);
    if (kind === "start") {
      const { shard, trip: stage, attempt } = stepOf(frame);
      const order = 256 * stage + attempt;
      if (order >= (passage.counters.get(shard)?.order ?? 0))
        passage.counters.set(shard, { node, order });
    }
    this.sessionManager.send(monitor, frame);
  }

  #passUp({ monitors, counters, lead }: Passage, monitor: string, frame: Uint8Array): boolean {
    const node = kindOf(frame) === "upload" ? counters.get(stepOf(frame).shard)?.node : lead;
    if (!monitors.has(monitor) || node === undefined) return false;
    this.transport.sendFrame(node, "up", monitor, frame);
    return true;
  }

  #leave({ monitors, lead, round }: Passage, monitor: string, reason: string): void {
    if (monitors.delete(monitor)) this.transport.notify(lead, "leave", { round, monitor, reason });
  }
}
