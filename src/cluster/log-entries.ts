// What the two ledgers hold. docs/cluster.md lists their topics, and test/vectors/ freezes them.
import type {
  Alert,
  BouncerCursor,
  FindingRecord,
  Member,
  RoundRecord,
} from "../coordinator/store/store.js";

/** These last for good, and change seldom. */
export type FleetEntry =
  | { type: "setting"; name: string; value?: unknown }
  | { type: "once"; name: string; value: unknown }
  | { type: "member"; member: Member }
  | { type: "revoke"; member: Member; time: number }
  | { type: "mark" };

/** The right to write a rule's results: the place of its lane's `begin`. A later one ends it. */
export interface Fence {
  readonly lane: string;
  readonly seq: number;
}

/** How a task has ended, for all requests up to a place in the work queue. */
export interface TaskOutcome {
  readonly covers: number;
  readonly result?: number;
  readonly error?: string;
}

/** These are all replaced or outdated in time, so their stream stays short. */
export type ResultEntry = { fence?: Fence } & (
  | { type: "begin"; lane: string }
  | ({ type: "end"; lane: string; task: string } & TaskOutcome)
  | { type: "setting"; name: string; value?: unknown }
  | { type: "seen"; times: [monitor: string, time: number][]; fleetSeq: number }
  /** `id` is there only if it comes from an embedded coordinator. */
  | { type: "round"; round: RoundRecord; id?: number; idOffset?: number }
  | {
      type: "findings";
      findings: readonly FindingRecord[];
      /** Their places in the order; null for new ones. */
      numbers: (number | null)[];
      /** It is there if they have all been found, or all been cleared. */
      change?: { receivers: readonly string[]; alertId: string };
    }
  | { type: "alert"; receivers: readonly string[]; alert: Alert }
  | { type: "sent"; receiver: string; id: string; rule: string }
  | { type: "cursor"; bouncer: string; cursor: BouncerCursor }
  | { type: "prune"; before: number }
);
