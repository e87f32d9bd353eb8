// Builds the body of an alert for each kind of webhook: plain JSON, Slack and Alertmanager.
import { escapeControls } from "../../events/escapes.js";
import { describeOutbreak } from "../../fleet/outbreaks.js";
import { isoTime } from "../../platform/iso-time.js";
import type { Alert, GuessedLogin } from "../store/store.js";

/** Slack refuses a section of more than 3,000 characters. */
const SLACK_LINES = 10;
const SLACK_LINE_LENGTH = 200;

/** A message that gathers many alerts has this many lines at most, so that it can be read. */
const SLACK_GATHERED_LINES = 40;

/**
 * Alertmanager ends an alert this long after it was last sent. That outlasts a restart of the
 * coordinator and a difference between the clocks, yet ends the alerts of a coordinator that is gone.
 */
const FIRING_MS = 3_600_000;

/** An outbreak or a login has no end of its own, so it fires for this long. */
export const INCIDENT_MS = 86_400_000;

/**
 * A cleared alert's end is dated back by this much. If it were still in the future by
 * Alertmanager's clock, Alertmanager would keep the later end that it was first given.
 */
const CLOCK_SKEW_MS = 60_000;

function json({ id, type, rule, time, outbreak, login, findings }: Alert): object {
  const details = { outbreak, login: login && { ...login, time: isoTime(login.time) } };
  return { version: 1, id, type, rule, time: isoTime(time), ...details, findings };
}

/** The account comes last, so that its name can neither hide nor imitate the rest. */
function describeLogin({ monitor, address, time, user }: GuessedLogin): string {
  const account = user === undefined ? "" : `, as ${JSON.stringify(user)}`;
  return `${address} logged in at ${monitor} after guessing, at ${isoTime(time)}${account}`;
}

/** Returns undefined for an alert about findings. */
function describeIncident({ outbreak, login }: Alert): string | undefined {
  return login ? describeLogin(login) : outbreak && describeOutbreak(outbreak);
}

function headlineOf({ type, rule }: Alert, findings: number): string {
  if (type === "outbreak") return `${rule}: an outbreak`;
  if (type === "login") return `${rule}: a login after guessing`;
  return `${rule}: ${findings} ${type === "found" ? "newly" : "no longer"} widespread`;
}

function slack(alert: Alert): object {
  const incident = describeIncident(alert);
  const events = alert.findings
    .slice(0, SLACK_LINES)
    .map(
      ({ event, monitors }) => `${Object.values(event).join(" ")} (${monitors.length} monitors)`,
    );
  return slackMessage(headlineOf(alert, alert.findings.length), incident ? [incident] : events);
}

/**
 * Makes one Slack message of the first alerts of a queue, and returns the alerts that it covers.
 * Each rule's found and cleared findings are added up, and each outbreak and login keeps its line.
 */
export function gatherForSlack(waiting: readonly Alert[]): { payload: object; alerts: Alert[] } {
  const alerts: Alert[] = [];
  const lines = new Map<string, { text: string; findings: number }>();
  for (const alert of waiting) {
    const incident = describeIncident(alert);
    const key = incident ? alert.id : `${alert.type} ${alert.rule}`;
    if (!lines.has(key) && lines.size === SLACK_GATHERED_LINES) break;

    const findings = (lines.get(key)?.findings ?? 0) + alert.findings.length;
    const text = incident ? `${alert.rule}: ${incident}` : headlineOf(alert, findings);
    lines.set(key, { text, findings });
    alerts.push(alert);
  }

  const logins = alerts.filter(({ login }) => login).length;
  const warning = logins > 0 ? `, ${logins} of them for a login after guessing` : "";
  const texts = [...lines.values()].map(({ text }) => text);
  return { payload: slackMessage(`${alerts.length} alerts${warning}`, texts), alerts };
}

/**
 * The lines go in plain-text blocks, so that an attacker's text cannot become a link or a mention.
 * The headline must hold no such text.
 */
function slackMessage(headline: string, lines: readonly string[]): object {
  const sections = [[headline]];
  for (const [index, line] of lines.entries())
    (sections[Math.floor(index / SLACK_LINES)] ??= []).push(escapeForSlack(line));

  const blocks = sections.map((section) => ({
    type: "section",
    text: { type: "plain_text", emoji: false, text: section.join("\n") },
  }));
  return { text: headline, blocks };
}

function escapeForSlack(line: string): string {
  return escapeControls(line)
    .replaceAll("&", "&amp;")
    .slice(0, SLACK_LINE_LENGTH)
    .replace(/&\w*$/, "")
    .toWellFormed()
    .replaceAll("<", "‹")
    .replaceAll(">", "›");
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

/** Call it when the alert is sent, since the alert's end depends on the present time. */
function alertmanager(alert: Alert): object[] {
  const { type, rule, outbreak, login, findings } = alert;
  const now = Date.now();
  // An alert that was stored while the clock was ahead must not start, or end, in the future.
  const time = Math.min(alert.time, now);
  const startsAt = isoTime(time);

  // An incident that has waited in the queue for over a day must still fire.
  const incidentTimes = {
    startsAt,
    endsAt: isoTime(Math.max(time + INCIDENT_MS, now + FIRING_MS)),
  };
  const summary = describeIncident(alert);
  if (login) {
    const { monitor, address, user } = login;
    const labels = { alertname: "WidespreadLogin", severity: "critical", rule, monitor, address };
    return [{ labels, annotations: { summary, user }, ...incidentTimes }];
  }
  if (outbreak) {
    const { field, value } = outbreak;
    const labels = { alertname: "WidespreadOutbreak", rule, field, value };
    return [{ labels, annotations: { summary }, ...incidentTimes }];
  }

  const times =
    type === "found"
      ? { startsAt, endsAt: isoTime(now + FIRING_MS) }
      : { endsAt: isoTime(time - CLOCK_SKEW_MS) };
  return findings.map(({ event, monitors }) => ({
    labels: { alertname: "Widespread", rule, ...labelsOf(event) },
    annotations: { monitors: monitors.join(", ") },
    ...times,
  }));
}

export const PAYLOADS = { json, slack, alertmanager };
