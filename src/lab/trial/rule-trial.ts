// Runs one rule over old logs, to show what a live fleet would have found and banned. It serves
// `widespread detect --config`.
//
// `Records` reads the logs and sorts them by time. `Rounds` passes over them once: the monitors'
// `LoginPolicy` judges each login, and `FindingHistory` notes which rounds find each event.
// `BanHistory` turns those rounds into bans. A live monitor passes over its whole window in each
// round; here a round costs only what has changed, so that months of logs take seconds.
import type { Source } from "../../detect/find-sources.js";
import { UsageError } from "../../errors.js";
import { namedFields } from "../../events/text.js";
import type { ExemptionReason } from "../../fleet/allowlist.js";
import { type BlockSettings, type Rule, selectionOf, thresholdOf } from "../../fleet/rule.js";
import type { ReadOptions } from "../../ingest/read-file.js";
import type { FileReport } from "../../ingest/report.js";
import { historyMsOf } from "../../monitor/rules/login-policy.js";
import { BanHistory } from "./bans.js";
import type { EventHistory } from "./findings.js";
import type { FactPeriod } from "./logins.js";
import { Records } from "./records.js";
import { Rounds } from "./rounds.js";

export interface TrialFinding {
  readonly event: Record<string, string>;
  /** The first and the last round that found it, and all who held it in such a round. */
  readonly firstSeen: number;
  readonly lastSeen: number;
  readonly monitors: readonly string[];
}

export interface TrialBan {
  readonly target: string;
  /** The start of its first ban and the end of its last, and the monitors that banned it. */
  readonly since: number;
  readonly until: number;
  readonly monitors: readonly string[];
  /** Why its last ban ended early. */
  readonly lifted?: ExemptionReason;
}

/** A target that was found and never banned, with the bans that it was spared. */
export interface SparedTarget extends Omit<TrialBan, "lifted"> {
  readonly reason: ExemptionReason;
}

export interface GuessedLogin {
  readonly address: string;
  readonly monitor: string;
  readonly user: string;
  readonly time: number;
}

/** Each list is in the order of time. Only a rule that blocks has more than findings. */
export interface TrialResult {
  readonly monitors: readonly string[];
  readonly threshold: number;
  readonly findings: TrialFinding[];
  readonly bans: TrialBan[];
  readonly spared: SparedTarget[];
  readonly guessedLogins: GuessedLogin[];
  /** The monitors whose windows have held more than a live monitor has room for. */
  readonly overfull: string[];
}

type FoundEvent = EventHistory & { readonly values: readonly string[] };

export class RuleTrial {
  /** How the files are read: as the caller has said, and with the rule's selection. */
  readonly reading: ReadOptions;

  readonly #records: Records;

  constructor(
    private readonly rule: Rule,
    private readonly allow: readonly string[],
    reading: ReadOptions,
  ) {
    const { block, windowMs } = rule;
    this.reading = { ...reading, ...selectionOf(rule) };
    const historyMs = block ? historyMsOf(windowMs) + block.trustLoginsMs : 0;
    this.#records = new Records(this.reading, historyMs);
  }

  async read(sources: readonly Source[], onRead: (bytes: number) => void): Promise<FileReport[]> {
    await this.#records.read(sources, onRead);
    return this.#records.reports;
  }

  run(): TrialResult {
    const { rule } = this;
    const { monitors } = this.#records;
    const { since = -Infinity } = this.reading;
    const threshold = thresholdOf(rule, monitors.length);
    this.#checkReachable(threshold);

    const rounds = new Rounds(this.#records, rule, threshold, since);
    rounds.runAll();

    const histories = rounds.findings.found();
    const fields = this.#records.fieldsOf(histories.map(({ event }) => event));
    const found = histories.map((history, i) => ({ ...history, values: fields[i] }));
    const facts = rounds.logins?.periods ?? [];
    return {
      monitors,
      threshold,
      findings: this.#findingsOf(found),
      ...(rule.block ? this.#bansOf(found, rule.block, facts) : { bans: [], spared: [] }),
      guessedLogins: facts
        .filter((fact) => fact.kind === "guessed" && fact.since >= since)
        .map(({ address, monitor, user = "", since: time }) => ({
          address,
          monitor: monitors[monitor],
          user,
          time,
        })),
      overfull: this.#namesOf([...rounds.overfull]),
    };
  }

  #checkReachable(threshold: number): void {
    const { length } = this.#records.monitors;
    const { monitorBy } = this.reading;
    if (length >= threshold) return;

    const remedy =
      monitorBy === undefined
        ? "give a file or a folder for each, or name their field with --monitor-by"
        : `only the values of ${monitorBy} in records that the rule can use are monitors`;
    throw new UsageError(
      `the rule ${this.rule.name} needs ${threshold} monitors, and the logs are of ${length}; ${remedy}`,
    );
  }

  #findingsOf(found: readonly FoundEvent[]): TrialFinding[] {
    const ordered = found.toSorted(
      (a, b) => a.runs[0].first - b.runs[0].first || compareTexts(a.values.join(), b.values.join()),
    );
    return ordered.map(({ values, runs, holdings }) => ({
      event: namedFields(this.rule.key, values),
      firstSeen: runs[0].first,
      lastSeen: runs[runs.length - 1].last,
      monitors: this.#namesOf([...holdings.keys()]),
    }));
  }

  #bansOf(
    found: readonly FoundEvent[],
    block: BlockSettings,
    facts: readonly FactPeriod[],
  ): Pick<TrialResult, "bans" | "spared"> {
    const field = this.rule.key.indexOf("src_ip");
    const byTarget = new Map<string, FoundEvent[]>();
    for (const event of found) {
      const events = byTarget.get(event.values[field]) ?? [];
      events.push(event);
      byTarget.set(event.values[field], events);
    }

    const history = new BanHistory(this.rule, block, this.allow, facts);
    const bans: TrialBan[] = [];
    const spared: SparedTarget[] = [];
    for (const [target, events] of byTarget) {
      const verdict = history.verdictOn(target, events);
      if (!verdict) continue;

      const { since, until, lifted, spared: reason } = verdict;
      const ban = { target, since, until, monitors: this.#namesOf(verdict.monitors) };
      if (reason) spared.push({ ...ban, reason });
      else bans.push({ ...ban, lifted });
    }

    const inOrder = (a: TrialBan, b: TrialBan): number =>
      a.since - b.since || compareTexts(a.target, b.target);
    return { bans: bans.sort(inOrder), spared: spared.sort(inOrder) };
  }

  #namesOf(monitors: readonly number[]): string[] {
    return monitors.map((monitor) => this.#records.monitors[monitor]).sort();
  }
}

function compareTexts(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}
