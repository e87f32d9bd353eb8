// Logs a warning when no monitor feeds a rule.
import { findUnfedRules } from "../../fleet/unfed-rules.js";
import type { Log } from "../../platform/log.js";
import type { Service } from "./route.js";

const CHECK_MS = 2500;

/** Returns a function that ends the checks. */
export function logUnfedRules(
  { scheduler, connections }: Pick<Service, "scheduler" | "connections">,
  log: Log,
): () => void {
  const logged = new Map<string, string>();
  let earlier = new Map<string, string>();

  const timer = setInterval(() => {
    const warnings = findUnfedRules(scheduler.rules, connections.sessions.values());
    for (const [rule, warning] of warnings) {
      // Monitors connect one by one, so a warning must hold for two checks in a row.
      if (warning !== earlier.get(rule) || warning === logged.get(rule)) continue;
      log.warn({ rule }, warning);
      logged.set(rule, warning);
    }
    for (const rule of logged.keys()) if (!warnings.has(rule)) logged.delete(rule);
    earlier = warnings;
  }, CHECK_MS);
  return () => clearInterval(timer);
}
