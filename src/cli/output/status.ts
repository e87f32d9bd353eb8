// Formats what `status` prints for a coordinator: its rules, its monitors and its problems.
import type { MonitorView, StatusView } from "../../coordinator/api/views.js";
import type { MonitorStatus } from "../../monitor/control/local-commands.js";
import { asLines, describeRound } from "./fleet.js";
import { describeMonitor } from "./monitor-health.js";
import { plural } from "./numbers.js";
import { renderTable } from "./rows.js";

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
  const troubles = [...problems, ...rules.flatMap(({ lastRound }) => lastRound?.error ?? [])];

  return [
    ...renderTable([["RULE", "KEY", "THRESHOLD", "FINDINGS", "LAST ROUND"], ...ruleRows]),
    "\n",
    ...(monitors.length === 0
      ? ["No monitor is enrolled yet; add one with `widespread enroll NAME`.\n"]
      : renderTable(
          [["MONITOR", "STATE", "RULE", "EVENTS", "LINES", "SKIPPED"], ...monitors.flatMap(rowsOf)],
          3,
        )),
    ...monitors
      .filter(({ state, conflict }) => state === "connected" || conflict)
      .flatMap((monitor) => ["\n", ...describeMonitor(monitor)]),
    ...rounds,
    ...(troubles.length > 0 ? ["\n", ...asLines(troubles)] : []),
  ];
}

/** A monitor as it sees itself. */
export function describeOwnStatus({
  name,
  running,
  connected,
  bans,
  health,
}: MonitorStatus): string[] {
  const link = connected ? "connected to its coordinator" : "not connected to its coordinator";
  const state = running ? `running, and ${link}` : "not running";
  const rows = rowsOf({ name, state: "connected", health }).map((row) => row.slice(2));
  return [
    `The monitor ${name} is ${state}. It has ${plural(bans, "ban")}.\n\n`,
    ...renderTable([["RULE", "EVENTS", "LINES", "SKIPPED"], ...rows], 1),
    ...(running ? ["\n", ...describeMonitor({ name, state: "connected", health })] : []),
  ];
}

/** A row for each rule. */
function rowsOf({
  name,
  state,
  lastSeen,
  health,
}: Pick<MonitorView, "name" | "state" | "lastSeen" | "health">): string[][] {
  const rules = health?.rules ?? [];
  const start = [name, state === "away" ? `away since ${lastSeen}` : state];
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
