// Formats the findings from a coordinator's API in the same order and forms as `detect` uses.
import type { FindingView } from "../../coordinator/api/views.js";
import { escapeInJson } from "../../events/escapes.js";
import { stringsOf } from "../../kernel/strings.js";
import { type OutputForm, renderFindings } from "./findings.js";

export function renderStoredFindings(
  form: OutputForm,
  findings: readonly FindingView[],
  fields: readonly string[],
): Iterable<string | Uint8Array> {
  const ranked = findings
    .map((finding) => ({ finding, bytes: Buffer.from(finding.id, "base64url") }))
    .sort(
      (a, b) => b.finding.monitors.length - a.finding.monitors.length || a.bytes.compare(b.bytes),
    );
  if (form === "jsonl")
    return ranked.map(({ finding }) => `${escapeInJson(JSON.stringify(finding))}\n`);

  const monitors = [...new Set(findings.flatMap((finding) => finding.monitors))];
  const slots = new Map(monitors.map((name, slot) => [name, slot]));
  const holders = ranked.map(
    ({ finding }) =>
      new Uint8Array(Uint16Array.from(finding.monitors, (name) => slots.get(name) ?? 0).buffer),
  );
  const holdings = {
    events: stringsOf(ranked.map(({ bytes }) => bytes)),
    holders: stringsOf(holders),
  };
  const bans = ranked.map(({ finding: { bannedUntil, notBlocked } }) =>
    bannedUntil
      ? `until ${bannedUntil.replace(/\.\d+/, "")}`
      : notBlocked
        ? `spared: ${notBlocked}`
        : "",
  );
  return renderFindings(form, {
    holdings,
    monitors,
    fields,
    bans: bans.some(Boolean) ? bans : undefined,
  });
}
