import { MONITOR_BYTES_MAX, MONITOR_EVENTS_MAX } from "../limits.js";
import type { Declaration } from "./bodies.js";
import type { SetSize } from "./fleet.js";
import type { Dismissal } from "./outcome.js";

/** What the monitors of a round declare, and which of them can take part. */
export class Census {
  /** The slots that have yet to answer. */
  readonly unheard = new Set<number>();
  readonly declared = new Map<number, Declaration>();

  /** A coordinator that lacks the secret has no fingerprint of its own. */
  constructor(
    private readonly definition: bigint,
    private readonly ownFingerprint: bigint | undefined,
    private readonly largest: SetSize = { events: MONITOR_EVENTS_MAX, bytes: MONITOR_BYTES_MAX },
  ) {}

  record(slot: number, declaration: Declaration): void {
    this.unheard.delete(slot);
    this.declared.set(slot, declaration);
  }

  forget(slot: number): void {
    this.unheard.delete(slot);
    this.declared.delete(slot);
  }

  /** The coordinator's own or else the commonest, and in a tie that of the lowest slot. */
  fingerprint(): bigint {
    if (this.ownFingerprint !== undefined) return this.ownFingerprint;

    const votes = new Map<bigint, number>();
    for (const [, { fingerprint }] of [...this.declared].sort(([a], [b]) => a - b)) {
      votes.set(fingerprint, (votes.get(fingerprint) ?? 0) + 1);
    }
    return [...votes].reduce((best, next) => (next[1] > best[1] ? next : best), [0n, 0])[0];
  }

  /** The monitors that cannot take part, each with the reason. */
  objections(): [slot: number, reason: Dismissal][] {
    const agreed = this.fingerprint();
    return [...this.declared].flatMap(([slot, declaration]): [number, Dismissal][] => {
      const { fingerprint, definition, events, bytes } = declaration;
      if (fingerprint !== agreed) return [[slot, "secret"]];
      if (definition !== this.definition) return [[slot, "definition"]];
      return events > this.largest.events || bytes > this.largest.bytes
        ? [[slot, "oversized"]]
        : [];
    });
  }
}
