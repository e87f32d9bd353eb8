// Formats a live fleet's rounds as text, for `status`, `round` and `findings`.
import type { RoundView, StatusView } from "../../coordinator/api/views.js";
import { escapeControls } from "../../events/escapes.js";
import { listNames } from "../../events/text.js";
import { formatBytes, plural } from "./numbers.js";

type RuleView = StatusView["rules"][number];

/** Each text as one line that is safe to print. */
export const asLines = (texts: readonly string[]): string[] =>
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
