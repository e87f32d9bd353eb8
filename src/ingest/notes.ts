// A note counts the records of a file that were skipped, or read by a guess, for one reason. This
// file lists the reasons with the words that the user sees, and merges a file's notes.
import { EVENT_BYTES_MAX, LINE_BYTES_MAX } from "../limits.js";

/**
 * A record that gives no event, but is normal in a healthy log. It is counted without a warning.
 */
const routine = (says: string) => ({ skips: true, warns: false, says });
/** A record that is skipped because something is wrong with it. The user is warned. */
const fault = (says: string) => ({ skips: true, warns: true, says });
/** A record that gives an event, though perhaps not the intended one. The user is warned. */
const doubt = (says: string) => ({ skips: false, warns: true, says });

export const NOTES = {
  unrelated: routine("not a message about a remote address"),
  unmatched: routine("the pattern does not match"),
  benign: routine("a success or an unban; a --where on `action` selects these"),
  laterSuccess: routine("no failure, since a later PAM module accepted the password"),
  missingField: routine("a field of the key is missing"),
  noMessage: routine("a journal entry with no message"),
  notIp: routine("not an IP packet"),
  title: routine("above the header"),
  filtered: routine("left out by --where"),
  outOfTime: routine("outside --since and --until"),
  weakEvidence: routine("no failure after a handshake, so not enough to block on"),
  trustedLogin: routine("a failure of a user who has logged in from that address"),
  beforeWindow: routine("older than the rule's window"),

  malformed: fault("not in the file's format, or cut short"),
  ambiguousLine: fault("a client's own text makes it unclear which address is the real one"),
  forged: fault(
    "forged: the journal says that the program it names did not write it; --no-verify-writer believes it",
  ),
  longLine: fault(`longer than ${LINE_BYTES_MAX} bytes`),
  longEvent: fault(`an event may take ${EVENT_BYTES_MAX} bytes at most`),
  zeroByte: fault("binary data (a zero byte)"),
  invalidAddress: fault("not a valid address"),
  ambiguousAddress: fault(
    "ambiguous address: a leading zero means octal to some programs and decimal to others",
  ),
  invalidPort: fault("not a valid port"),
  notAddress: fault("not an address"),
  noTime: fault("its time is missing or unreadable, so --since and --until cannot place it"),
  noMonitor: fault("the field of --monitor-by is missing"),
  unknownLink: fault("a link type that is not read"),
  cutPacket: fault("too short or too broken to have an IP header"),

  textAmongAddresses: doubt(
    "not just an address, so compared as text; --format addresses would skip such lines",
  ),
  notUtf8: doubt("not UTF-8, so read as Windows-1252; --encoding names another code page"),
  guessedCodePage: doubt(
    "it is not UTF-8, and this code page is a guess; --encoding names another",
  ),
  ragged: doubt("more fields than the header names, so later columns may be shifted"),
  repeated: doubt("a field has several values, and only the first is taken"),
  behindProxy: doubt(
    "requests come through this address, so it is the source; --trust-proxy with it finds the clients",
  ),
  sparedProxy: doubt(
    "this address forwards for several clients, so neither it nor they are banned; name a real proxy with --trust-proxy",
  ),
  onlyDestination: doubt("the table's only addresses are destinations, and are taken as sources"),
  monthFirst: doubt("its date is read with the month first; --day-first turns that round"),
  unreadTime: doubt("its time is unreadable, so it counts from when it was written"),
  futureTime: doubt("stamped in the future, so counted as now; check the clock or --timezone"),
};

export type NoteKind = keyof typeof NOTES;

/** The records of one kind, with the first as an example. */
export interface Note {
  readonly kind: NoteKind;
  readonly count: number;
  /**
   * The first record's line number, from 1. In a block's own note it counts from the block's start.
   */
  readonly line: number;
  readonly example: string;
  /** Whether it deserves a warning even if its kind has had one. */
  readonly isNews?: boolean;
}

/** An example is cut to this length. */
const EXAMPLE_LENGTH = 256;

export function noteOf(
  kind: NoteKind,
  line: number,
  example: Uint8Array | string,
  count = 1,
): Note {
  // Copy the example, so that it does not keep its whole block in memory.
  return { kind, count, line, example: Buffer.from(example.slice(0, EXAMPLE_LENGTH)).toString() };
}

/** The notes of one file, merged by kind. */
export class Notes {
  readonly #byKind = new Map<NoteKind, Note>();

  /** `linesBefore` is the number of lines ahead of the block that the note is about. */
  add(note: Note, linesBefore = 0): void {
    const first = this.#byKind.get(note.kind);
    const merged = first
      ? { ...first, count: first.count + note.count }
      : { ...note, line: linesBefore + note.line };
    this.#byKind.set(note.kind, merged);
  }

  has(kind: NoteKind): boolean {
    return this.#byKind.has(kind);
  }

  list(): Note[] {
    return [...this.#byKind.values()].sort((a, b) => a.line - b.line || (a.kind < b.kind ? -1 : 1));
  }
}

/** Returns a note's text for a monitor, with the flags of `detect` rewritten as settings. */
export function noteTextForMonitor(kind: NoteKind): string {
  return NOTES[kind].says.replace(
    /--(no-)?([a-z-]+)/g,
    (_, no: string | undefined, flag: string) =>
      `\`${flag.replaceAll("-", "_")}${no ? ": false" : ""}\``,
  );
}
