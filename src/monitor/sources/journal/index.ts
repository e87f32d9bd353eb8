// The source for the systemd journal. This folder reads it through `journalctl`: either the
// system's own journal, or a folder of journal files.
import type { EvidenceSettings } from "../../../ingest/format.js";
import type { Source } from "../source.js";
import { JournalFolderReader, forAnotherFilter } from "./folder-reader.js";
import { SystemJournalReader } from "./system-reader.js";
import { UnitCheck } from "./unit-check.js";

export interface JournalSettings {
  /** With none, the whole journal is read. */
  readonly units: readonly string[];
  readonly directory?: string;
  readonly evidence?: EvidenceSettings;
}

export function journalSource({ units, directory, evidence }: JournalSettings): Source {
  const filter = units.map((unit) => `--unit=${unit}`);
  const unitCheck = new UnitCheck(units, directory);
  return {
    name: ["journal", ...filter, ...(directory ? [`--directory=${directory}`] : [])].join(" "),
    settings: { format: "journald", ...evidence },
    open: (feed, position) =>
      directory
        ? new JournalFolderReader(directory, filter, feed, position)
        : new SystemJournalReader(filter, feed, position as string | undefined),
    takeover: {
      kind: `journal ${directory ?? ""}`,
      positionFrom: ([former]) => (directory ? forAnotherFilter(former) : former),
    },
    start: () => unitCheck.start(),
    stop: () => unitCheck.stop(),
    problems: () => unitCheck.problems,
  };
}
