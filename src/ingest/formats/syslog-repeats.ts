// Expands "last message repeated 5 times", which the classic syslogd writes in place of a host's
// repeated messages.
import type { NoteKind } from "../notes.js";
import type { Entry } from "../readers/entries.js";
import { stampOf } from "./syslog-header.js";

const REPEAT =
  /^(?:(?!---|syslogd\W)(\S+) )?(?:syslogd(?:\[\d+\])?: |--- )?last message repeated (\d+) times?(?: ---)?$/;

/**
 * A remembered message keeps its whole block in memory, so the longest-silent hosts are forgotten.
 */
const HOSTS_MAX = 1024;

/** Remembers each host's last message in one file. */
export class RepeatTracker {
  #host: string | undefined;
  #last: Entry | NoteKind = "unrelated";
  readonly #lastByOtherHost = new Map<string | undefined, Entry | NoteKind>();

  remember(host: string | undefined, message: Entry | NoteKind): void {
    // Most files have one host, and need no map.
    if (host !== this.#host) {
      this.#lastByOtherHost.delete(this.#host);
      this.#lastByOtherHost.set(this.#host, this.#last);
      if (this.#lastByOtherHost.size > HOSTS_MAX)
        this.#lastByOtherHost.delete(this.#lastByOtherHost.keys().next().value);
      this.#host = host;
    }
    this.#last = message;
  }

  /** Returns the entry that a "repeated" line stands for, or undefined for any other line. */
  read(line: string): Entry | NoteKind | undefined {
    if (!line.includes("last message repeated ")) return undefined;

    const stamp = stampOf(line);
    const repeat: (string | undefined)[] | null = REPEAT.exec(line.slice(stamp.length));
    if (!stamp || !repeat) return undefined;

    const [, host = this.#host, times] = repeat;
    const last =
      host === this.#host ? this.#last : (this.#lastByOtherHost.get(host) ?? "unrelated");
    if (typeof last === "string") return last;

    const fields = { ...last.fields, logged: stamp.replace(/.*>/, "").trim() };
    return { ...last, fields, hits: (last.hits ?? 1) * Number(times) };
  }
}
