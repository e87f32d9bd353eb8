// The interface for running one round's exchange with the monitors, in this process or across a
// cluster. Scheduling the round and storing its result are the caller's job.
import type { FleetSecret } from "../../fleet/messages.js";
import type { Rule } from "../../fleet/rule.js";
import type { Holdings } from "../../kernel/tally.js";
import type { RoundResult } from "../../protocol/coordinator.js";

export interface RoundSpec {
  readonly rule: Rule;
  readonly threshold: number;
  /** All enrolled monitors. A monitor's index here is its slot in the protocol. */
  readonly monitors: readonly string[];
  readonly nonce: Uint8Array;
  readonly secret: FleetSecret;
  /** How long a monitor may keep the round waiting. */
  readonly patienceMs: number;
}

export interface RoundOutput extends Omit<RoundResult, "findings"> {
  /** What each shard found. */
  readonly holdings: readonly Holdings[];
  /**
   * Whether monitors are missing only because their node failed, so that a new round would do
   * better.
   */
  readonly isDisturbed?: boolean;
}

export interface RoundExecutor {
  /**
   * Runs a round, which ends whatever the monitors do. Rejects if no plan can meet the rule's goal,
   * or with `Unavailable` if the cluster cannot run it now.
   */
  execute(spec: RoundSpec, signal: AbortSignal): Promise<RoundOutput>;
}
