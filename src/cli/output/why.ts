// Words the answer of `widespread why` as a few sentences. Strangers wrote the log lines and the
// names of accounts in it, so every line is escaped.
import { escapeControls } from "../../events/escapes.js";
import { listNames } from "../../events/text.js";
import type { AuditView, BanView, ExemptionView, WhyView } from "../../fleet/ban-views.js";
import { formatTime } from "./bans.js";
import { plural } from "./numbers.js";

/** The text shows this many entries of each list. The JSON form has them all. */
const ENTRIES_SHOWN = 5;

export function describeWhy(why: WhyView): string[] {
  const { address, banned, bans, exemptions, findings, guessedLogins, evidence, history } = why;
  const lines = [
    `${address} is ${banned ? "banned" : "not banned"}.`,
    ...firstFew(bans, "ban", (ban) => describeBan(ban, address)),
    ...firstFew(guessedLogins, "login", describeGuessedLogin),
    ...firstFew(exemptions, "exemption", (one) => describeExemption(one, why)),
    ...firstFew(findings, "finding", describeFinding),
    ...(findings.length === 0 && !banned ? ["No rule has found it."] : []),
    ...evidence.flatMap(({ monitor, lines }) =>
      lines.length > 0 ? [`Evidence at ${monitor}:`, ...lines.map((line) => `  ${line}`)] : [],
    ),
    ...(history.length > 0 ? ["History:", ...history.map(describeAuditEntry)] : []),
  ];
  return lines.map((line) => `${escapeControls(line)}\n`);
}

function firstFew<Item>(
  items: readonly Item[],
  noun: string,
  describe: (item: Item) => string,
): string[] {
  const lines = items.slice(0, ENTRIES_SHOWN).map(describe);
  const more = items.length - lines.length;
  return more > 0 ? [...lines, `--output json has ${plural(more, `more ${noun}`)}.`] : lines;
}

function describeBan(ban: BanView, address: string): string {
  const { target, rule, dryRun, by, reason } = ban;
  const what = target === address ? "it" : `its network ${target}`;
  const span = `since ${formatTime(ban.since)}, until ${formatTime(ban.until)}`;
  if (dryRun) return `The rule ${rule} is in a dry run, and would ban ${what} ${span}.`;
  if (rule !== undefined) return `The rule ${rule} bans ${what} ${span}.`;
  return `A ban by hand${by ? `, by ${by},` : ""} covers ${what} ${span}${endWith(reason)}`;
}

function describeGuessedLogin({ monitor, time, user }: WhyView["guessedLogins"][number]): string {
  const account = user === undefined ? "" : ` as ${JSON.stringify(user)}`;
  return `WARNING: it may have guessed a password. Its login${account} at ${monitor} succeeded at ${formatTime(time)}, after failures that look like guessing.`;
}

function describeExemption(exemption: ExemptionView, why: WhyView): string {
  const { rules, until, note } = exemption;
  const scope = rules
    ? ` from the ${rules.length === 1 ? "rule" : "rules"} ${listNames(rules)}`
    : "";
  const end = until ? ` until ${formatTime(until)}` : "";
  const start = why.banned && !rules ? "But for its ban, it would be spared" : "It is spared";
  return `${start}${scope}${end}, because ${groundsOf(exemption, why.address)}${endWith(note)}`;
}

function groundsOf({ range, reason, monitor, since, by }: ExemptionView, address: string): string {
  const subject = range === address ? "it" : range;
  const where = monitor ? ` at ${monitor}` : "";
  const when = since ? ` at ${formatTime(since)}` : "";
  switch (reason) {
    case "logged in":
      return `${subject} logged in${where}${when}`;
    case "withdrawn":
      return `${subject} logged in${where}${when}, which has withdrawn its failures`;
    case "proxy":
      return `${subject} is a proxy that forwards for many clients${where}; see trust_proxy`;
    case "unbanned":
      return `${subject} was unbanned${by ? ` by ${by}` : ""}${where}${when}`;
    case "in the fleet":
      return `${subject} is in the fleet, as an address of ${monitor ?? "one of its machines"}`;
    default:
      return `${subject} is ${reason}${where}`;
  }
}

function describeFinding(finding: WhyView["findings"][number]): string {
  const { rule, event, firstSeen, lastSeen, cleared, monitors, notBlocked } = finding;
  const holders = monitors.map(({ monitor, time }) =>
    time === firstSeen ? monitor : `${monitor} (from ${formatTime(time)})`,
  );
  const sentences = [
    `The rule ${rule} found ${Object.values(event).join(" ")}` +
      (holders.length > 0 ? ` at ${listNames(holders)}` : "") +
      `, first at ${formatTime(firstSeen)} and last at ${formatTime(lastSeen)}.`,
    cleared && `The finding cleared at ${formatTime(cleared)}.`,
    notBlocked && `The rule does not ban it: ${notBlocked}.`,
  ];
  return sentences.filter(Boolean).join(" ");
}

function describeAuditEntry({ time, action, range, until, by, reason }: AuditView): string {
  const verb = { ban: "banned", unban: "unbanned", "remove exemption": "removed the exemption of" };
  const end = until ? ` until ${formatTime(until)}` : "";
  return `  ${formatTime(time)} ${by} ${verb[action]} ${range}${end}${endWith(reason)}`;
}

/** Ends a sentence, with the operator's reason if one was given. */
const endWith = (reason: string | undefined): string => (reason ? `: ${reason}` : ".");
