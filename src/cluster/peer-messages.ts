// What nodes tell and ask each other, beside the frames of rounds: for each type, the letter and its reply.
import type { Clone, SessionInfo } from "../coordinator/sessions/fleet-connections.js";
import type { ToMonitor } from "../fleet/messages.js";
import type { StepStats } from "../protocol/stats.js";

/** One run of one shard. */
export interface ShardAttemptId {
  readonly round: number;
  readonly stage: number;
  readonly shard: number;
  readonly attempt: number;
}

/** What it takes to count any shard of a round. The lists are by slot, and bytes are in base64. */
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
  /** By trip and then by slot. */
  readonly spent: readonly (readonly (number | null)[] | null)[];
  /** The bytes and offsets of the events, and then of their holders. */
  readonly holdings?: readonly string[];
}

export interface PeerMessages {
  /** Its reply shows that all before it has arrived. */
  ping: [object, null];

  // About the monitors' links.
  links: [
    {
      isAll: boolean;
      links: [monitor: string, link: SessionInfo | null, clone?: Clone | null][];
    },
    null,
  ];
  vacate: [{ monitor: string; instance: string }, boolean];
  call: [{ monitor: string; question: string; patienceMs: number }, string];

  // From a round's lead, or a node that counts for it, to the node that has a monitor's link.
  announce: [{ monitor: string; message: Extract<ToMonitor, { type: "round" }> }, null];
  stray: [{ monitor: string }, null];

  // To the lead.
  leave: [{ round: number; monitor: string; reason: string; run?: ShardAttemptId }, null];
  take: [
    Omit<ShardAttemptId, "attempt"> & { isAgain: boolean; hasTerms: boolean },
    { attempt: number; out: number[]; terms?: SerializedTerms } | null,
  ];
  result: [ShardAttemptId & ShardResult, null];

  // From the lead to a node that counts.
  out: [{ round: number; slot: number }, null];
  cancel: [ShardAttemptId, null];
}
