// Joins the lines that one attempt to log in leaves on its way through PAM's modules.
//
// With accounts in a directory, pam_unix fails before a later module accepts the same password.
// That was never a failure, so the success cancels it. If the later module fails too, the two lines
// are one guess.
import { PAM_LINES_APART_MAX } from "../../../limits.js";
import type { AuthStep, Entry } from "../../readers/entries.js";
import { areFurtherApart } from "../../readers/time-between.js";

/** A directory that has not answered in this time has been given up. */
const ATTEMPT_MS_MAX = 30_000;

/** The row of a step. A failure's stands for none once its entry has no hits left. */
export interface StepRow {
  readonly entry: Entry;
  readonly step: AuthStep;
  readonly line: string;
  /** It counts the lines of the file. */
  readonly number: number;
}

interface Attempt {
  readonly step: AuthStep;
  readonly lineNumber: number;
  readonly host: string | undefined;
  readonly time: string;
  readonly modules: string[];
  /** The rows that name an address. */
  readonly rows: StepRow[];
}

/** The attempts in one file whose last module may not have answered yet. */
export class PamAttempts {
  /** The oldest first. */
  #open: Attempt[] = [];
  /** The rows that have lost a hit since `takeCancelledRows`. */
  readonly #cancelled: StepRow[] = [];
  /**
   * The latest failures, which have not been joined to attempts yet. Most logs have only those of
   * pam_unix and sshd, which matter only to a success, and are mostly forgotten before one comes.
   */
  #queue: StepRow[] = [];
  #hasOtherModules = false;

  add(row: StepRow): void {
    const { step } = row;
    this.#hasOtherModules ||= !step.isFinal && step.module !== "pam_unix";
    if (step.isSuccess) {
      this.#catchUp(row.number);
      this.#succeed(row.entry, step);
    } else if (!step.isFinal || this.#open.length + this.#queue.length > 0) {
      this.#queue.push(row);
      if (this.#hasOtherModules) this.#catchUp(row.number);
    }
  }

  /** The rows that a line after this one may still cancel. */
  undecidedRows(lineNumber: number): Set<StepRow> {
    this.#catchUp(lineNumber + 1);
    return new Set(this.#open.flatMap(({ rows }) => rows));
  }

  takeCancelledRows(): StepRow[] {
    return this.#cancelled.splice(0);
  }

  /** Leaves open just the attempts that this line can belong to. */
  #catchUp(lineNumber: number): void {
    const oldest = lineNumber - PAM_LINES_APART_MAX;
    while (this.#open.length > 0 && this.#open[0].lineNumber < oldest) this.#open.shift();
    for (const row of this.#queue) if (row.number >= oldest) this.#fail(row);
    this.#queue = [];
  }

  #fail(row: StepRow): void {
    const { entry, step } = row;
    const attempt = this.#latestFor(entry, step);
    if (step.isFinal) {
      if (attempt) this.#close(attempt);
      return;
    }

    const rows = entry.fields.src_ip === undefined ? [] : [row];
    if (attempt) {
      if (attempt.rows.length > 0) entry.evidence = "none";
      attempt.modules.push(step.module);
      attempt.rows.push(...rows);
    } else {
      const { host, logged: time = "" } = entry.fields;
      this.#open.push({ step, lineNumber: row.number, host, time, modules: [step.module], rows });
    }
  }

  #succeed(entry: Entry, step: AuthStep): void {
    const latest = this.#latestFor(entry, step);
    if (!latest) return;

    // Without a process id or an address, the success may belong to any client of that user.
    const isAnyones = step.pid === undefined && entry.fields.src_ip === undefined;
    const candidates = isAnyones ? this.#open.filter((one) => fits(one, entry, step)) : [latest];
    const byAddress = new Map(candidates.map((attempt) => [addressOf(attempt), attempt]));
    for (const attempt of byAddress.values()) this.#cancel(attempt);
    if (entry.fields.src_ip === undefined && byAddress.size === 1) makeLogin(entry, latest);

    // rsyslog writes several equal successes as one line.
    for (let left = (entry.hits ?? 1) - 1; left > 0; left--) {
      const next = this.#latestFor(entry, step);
      if (!next) break;
      this.#cancel(next);
    }
  }

  #cancel(attempt: Attempt): void {
    for (const { entry } of attempt.rows) entry.hits = Math.max(0, (entry.hits ?? 1) - 1);
    this.#cancelled.push(...attempt.rows);
    if (attempt.rows.every(({ entry }) => entry.hits === 0)) this.#close(attempt);
  }

  #latestFor(entry: Entry, step: AuthStep): Attempt | undefined {
    return this.#open.findLast((attempt) => fits(attempt, entry, step));
  }

  #close(attempt: Attempt): void {
    this.#open.splice(this.#open.lastIndexOf(attempt), 1);
  }
}

const addressOf = ({ rows }: Attempt): string | undefined => rows.at(0)?.entry.fields.src_ip;

/** Whether a step can be the next one of an attempt. */
function fits(attempt: Attempt, { fields }: Entry, step: AuthStep): boolean {
  const first = attempt.step;
  const user = step.user ?? fields.user;
  return (
    !attempt.modules.includes(step.module) &&
    // sshd may run PAM in a process of its own.
    (step.isFinal || first.pid === step.pid) &&
    mayBeEqual(addressOf(attempt), fields.src_ip) &&
    first.service === step.service &&
    attempt.host === fields.host &&
    (first.user === user || mayBeEqual(accountOf(first.user), accountOf(user))) &&
    // sshd's failure comes after PAM's delay, and closing an old attempt does no harm.
    ((step.isFinal && !step.isSuccess) ||
      !areFurtherApart(attempt.time, fields.logged ?? "", ATTEMPT_MS_MAX))
  );
}

function mayBeEqual(one: string | undefined, other: string | undefined): boolean {
  return one === other || one === undefined || other === undefined;
}

/** Modules differ in whether they write `bob`, `EXAMPLE\bob` or `Bob@example.org`. */
function accountOf(user: string | undefined): string | undefined {
  return user
    ?.slice(user.lastIndexOf("\\") + 1)
    .split("@", 1)[0]
    .toLowerCase();
}

/** Gives a success that names no address the address and user of the failure that it cancels. */
function makeLogin(success: Entry, { rows }: Attempt): void {
  const failure = rows.at(0)?.entry;
  const user = failure?.step?.user;
  if (failure?.evidence !== "failure" || user === undefined) return;

  Object.assign(success.fields, { src_ip: failure.fields.src_ip, user, action: "allow" });
  Object.assign(success, { note: undefined, isBenign: true, evidence: "login" });
}
