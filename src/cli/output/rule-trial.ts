// Formats the result of `widespread detect --config`.
//
// Standard output has only what the rule would have banned, or found if it does not block, so that
// no script can take an address that was spared for one that was banned. The rest is in the summary.
import { csvLine, escapeControls, escapeInJson } from "../../events/escapes.js";
import { listNames } from "../../events/text.js";
import type { Rule } from "../../fleet/rule.js";
import { NOTES, type NoteKind } from "../../ingest/notes.js";
import type { FileReport } from "../../ingest/report.js";
import type { TrialBan, TrialFinding, TrialResult } from "../../lab/trial/rule-trial.js";
import { isoTime } from "../../platform/iso-time.js";
import { formatTime } from "./bans.js";
import type { OutputForm } from "./findings.js";
import { formatCount, plural } from "./numbers.js";
import { jsonText, renderTable } from "./rows.js";

const TABLE_NAMES_MAX = 5;

/** The summary shows this many rows of each list. `--stats` writes them all. */
const ROWS_SHOWN = 50;

const shortTime = (ms: number): string => formatTime(isoTime(ms));
const jsonLine = (item: object): string => `${escapeInJson(JSON.stringify(item))}\n`;

export function renderTrial(form: OutputForm, rule: Rule, result: TrialResult): string[] {
  return rule.block ? renderBans(form, result.bans) : renderFound(form, rule.key, result.findings);
}

function renderBans(form: OutputForm, bans: readonly TrialBan[]): string[] {
  if (form === "plain") return bans.map(({ target }) => `${escapeControls(target)}\n`);
  if (form === "jsonl") return bans.map((ban) => jsonLine(withIsoTimes(ban)));

  const { time, names } = CELLS[form];
  const rows = bans.map(({ target, since, until, lifted = "", monitors }) => [
    ...[target, time(since), time(until)],
    ...[lifted, names(monitors)],
  ]);
  return renderRows(form, ["target", "since", "until", "lifted", "monitors"], rows);
}

function renderFound(
  form: OutputForm,
  fields: readonly string[],
  findings: readonly TrialFinding[],
): string[] {
  const valuesOf = ({ event }: TrialFinding): string[] => fields.map((field) => event[field]);
  if (form === "plain") {
    const escape = (value: string): string => escapeControls(value).replaceAll("\t", "\\x09");
    return findings.map((finding) => `${valuesOf(finding).map(escape).join("\t")}\n`);
  }
  if (form === "jsonl") {
    return findings.map(({ event, firstSeen, lastSeen, monitors }) =>
      jsonLine({ event, firstSeen: isoTime(firstSeen), lastSeen: isoTime(lastSeen), monitors }),
    );
  }

  const { time, names } = CELLS[form];
  const rows = findings.map((finding) => [
    ...valuesOf(finding),
    ...[time(finding.firstSeen), time(finding.lastSeen), names(finding.monitors)],
  ]);
  return renderRows(form, [...fields, "first", "last", "monitors"], rows);
}

/** How times and lists of monitors are written in each form that has columns. */
const CELLS = {
  csv: { time: isoTime, names: (names: readonly string[]) => names.join(";") },
  table: {
    time: shortTime,
    names: (names: readonly string[]) => listNames(names, TABLE_NAMES_MAX),
  },
};

function renderRows(form: "csv" | "table", titles: string[], rows: string[][]): string[] {
  if (form === "csv") return [titles, ...rows].map(csvLine);
  return rows.length > 0 ? renderTable([titles.map((title) => title.toUpperCase()), ...rows]) : [];
}

function withIsoTimes({ since, until, target, ...rest }: TrialBan): object {
  return { target, since: isoTime(since), until: isoTime(until), ...rest };
}

export function describeTrial(rule: Rule, result: TrialResult): string[] {
  const { findings, bans, spared, threshold, monitors } = result;
  const found = `found ${plural(findings.length, "event")} at ${threshold} or more of ${plural(monitors.length, "monitor")}`;
  if (!rule.block) return [`The rule ${rule.name} would have ${found}. It does not block.`];

  const rows = spared.map(({ target, reason, since, monitors }) => [
    ...[target, reason, shortTime(since)],
    CELLS.table.names(monitors),
  ]);
  const condition = rule.block.dryRun ? "But for its dry run, the" : "The";
  return [
    `${condition} rule ${rule.name} would have ${found}, and banned ${plural(bans.length, "target")}.`,
    ...section("Found, but spared:", ["target", "reason", "found", "monitors"], rows),
  ];
}

/** It gives the reasons itself, since `widespread explain` knows nothing of a rule's evidence. */
export function describeTrialSkips(reports: readonly FileReport[]): string[] {
  const counts = new Map<NoteKind, number>();
  for (const { kind, count } of reports.flatMap(({ notes }) => notes))
    if (NOTES[kind].skips) counts.set(kind, (counts.get(kind) ?? 0) + count);

  const rows = [...counts]
    .sort((a, b) => b[1] - a[1])
    .map(([kind, count]) => [
      formatCount(count),
      kind === "beforeWindow" ? "from before --since" : NOTES[kind].says,
    ]);
  return section("Skipped:", ["records", "reason"], rows);
}

export function describeTrialWarnings({ guessedLogins, overfull }: TrialResult): string[] {
  const rows = guessedLogins.map(({ address, user, time, monitor }) => [
    ...[address, JSON.stringify(user)],
    ...[shortTime(time), monitor],
  ]);
  const heading = "warning: these logins followed failures that look like guessing:";
  const lines = section(heading, ["address", "user", "time", "monitor"], rows);
  if (overfull.length > 0) {
    lines.push(
      `warning: at ${listNames(overfull)}, the window holds more than a live monitor has room for, ` +
        "so a fleet may find less, and clear fewer failures; shorten the rule's window, or raise its max_events",
    );
  }
  return lines;
}

function section(heading: string, titles: string[], rows: string[][]): string[] {
  if (rows.length === 0) return [];

  const table = renderRows("table", titles, rows.slice(0, ROWS_SHOWN));
  const more = rows.length - ROWS_SHOWN;
  const rest = more > 0 ? [`and ${formatCount(more)} more, which --stats FILE writes`] : [];
  return [heading, ...[...table, ...rest].map((line) => `  ${line.trimEnd()}`)];
}

/** What `--stats` writes. */
export function trialStatsText({ name }: Rule, result: TrialResult): string {
  const { monitors, threshold, findings, bans, spared, guessedLogins } = result;
  return jsonText({
    rule: name,
    monitors: monitors.length,
    threshold,
    findings: findings.length,
    bans: bans.length,
    spared: spared.map(withIsoTimes),
    guessedLogins: guessedLogins.map((login) => ({ ...login, time: isoTime(login.time) })),
  });
}
