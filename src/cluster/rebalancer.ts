// After a failure, an upgrade or a move, some nodes have more than their share of the monitors.
import { preferredBy } from "../coordinator/sessions/monitor-listener.js";
import type { SessionManager } from "../coordinator/sessions/session-manager.js";
import type { FrameRelay } from "./frame-relay.js";
import type { PeerTracker } from "./peer-tracker.js";
import type { SessionDirectory } from "./session-directory.js";

export const REBALANCE_MS = 5000;

/** Nodes must have stayed as they are for so many turns. */
const STABLE_TICKS = 4;

const MOVES_PER_TICK = 500;

export class Rebalancer {
  #stableTicks = 0;
  /** A monitor may be unable to reach its first choice, so each is sent there once. */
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

  /** Sends monitors that are in no round away, if they would rather be elsewhere. */
  tick(): void {
    const { sessionManager, directory, relay, peers } = this;
    const fairShare = Math.ceil(directory.sessions.size / Math.max(1, peers.nodes.length)) + 1;
    const excess = Math.min(MOVES_PER_TICK, sessionManager.sessions.size - fairShare);
    if (++this.#stableTicks <= STABLE_TICKS || excess <= 0) return;

    const choices = [peers.self, ...peers.others()].map(({ urls }) => urls);
    const leaving = [...sessionManager.sessions.keys()]
      .filter((monitor) => !this.#alreadyMoved.has(monitor) && !relay.isInRound(monitor))
      .filter((monitor) => preferredBy(monitor, choices)[0] !== choices[0])
      .slice(0, excess);
    for (const monitor of leaving) this.#alreadyMoved.add(monitor);
    if (leaving.length > 0) directory.disconnectToMove(leaving, "another node has room for it");
  }
}
