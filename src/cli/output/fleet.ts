// Formats a live fleet's rules, rounds and monitors as text, for `status`, `round` and `findings`.
import type { MonitorView, RoundView, StatusView } from "../../coordinator/api/views.js";
import { escapeControls } from "../../events/escapes.js";
import { listNames } from "../../events/text.js";
import { formatBytes, plural } from "./numbers.js";
import { renderTable } from "./rows.js";

type RuleView = StatusView["rules"][number];

const asLines = (texts: readonly string[]): string[] =>
  texts.map((text) => `${escapeControls(text)}\n`);

export function describeRound(round: RoundView): string[] {
  const { id, rule, outcome, threshold, participants, missing, incomplete, findings, stats } =
    round;
  const lines = [`Round ${id} of ${rule}: ${outcome}, in ${round.durationMs} ms.`];
  if (outcome === "failed") return asLines(lines);

  const took = `${participants.length} of ${plural(participants.length + missing.length, "monitor")} took part`;
  if (outcome === "undecided")
    lines.push(`It could not decide: ${took}, and the threshold is ${threshold}.`);
  else if (findings === undefined)
    lines.push(`${took}. The round is blind, so only they know its findings.`);
  else lines.push(`${took}, and ${threshold} or more saw ${plural(findings, "event")}.`);

  for (const reason of new Set(missing.map((one) => one.reason))) {
    const names = missing.flatMap((one) => (one.reason === reason ? one.monitor : []));
    lines.push(`Missing: ${listNames(names)} (${reason}).`);
  }
  if (incomplete.length > 0)
    lines.push(`Incomplete: ${listNames(incomplete)} (see \`widespread status\`).`);
  if (stats)
    lines.push(
      `It sent ${formatBytes(stats.bytesUp + stats.bytesDown)}; the raw events would take ${formatBytes(stats.rawBytes)}.`,
    );
  return asLines(lines);
}

/** Why a rule's findings may not be all that is widespread. */
export function caveatOf({ exact, lastRound }: RuleView): string | undefined {
  if (!exact) return "the rule is blind, so only its monitors know its findings";
  if (!lastRound) return "no round has run yet";
  return lastRound.outcome === "complete"
    ? undefined
    : `the last round was ${lastRound.outcome}; see \`widespread status\``;
}

export function describeFleet(
  { rules, problems }: StatusView,
  monitors: readonly MonitorView[],
): string[] {
  const ruleRows = rules.map(({ name, key, threshold, exact, findings, lastRound }) => [
    ...[name, key.join(","), String(threshold), exact ? String(findings) : "blind"],
    lastRound
      ? `${lastRound.outcome} at ${lastRound.started}`
      : `none yet; \`widespread round ${name}\` runs one now`,
  ]);
  const rounds = rules.flatMap(({ lastRound }) =>
    lastRound && lastRound.outcome !== "complete" ? ["\n", ...describeRound(lastRound)] : [],
  );
  const troubles = [
    ...problems,
    ...rules.flatMap(({ lastRound }) => lastRound?.error ?? []),
    ...monitors.flatMap(troublesOf),
  ];

  return [
    ...renderTable([["RULE", "KEY", "THRESHOLD", "FINDINGS", "LAST ROUND"], ...ruleRows]),
    "\n",
    ...(monitors.length === 0
      ? ["No monitor is enrolled yet; add one with `widespread enroll NAME`.\n"]
      : renderTable(
          [["MONITOR", "STATE", "RULE", "EVENTS", "LINES", "SKIPPED"], ...monitors.flatMap(rowsOf)],
          3,
        )),
    ...rounds,
    ...(troubles.length > 0 ? ["\n", ...asLines(troubles)] : []),
  ];
}

/** A row for each rule. */
function rowsOf({ name, state, lastSeen, health }: MonitorView): string[][] {
  const rules = health?.rules ?? [];
  const lag = rules.some(({ lagging }) => lagging) ? ", lagging" : "";
  const start = [name, state === "away" ? `away since ${lastSeen}` : state + lag];
  const figures = rules.map(({ name: rule, events, lines, skipped }) => [
    rule,
    ...[events, lines, Object.values(skipped).reduce((total, count) => total + count, 0)].map(
      String,
    ),
  ]);
  return (figures.length > 0 ? figures : [["", "", "", ""]]).map((row, i) => [
    ...(i === 0 ? start : ["", ""]),
    ...row,
  ]);
}

function troublesOf({ name, conflict, health }: MonitorView): string[] {
  const clone = conflict
    ? [`conflict: a clone at ${conflict.address} came with its join token at ${conflict.time}`]
    : [];
  return [...clone, ...(health?.problems ?? [])].map((problem) => `${name}: ${problem}`);
}
