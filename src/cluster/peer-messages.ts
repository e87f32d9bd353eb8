// The types of the JSON messages that nodes send each other, apart from the frames of rounds. Nodes
// of different releases share a cluster during an upgrade, so the names here must not change.
import type { Clone, SessionInfo } from "../coordinator/sessions/fleet-connections.js";
import type { ToMonitor } from "../fleet/messages.js";
import type { StepStats } from "../protocol/stats.js";

/**
 * The `reason` of a `leave` message when the monitor's node was lost; other reasons are free text.
 * This is a protocol constant that released nodes send and recognize, so it must not be reworded.
 */
export const NODE_LOST_CODE = "its coordinator was lost";

/** Identifies one attempt to count one shard. */
export interface ShardAttemptId {
  readonly round: number;
  readonly stage: number;
  readonly shard: number;
  readonly attempt: number;
}

/** All that a node needs to count any shard of a round. Lists are by slot; bytes are in base64. */
export interface SerializedTerms {
  readonly plan: string;
  readonly seal: number;
  readonly nonce: string;
  readonly patienceMs: number;
  readonly monitors: readonly string[];
  readonly nodes: readonly (string | null)[];
  readonly sizes: readonly (readonly [events: number, bytes: number])[];
}

export interface ShardResult {
  readonly trips: readonly (StepStats | null)[];
  /** How many events each monitor has used of those it declared, by trip and then by slot. */
  readonly spent: readonly (readonly (number | null)[] | null)[];
  /**
   * Four base64 strings: the bytes and the offsets of the events, and then those of their holders.
   */
  readonly holdings?: readonly string[];
}

/** For each type of message, its payload and its reply. A null reply means that it has none. */
export interface PeerMessages {
  /** The reply shows that all earlier messages have arrived. */
  ping: [object, null];
  /**
   * Like `ping`, but it and its reply overtake what waits to be sent. A node that does not know the
   * type replies all the same.
   */
  window: [object, null];

  // The sender's sessions: all of them if `isAll`, and otherwise those that have changed.
  links: [
    {
      isAll: boolean;
      links: [monitor: string, link: SessionInfo | null, clone?: Clone | null][];
    },
    null,
  ];
  /** Asks a node to close a monitor's session. It refuses if another live process holds that. */
  vacate: [{ monitor: string; instance: string }, boolean];
  /** Makes a remote call to a monitor through the node that has its session. */
  call: [{ monitor: string; question: string; patienceMs: number }, string];

  // From a round's leader to the node with a monitor's session: a round begins.
  announce: [{ monitor: string; message: Extract<ToMonitor, { type: "round" }> }, null];
  /** To the node with a monitor's session: the monitor has sent a frame that nobody awaited. */
  stray: [{ monitor: string }, null];

  // To the leader: a monitor has dropped out of the round.
  leave: [{ round: number; monitor: string; reason: string; run?: ShardAttemptId }, null];
  /** To the leader: asks for a shard. The reply is null if the shard is taken or finished. */
  take: [
    Omit<ShardAttemptId, "attempt"> & { isAgain: boolean; hasTerms: boolean },
    { attempt: number; out: number[]; terms?: SerializedTerms } | null,
  ];
  /** To the leader: a shard has been counted. */
  result: [ShardAttemptId & ShardResult, null];

  // From the leader to a shard's worker: a monitor has dropped out of the round.
  out: [{ round: number; slot: number }, null];
  /** From the leader to a shard's worker: stop this attempt. */
  cancel: [ShardAttemptId, null];
}
