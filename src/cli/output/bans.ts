// Formats lists of bans and of exemptions as a table, plain lines, CSV or JSON Lines.
import { csvLine, escapeControls, escapeInJson } from "../../events/escapes.js";
import type { BanView, ExemptionView } from "../../fleet/ban-views.js";
import type { OutputForm } from "./findings.js";
import { renderTable } from "./rows.js";

/** Cuts an ISO time down to whole seconds, for people. */
export const formatTime = (time = ""): string => time.replace(/\.\d+/, "");

/** The plain form is piped into firewalls, so it leaves out the bans of dry runs. */
export function renderBans(form: OutputForm, bans: readonly BanView[]): string[] {
  if (form === "jsonl") return bans.map(jsonLine);
  if (form === "plain") return plainLines(bans.flatMap((ban) => (ban.dryRun ? [] : ban.target)));
  if (form === "csv") {
    const rows = bans.map(({ target, rule = "", since, until, dryRun, by = "", reason = "" }) => [
      ...[target, rule, since, until],
      ...[String(dryRun === true), by, reason],
    ]);
    return [["target", "rule", "since", "until", "dryRun", "by", "reason"], ...rows].map(csvLine);
  }

  const rows = bans.map((ban) => [
    ...[ban.target, ban.rule ?? "(by hand)", formatTime(ban.since), formatTime(ban.until)],
    ban.dryRun ? "dry run: not in force" : noteOf(ban.by, ban.reason),
  ]);
  return tableOf(["TARGET", "RULE", "SINCE", "UNTIL", "NOTE"], rows);
}

export function renderExemptions(form: OutputForm, exemptions: readonly ExemptionView[]): string[] {
  if (form === "jsonl") return exemptions.map(jsonLine);
  if (form === "plain") return plainLines(exemptions.map(({ range }) => range));
  if (form === "csv") {
    const names = ["range", "reason", "rules", "monitor", "since", "until", "by", "note"] as const;
    const rows = exemptions.map((one) => names.map((name) => [one[name] ?? ""].flat().join(" ")));
    return [names, ...rows].map(csvLine);
  }

  const rows = exemptions.map(({ range, reason, rules, monitor = "", until, by, note }) => [
    ...[range, reason, rules?.join(",") ?? "all", monitor],
    ...[formatTime(until), noteOf(by, note)],
  ]);
  return tableOf(["RANGE", "REASON", "RULES", "MONITOR", "UNTIL", "NOTE"], rows);
}

const jsonLine = (item: object): string => `${escapeInJson(JSON.stringify(item))}\n`;

/** Lists each value once. */
function plainLines(values: readonly string[]): string[] {
  return [[...new Set(values)].map((value) => `${escapeControls(value)}\n`).join("")];
}

function noteOf(by: string | undefined, reason: string | undefined): string {
  return [by && `by ${by}`, reason].filter(Boolean).join(": ");
}

/** Leaves out the columns that are empty in every row. */
function tableOf(titles: readonly string[], rows: readonly (readonly string[])[]): string[] {
  if (rows.length === 0) return [];
  const isUsed = titles.map((_, column) => rows.some((row) => row[column] !== ""));
  return renderTable([titles, ...rows].map((row) => row.filter((_, column) => isUsed[column])));
}
