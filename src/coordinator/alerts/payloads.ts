// Builds the body of an alert for each kind of webhook: plain JSON, Slack and Alertmanager.
import { escapeControls } from "../../events/escapes.js";
import { describeOutbreak } from "../../fleet/outbreaks.js";
import type { Alert, GuessedLogin } from "../store/store.js";

/** Slack refuses a section of more than 3,000 characters. */
const SLACK_LINES = 10;
const SLACK_LINE_LENGTH = 200;

/** Alertmanager resolves an alert after five minutes unless it is repeated or has an `endsAt`. */
const FIRING_MS = 365 * 86_400_000;
const INCIDENT_MS = 86_400_000;

/**
 * A cleared alert's end is dated back by this much. If it were still in the future by
 * Alertmanager's clock, Alertmanager would keep the later end that it was first given.
 */
const CLOCK_SKEW_MS = 60_000;

const isoTime = (ms: number): string => new Date(ms).toISOString();

function json({ id, type, rule, time, outbreak, login, findings }: Alert): object {
  const details = { outbreak, login: login && { ...login, time: isoTime(login.time) } };
  return { version: 1, id, type, rule, time: isoTime(time), ...details, findings };
}

/** The account comes last, so that its name can neither hide nor imitate the rest. */
function describeLogin({ monitor, address, time, user }: GuessedLogin): string {
  const account = user === undefined ? "" : `, as ${JSON.stringify(user)}`;
  return `${address} logged in at ${monitor} after guessing, at ${isoTime(time)}${account}`;
}

/**
 * Events go in a plain-text block, so that an attacker's text cannot become a link or a mention.
 */
function slack({ type, rule, outbreak, login, findings }: Alert): object {
  const news = `${findings.length} ${type === "found" ? "newly" : "no longer"} widespread`;
  const text = `${rule}: ${outbreak ? "an outbreak" : login ? "a login after guessing" : news}`;
  const details = findings
    .slice(0, SLACK_LINES)
    .map(
      ({ event, monitors }) => `${Object.values(event).join(" ")} (${monitors.length} monitors)`,
    );
  if (outbreak) details.push(describeOutbreak(outbreak));
  if (login) details.push(describeLogin(login));
  const lines = details.map((line) =>
    escapeControls(line)
      .replaceAll("&", "&amp;")
      .slice(0, SLACK_LINE_LENGTH)
      .replace(/&\w*$/, "")
      .toWellFormed()
      .replaceAll("<", "‹")
      .replaceAll(">", "›"),
  );
  const list = { type: "plain_text", emoji: false, text: [text, ...lines].join("\n") };
  return { text, blocks: [{ type: "section", text: list }] };
}

/** Labels identify an alert, so two fields whose names become equal are given different labels. */
function labelsOf(event: Readonly<Record<string, string>>): Record<string, string> {
  const labels: Record<string, string> = {};
  for (const [field, value] of Object.entries(event)) {
    let name = `event_${field.replace(/\W/g, "_")}`;
    while (name in labels) name += "_";
    labels[name] = value;
  }
  return labels;
}

function alertmanager({ type, rule, time, outbreak, login, findings }: Alert): object {
  const times = { startsAt: isoTime(time), endsAt: isoTime(time + INCIDENT_MS) };
  if (login) {
    const { monitor, address, user } = login;
    const labels = { alertname: "WidespreadLogin", severity: "critical", rule, monitor, address };
    return [{ labels, annotations: { summary: describeLogin(login), user }, ...times }];
  }
  if (outbreak) {
    const labels = {
      alertname: "WidespreadOutbreak",
      rule,
      field: outbreak.field,
      value: outbreak.value,
    };
    return [{ labels, annotations: { summary: describeOutbreak(outbreak) }, ...times }];
  }
  return findings.map(({ event, monitors }) => {
    return {
      labels: { alertname: "Widespread", rule, ...labelsOf(event) },
      annotations: { monitors: monitors.join(", ") },
      ...(type === "found"
        ? { startsAt: isoTime(time), endsAt: isoTime(time + FIRING_MS) }
        : { endsAt: isoTime(time - CLOCK_SKEW_MS) }),
    };
  });
}

export const PAYLOADS = { json, slack, alertmanager };
