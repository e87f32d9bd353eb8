// Spreads monitors evenly over the nodes. After a failure, an upgrade or a migration, a node that
// has more than its share disconnects some, and they reconnect to the node that they prefer.
import { rankNodesFor } from "../coordinator/sessions/monitor-listener.js";
import type { SessionManager } from "../coordinator/sessions/session-manager.js";
import type { FrameRelay } from "./frame-relay.js";
import type { PeerTracker } from "./peer-tracker.js";
import type { SessionDirectory } from "./session-directory.js";

export const REBALANCE_MS = 5000;

/** Monitors are moved only after the set of nodes has been unchanged for this many ticks. */
const STABLE_TICKS = 4;

const MOVES_PER_TICK = 500;

export class Rebalancer {
  #stableTicks = 0;
  /** Each monitor is moved only once, since it may be unable to reach its preferred node. */
  readonly #alreadyMoved = new Set<string>();

  constructor(
    private readonly sessionManager: SessionManager,
    private readonly directory: SessionDirectory,
    private readonly relay: FrameRelay,
    private readonly peers: PeerTracker,
  ) {
    peers.on("change", () => {
      this.#stableTicks = 0;
      this.#alreadyMoved.clear();
    });
  }

  /** Disconnects excess monitors that prefer another node and are not in a round. */
  tick(): void {
    const { sessionManager, directory, relay, peers } = this;
    const fairShare = Math.ceil(directory.sessions.size / Math.max(1, peers.nodes.length)) + 1;
    const excess = Math.min(MOVES_PER_TICK, sessionManager.sessions.size - fairShare);
    this.#stableTicks++;
    if (this.#stableTicks <= STABLE_TICKS || excess <= 0) return;

    const choices = [peers.self, ...peers.others()].map(({ urls }) => urls);
    const leaving = [...sessionManager.sessions.keys()]
      .filter((monitor) => !this.#alreadyMoved.has(monitor) && !relay.isInRound(monitor))
      .filter((monitor) => rankNodesFor(monitor, choices)[0] !== choices[0])
      .slice(0, excess);
    for (const monitor of leaving) this.#alreadyMoved.add(monitor);
    if (leaving.length > 0) directory.disconnectToMove(leaving, "another node has room for it");
  }
}
