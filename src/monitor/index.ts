// The entry point `widespread/monitor`: a monitor inside another program, fed with records.
// Whatever is exported here must keep working for good.
import { UsageError } from "../errors.js";
import type { Log } from "../platform/log.js";
import { MonitorDaemon } from "./daemon.js";
import type { FindingChange } from "./rules/local-findings.js";
import { type EventRecord, RecordSource } from "./sources/records.js";

export type { EventRecord, FindingChange, Log };

export interface MonitorSettings {
  /** What `widespread enroll` printed. */
  readonly token: string;
  /** A folder in which the windows outlast a restart. Without it, they are only in memory. */
  readonly data?: string;
  readonly onFinding?: (change: FindingChange) => void;
  /** By default, errors go to the console. */
  readonly log?: Log;
}

/** A monitor inside a program. */
export interface Monitor {
  readonly name: string;
  /** Resolves after `close`. Rejects if the monitor cannot go on, as when it is revoked. */
  readonly closed: Promise<void>;
  /** Counts records under every rule. One that gives no event is counted in the monitor's health. */
  add(records: Iterable<EventRecord>): void;
  /** This monitor's events that are widespread now. */
  findings(): { rule: string; event: Record<string, string> }[];
  close(): Promise<void>;
}

const ERRORS_ONLY: Log = {
  info: () => undefined,
  warn: () => undefined,
  error: (_, message) => console.error(`widespread: ${message}`),
};

/** Resolves once the monitor has its rules, from the coordinator or from its folder. */
export async function startMonitor(settings: MonitorSettings): Promise<Monitor> {
  const { token, data, onFinding, log = ERRORS_ONLY } = settings;
  const records = new RecordSource();
  // The callback runs later, so that an exception in it cannot leave a round half applied.
  const report = (change: FindingChange): void =>
    onFinding && queueMicrotask(() => onFinding(change));
  const daemon = new MonitorDaemon({ token, data, log, report, sources: [records] });
  await daemon.ready;

  let isClosed = false;
  const ended = daemon.ended
    .catch((error: unknown) => log.error({}, String(error)))
    .finally(() => (isClosed = true));
  return {
    name: daemon.state.name,
    closed: daemon.ended,
    add(added) {
      if (isClosed) throw new UsageError("this monitor has been closed");
      records.add(added);
    },
    findings: () =>
      daemon.state.ruleSet.all.flatMap(({ rule, findings }) =>
        findings.events().map((event) => ({ rule: rule.name, event })),
      ),
    close() {
      isClosed = true;
      daemon.stop();
      return ended;
    },
  };
}
