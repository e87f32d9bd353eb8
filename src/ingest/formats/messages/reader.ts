// The reader of syslog files and the journal, in which a line's meaning can depend on later lines.
import {
  type Batch,
  type EvidenceSettings,
  type Reader,
  type Schema,
  type Sink,
  dropReasonCode,
  linesOf,
} from "../../format.js";
import { type Entry, type LineParser, type Rows, giveRows, rowsOf } from "../../readers/entries.js";
import { RequestMarker } from "../requests/index.js";
import type { Request } from "../requests/request.js";
import { requestOf } from "./access.js";
import { PamAttempts, type StepRow } from "./pam-attempts.js";

export function messageReader(
  schema: Schema,
  parse: LineParser,
  settings: EvidenceSettings = {},
  shorten?: Batch["shorten"],
): Reader {
  const reader = new MessageReader(parse, new RequestMarker(settings), shorten);
  return {
    ...schema,
    read: (block, sink) => reader.read(linesOf(block), sink),
    end: (sink) => reader.giveWaitingRows(sink),
    get hasWaitingRows() {
      return reader.hasWaitingRows;
    },
  };
}

class MessageReader {
  readonly #attempts = new PamAttempts();
  #lineCount = 0;
  /** The failures of earlier blocks that a success may still cancel. */
  #waiting: StepRow[] = [];

  constructor(
    private readonly parse: LineParser,
    private readonly requestMarker: RequestMarker,
    private readonly shorten: Batch["shorten"],
  ) {}

  get hasWaitingRows(): boolean {
    return this.#waiting.length > 0;
  }

  read(lines: readonly string[], sink: Sink): void {
    const linesBefore = this.#lineCount;
    const requests = new Map<number, Request>();
    const lastLogins = new Map<string | undefined, number>();
    const entryOf = (line: string, row: number): ReturnType<LineParser> | "silent" => {
      const text = line.trim();
      const entry = text === "" ? "silent" : this.parse(text);
      if (typeof entry === "string") return entry;

      const { step, fields } = entry;
      if (step) this.#attempts.add({ entry, step, line, number: linesBefore + row });
      if (sink.wantsEvidence) {
        // A failure has to name the same user as the login that may withdraw it.
        if (step) fields.user ??= step.user;
        if (entry.evidence === "login") lastLogins.set(fields.src_ip, linesBefore + row);
        if (entry.evidence === "request") requests.set(row, requestOf(fields));
      }
      return entry;
    };
    const rows = rowsOf(lines, entryOf, sink.sources);

    const marks = this.requestMarker.mark([...requests.values()], sink.notes);
    [...requests.keys()].forEach((row, i) => (rows.evidence[row] = marks[i]));

    const undecided = this.#attempts.undecidedRows(linesBefore + lines.length - 1);
    // What a login means depends on the failures before it, so none of those may come after it.
    for (const failure of undecided) {
      const lastLogin = lastLogins.get(failure.entry.fields.src_ip) ?? -1;
      if (failure.number < lastLogin) undecided.delete(failure);
    }
    this.giveWaitingRows(sink, undecided);
    const changed = new Set([...this.#attempts.takeCancelledRows(), ...undecided]);
    for (const failure of changed)
      if (failure.number >= linesBefore) this.#settle(failure, rows, undecided.has(failure));

    giveRows({ ...rows, shorten: this.shorten }, (row) => lines[row], sink);
    this.#lineCount += lines.length;
  }

  /** Gives the sink the failures that have waited, except those that are to wait on. */
  giveWaitingRows(sink: Sink, undecided = new Set<StepRow>()): void {
    const late = this.#waiting
      .filter((failure) => !undecided.has(failure))
      .sort((a, b) => a.number - b.number);
    if (late.length === 0) return;

    this.#waiting = this.#waiting.filter((failure) => undecided.has(failure));
    const entryOf = ({ entry }: StepRow): Entry | "laterSuccess" =>
      entry.hits === 0 ? "laterSuccess" : entry;
    const rows = rowsOf(late, entryOf, sink.sources);
    const rowsBack = late.map(({ number }) => this.#lineCount - number);
    giveRows({ ...rows, rowsBack, shorten: this.shorten }, (row) => late[row].line, sink);
  }

  /** Changes a failure's row in the current block to what the lines after it have made of it. */
  #settle(failure: StepRow, rows: Rows, waits: boolean): void {
    const row = failure.number - this.#lineCount;
    rows.hits[row] = Math.min(rows.hits[row], failure.entry.hits ?? 1);
    if (!waits && failure.entry.hits !== 0) return;

    rows.dropReasons[row] = dropReasonCode(waits ? "silent" : "laterSuccess");
    rows.evidence[row] = "none";
    if (waits) this.#waiting.push(failure);
  }
}
