// Puts together what each rule has counted of each source, for the monitor's report.
import type { SourceHealth } from "../../fleet/health.js";
import type { Progress } from "../../ingest/follow/progress.js";

export interface RuleProgress {
  readonly rule: { readonly name: string };
  readonly progress: Progress;
}

export function healthOfSource(source: string, rules: readonly RuleProgress[]): SourceHealth {
  const counted = rules.flatMap(({ rule, progress }) => {
    const totals = progress.totalsOf(source);
    return totals ? [{ name: rule.name, ...totals }] : [];
  });
  const lastRecordAt = Math.max(...counted.map((totals) => totals.lastRecordAt));

  return {
    name: source,
    formats: [...new Set(counted.flatMap(({ formats }) => [...formats]))],
    lastRecord: counted.length > 0 ? new Date(lastRecordAt).toISOString() : undefined,
    rules: counted.map(({ name, lines, skipped, doubtful }) => ({
      name,
      lines,
      skipped: { ...skipped },
      doubtful: { ...doubtful },
    })),
  };
}
