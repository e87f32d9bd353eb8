// Notices the rules that no monitor can feed, and names the likely cause.
//
// One monitor cannot tell: a mail host has nothing for a rule about web logs, and nothing is wrong.
import { describeReason } from "../ingest/follow/skip-wording.js";
import type { Health, RuleHealth } from "./health.js";

/** Records that are left out for these reasons show little, unless there are no others. */
const BACKGROUND_REASONS = new Set(["unrelated", "benign", "beforeWindow", "noMessage", "title"]);

/** Returns a warning for each such rule, by the rule's name. `reports` are the connected monitors'. */
export function findUnfedRules(
  rules: readonly { readonly name: string }[],
  reports: Iterable<{ readonly health?: Health }>,
): Map<string, string> {
  const byRule = new Map(rules.map(({ name }): [string, RuleHealth[]] => [name, []]));
  for (const { health } of reports)
    for (const rule of health?.rules ?? []) byRule.get(rule.name)?.push(rule);

  const warnings = new Map<string, string>();
  for (const [name, ofRule] of byRule) {
    const warning = warningFor(name, ofRule);
    if (warning !== undefined) warnings.set(name, warning);
  }
  return warnings;
}

function warningFor(rule: string, reports: readonly RuleHealth[]): string | undefined {
  if (reports.some(({ lagging }) => lagging)) return undefined;

  const isFed = reports.some((report) => report.events > 0 || hasGivenEvents(report));
  const unseen = fieldsUnseenByAll(reports);
  const noField =
    `no record at any monitor has had the field ${unseen.join(", ")}; ` +
    "check its spelling against `widespread explain FILE`";
  if (isFed) return unseen.length > 0 ? `the rule ${rule} may miss events: ${noField}` : undefined;

  const reason = likelyReason(reports);
  if (reason === undefined) return undefined;

  const cause = unseen.length > 0 ? noField : `records are skipped: ${describeReason(reason)}`;
  return `no monitor feeds the rule ${rule} so far; the likely cause: ${cause}`;
}

function hasGivenEvents({ lines, skipped }: RuleHealth): boolean {
  return lines > Object.values(skipped).reduce((total, count) => total + count, 0);
}

/** A field is looked for only in records that get as far as the condition or the key. */
function fieldsUnseenByAll(reports: readonly RuleHealth[]): string[] {
  const wereLookedFor = reports.some(
    (report) => report.skipped.missingField || report.skipped.filtered || hasGivenEvents(report),
  );
  // A window that was filled before a restart shows nothing about the fields of its records.
  const isUnknown = reports.some((report) => report.events > 0 && !hasGivenEvents(report));
  if (!wereLookedFor || isUnknown) return [];

  return (reports[0].unseenFields ?? []).filter((field) =>
    reports.every(({ unseenFields }) => unseenFields?.includes(field)),
  );
}

function likelyReason(reports: readonly RuleHealth[]): string | undefined {
  const totals = new Map<string, number>();
  for (const { skipped } of reports)
    for (const [reason, count] of Object.entries(skipped))
      totals.set(reason, (totals.get(reason) ?? 0) + count);

  const reasons = [...totals].sort((a, b) => b[1] - a[1]).map(([reason]) => reason);
  return reasons.find((reason) => !BACKGROUND_REASONS.has(reason)) ?? reasons.at(0);
}
