// Tells the coordinator what logins have shown here, so that its feeds spare whom this monitor does.
import type { LoginReport } from "../../fleet/logins.js";
import type { ToCoordinator } from "../../fleet/messages.js";
import { DURATION_MS_MAX, HEALTH_BYTES_MAX, LOGIN_REPORTS_MAX } from "../../limits.js";

/** A coordinator takes no longer text message than a report of health. This leaves a margin. */
const PART_BYTES = HEALTH_BYTES_MAX - 1024;

/** The whole list is sent each time, so a long one is sent less often: this many facts a second. */
const FACTS_PER_SECOND = 500;

/** One rule's fact, with times by this machine's clock. */
export interface RuleFact extends Pick<LoginReport, "kind" | "address" | "user"> {
  readonly rule: string;
  readonly at: number;
  readonly until: number;
  readonly events?: readonly string[];
}

export class LoginReporter {
  #send: ((message: ToCoordinator) => void) | undefined;
  #sentJson: string | undefined;
  #hasChanges = false;
  #ticksToWait = 0;

  constructor(private readonly facts: () => RuleFact[]) {}

  /** Call it for each new link. The list is then sent whatever it says. */
  connect(send: (message: ToCoordinator) => void): void {
    this.#send = send;
    this.#sentJson = undefined;
    this.#ticksToWait = 0;
    this.invalidate();
  }

  /** Makes a coming tick look at the facts again. */
  invalidate(): void {
    this.#hasChanges = true;
  }

  /** Call it once a second. */
  tick(): void {
    if (--this.#ticksToWait > 0 || !this.#hasChanges || !this.#send) return;
    this.#hasChanges = false;

    const facts = this.facts();
    const json = JSON.stringify(facts);
    if (json === this.#sentJson) return;

    const reports = reportsOf(facts, Date.now());
    for (const message of messagesOf(reports)) this.#send(message);
    this.#sentJson = json;
    this.#ticksToWait = Math.ceil(reports.length / FACTS_PER_SECOND);
  }
}

/** Rules mostly agree, so equal facts are merged. If there are too many, trusted addresses go first. */
function reportsOf(facts: readonly RuleFact[], now: number): LoginReport[] {
  const span = (ms: number): number => Math.min(Math.max(0, Math.ceil(ms)), DURATION_MS_MAX);
  const merged = new Map<string, LoginReport>();
  for (const { rule, at, until, events, ...fact } of facts) {
    const report = {
      ...fact,
      events: events?.slice(),
      ageMs: span(now - at),
      leftMs: span(until - now),
    };
    const key = JSON.stringify(report);
    merged.set(key, { ...report, rules: [...(merged.get(key)?.rules ?? []), rule] });
  }

  const isTrust = ({ kind }: LoginReport): number => Number(kind === "trusted");
  return [...merged.values()]
    .sort((a, b) => isTrust(a) - isTrust(b) || a.ageMs - b.ageMs)
    .slice(0, LOGIN_REPORTS_MAX);
}

/** An empty list has one message. */
function messagesOf(reports: readonly LoginReport[]): ToCoordinator[] {
  const messages: ToCoordinator[] = [];
  let offset = 0;
  let bytes = 0;
  reports.forEach((report, i) => {
    const length = Buffer.byteLength(JSON.stringify(report)) + 1;
    if (bytes + length > PART_BYTES) {
      messages.push({ type: "logins", offset, more: true, logins: reports.slice(offset, i) });
      offset = i;
      bytes = 0;
    }
    bytes += length;
  });
  return [...messages, { type: "logins", offset, more: false, logins: reports.slice(offset) }];
}
