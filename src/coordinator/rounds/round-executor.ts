// The running of a round's shards, apart from who decides on a round and what is done with it.
import type { FleetSecret } from "../../fleet/messages.js";
import type { Rule } from "../../fleet/rule.js";
import type { Holdings } from "../../kernel/tally.js";
import type { RoundResult } from "../../protocol/coordinator.js";

export interface RoundSpec {
  readonly rule: Rule;
  readonly threshold: number;
  /** All that are enrolled. A monitor's place here is its slot. */
  readonly monitors: readonly string[];
  readonly nonce: Uint8Array;
  readonly secret: FleetSecret;
  /** How long a monitor may keep the round waiting. */
  readonly patienceMs: number;
}

export interface RoundOutput extends Omit<RoundResult, "findings"> {
  /** What each shard found. */
  readonly holdings: readonly Holdings[];
  /** Whether monitors are missing only because their coordinator is, so that another round would do better. */
  readonly isDisturbed?: boolean;
}

export interface RoundExecutor {
  /** Whatever monitors do, it ends. Rejects if no plan meets the rule, or with `Unavailable`. */
  execute(spec: RoundSpec, signal: AbortSignal): Promise<RoundOutput>;
}
