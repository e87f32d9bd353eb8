// The types of the entries in the two replicated logs, `fleet` and `results`. They are a stored
// format: docs/cluster.md describes the streams, and test/vectors/ holds frozen samples.
import type {
  Alert,
  BouncerCursor,
  FindingRecord,
  Member,
  RoundRecord,
} from "../coordinator/store/store.js";

/**
 * An entry of the `fleet` log: members and settings, which are permanent and seldom change. A
 * `once` entry sets a value only if it is unset. A `mark` changes nothing; a node writes one to be
 * sure that it has applied all earlier entries, or to put the cluster's id in a subject.
 */
export type FleetEntry =
  | { type: "setting"; name: string; value?: unknown }
  | { type: "once"; name: string; value: unknown }
  | { type: "member"; member: Member }
  | { type: "revoke"; member: Member; time: number }
  | { type: "mark" };

/**
 * A fencing token: the right to write the results of a lane, which is the job queue of one rule or
 * webhook. `seq` is the sequence number of the lane's `begin` entry. A later `begin` revokes it.
 */
export interface Fence {
  readonly lane: string;
  readonly seq: number;
}

/** The result or the error of one run of a task. */
export interface TaskOutcome {
  /** The run satisfies all requests for the task up to this sequence number of the work stream. */
  readonly covers: number;
  /**
   * `covers` only grows, but a work stream that is made anew counts from 1. While the two differ,
   * this field has the sequence number.
   */
  readonly lastJob?: number;
  readonly result?: number;
  readonly error?: string;
}

/**
 * An entry of the `results` log. Each is superseded or expires in time, so the stream stays short.
 */
export type ResultEntry = { fence?: Fence } & (
  | { type: "begin"; lane: string }
  | ({ type: "end"; lane: string; task: string } & TaskOutcome)
  | { type: "setting"; name: string; value?: unknown }
  | { type: "seen"; times: [monitor: string, time: number][]; fleetSeq: number }
  /** `id` is set only for a round that was migrated from an embedded coordinator. */
  | { type: "round"; round: RoundRecord; id?: number; idOffset?: number }
  | {
      type: "findings";
      findings: readonly FindingRecord[];
      /** Each finding's number in the listing order, or null for a new finding. */
      numbers: (number | null)[];
      /**
       * Set if the findings have all just been found, or all been cleared, which raises an alert.
       */
      change?: { receivers: readonly string[]; alertId: string };
    }
  | { type: "alert"; receivers: readonly string[]; alert: Alert }
  | { type: "sent"; receiver: string; id: string; rule: string }
  | { type: "cursor"; bouncer: string; cursor: BouncerCursor }
  | { type: "prune"; before: number }
);
