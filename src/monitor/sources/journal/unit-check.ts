// Notices a configured unit that does not exist. To journalctl, that is only a unit with no entries.
import { setTimeout as pause } from "node:timers/promises";
import { WidespreadError } from "../../../errors.js";
import type { Problem } from "../../../ingest/follow/feed.js";
import { JOURNAL_UNITS_MAX } from "../../../limits.js";
import { nearestName } from "../../../platform/nearest-name.js";
import { journalFilesIn } from "./journal-files.js";
import { runSystemdTool } from "./journalctl.js";

const RECHECK_MS = 15_000;

/** `--unit` matches an entry by any of these fields. */
const UNIT_FIELDS = ["_SYSTEMD_UNIT", "UNIT", "_SYSTEMD_SLICE"];

/** systemd allows no longer name. */
const UNIT_NAME_BYTES = 256;

/** The names of a folder's units are taken from this many files at a time. */
const FILES_PER_RUN = 200;

const UNIT_SUFFIX = /\.(service|socket|device|mount|automount|swap|target|path|timer|slice|scope)$/;

export class UnitCheck {
  problems: Problem[] = [];

  /** The units that have not been found so far. */
  #unknown: readonly string[];
  readonly #stopping = new AbortController();

  /** Without a `folder`, the units are looked for in the system's journal and among those installed. */
  constructor(
    units: readonly string[],
    private readonly folder: string | undefined,
  ) {
    this.#unknown = units;
  }

  start(): void {
    void this.#keepChecking(this.#stopping.signal);
  }

  stop(): void {
    this.#stopping.abort();
  }

  /** A unit may be installed later, or write its first entry later. */
  async #keepChecking(signal: AbortSignal): Promise<void> {
    while (this.#unknown.length > 0 && !signal.aborted) {
      await this.#check(signal);
      await pause(RECHECK_MS, undefined, { signal }).catch(() => undefined);
    }
  }

  async #check(signal: AbortSignal): Promise<void> {
    const real = await this.#realUnits(signal);
    if (signal.aborted) return;
    this.#unknown = this.#unknown.filter((unit) => !real.some(matcherOf(unit)));
    this.problems = this.#unknown.map((unit) => {
      const nearest = nearestName(withSuffix(unit), real);
      const hint = nearest === undefined ? "" : `; the nearest is ${nearest}`;
      return { text: `the journal has no unit ${unit}${hint}`, isLoss: false };
    });
  }

  async #realUnits(signal: AbortSignal): Promise<string[]> {
    const units = new Set<string>();
    for (const files of this.#fileFlags()) {
      for (const field of UNIT_FIELDS)
        for (const unit of await linesOf("journalctl", [...files, `--field=${field}`], signal))
          if (units.size < JOURNAL_UNITS_MAX) units.add(unit);
    }
    if (this.folder !== undefined) return [...units];

    // Entries never carry an alias, such as Debian's `sshd.service` for `ssh.service`.
    for (const line of await linesOf("systemctl", ["list-unit-files", "--no-legend"], signal)) {
      const [unit, state] = line.split(/ +/);
      if (state !== "alias") units.add(unit);
    }
    return [...units];
  }

  /** The flags that name the files, for each run of journalctl. It takes each path as a glob. */
  #fileFlags(): string[][] {
    if (this.folder === undefined) return [[]];

    const paths = journalFilesIn(this.folder, () => undefined);
    const flags = paths.map((path) => `--file=${path.replace(/[*?[\]{}\\]/g, "\\$&")}`);
    const runs: string[][] = [];
    while (flags.length > 0) runs.push(flags.splice(0, FILES_PER_RUN));
    return runs;
  }
}

/** A failure gives no lines. The journal's reader meets the same failure, and reports it. */
async function linesOf(
  program: "journalctl" | "systemctl",
  flags: readonly string[],
  signal: AbortSignal,
): Promise<string[]> {
  let text = "";
  try {
    await runSystemdTool(program, { flags, signal }, async (output) => {
      for await (const chunk of output as AsyncIterable<Buffer>)
        if (text.length < JOURNAL_UNITS_MAX * UNIT_NAME_BYTES) text += chunk.toString();
    });
  } catch (error) {
    if (!(error instanceof WidespreadError)) throw error;
  }
  // Any program can write the field `UNIT`, so only what can be a unit's name is taken.
  return text.split("\n").filter((line) => /^[\w:.@\\-]{1,255}\.[a-z]+( |$)/.test(line));
}

function withSuffix(unit: string): string {
  return UNIT_SUFFIX.test(unit) || /[*?[]/.test(unit) ? unit : `${unit}.service`;
}

/** A unit may be given by a glob. An instance, such as `sshd@1`, is real if its template is. */
function matcherOf(unit: string): (real: string) => boolean {
  const name = withSuffix(unit);
  const template = name.replace(/@.*(?=\.\w+$)/, "@");
  const parts = name.replace(/\[[^\]]+\]/g, "?").replace(/[\\^$.+()|{}[\]]/g, "\\$&");
  const glob = new RegExp(`^${parts.replaceAll("?", ".").replace(/\*+/g, ".*")}$`);
  return (real) => real === template || glob.test(real);
}
