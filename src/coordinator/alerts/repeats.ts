// Reads from the store the alerts that Alertmanager must be sent again. Alertmanager keeps alerts
// only in memory, so it expects a client to repeat those that fire, and those that have just ended.
import { ALERTS_REPEATED_AT_ONCE } from "../../limits.js";
import { type Alert, type Store, alertOf, pagesOf } from "../store/store.js";
import { INCIDENT_MS } from "./payloads.js";

export const REPEAT_MS = 30_000;

/** Alertmanager's manual asks for a resolved alert to be repeated for this long. */
const REPEAT_CLEARED_MS = 300_000;

/**
 * The queue that keeps a copy of each outbreak and login until it is pruned. Nothing is delivered
 * from it, and no webhook can have its name. The name is stored, so it must not change.
 */
export const INCIDENTS = "(incidents)";

/**
 * Yields the alerts of some rules, or of all, in batches. Each batch is read only when it is asked
 * for, so it is never older than an alert that was delivered before that.
 */
export async function* alertsToRepeat(
  store: Store,
  rules: readonly string[] | undefined,
): AsyncGenerator<Alert[]> {
  const limit = ALERTS_REPEATED_AT_ONCE;
  const since = Date.now() - INCIDENT_MS;
  for await (const page of pagesOf((after) => store.queued(INCIDENTS, { since, limit, after }))) {
    const incidents = page.filter(({ rule }) => rules?.includes(rule) ?? true);
    if (incidents.length > 0) yield incidents;
  }

  const clearedAfter = Date.now() - REPEAT_CLEARED_MS;
  for (const rule of rules ?? [undefined]) {
    for (const choice of [{ status: "cleared", clearedAfter }, { status: "active" }] as const) {
      const pages = pagesOf((after) => store.findings({ ...choice, rule, limit, after }));
      for await (const findings of pages) {
        yield findings.map((finding) => ({
          ...alertOf(finding.id, [finding]),
          time: finding.clearedAt ?? finding.firstSeenAt,
        }));
      }
    }
  }
}
