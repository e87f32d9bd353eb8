// One thread's share of the reading.
import { naming } from "../errors.js";
import type { EventSet } from "../events/event-set.js";
import type { Note } from "../ingest/notes.js";
import { type ReadOptions, readFile } from "../ingest/read-file.js";
import { Collector } from "../kernel/collector.js";
import type { HashKey } from "../kernel/strings.js";
import type { Shift } from "./shift.js";
import type { Source } from "./sources.js";

export interface ReadJob {
  readonly sources: readonly Source[];
  readonly options: ReadOptions;
  readonly key: HashKey;
}

export interface FileNote extends Note {
  readonly path: string;
}

export interface ReadMonitor {
  /** Its place among the job's sources. */
  readonly slot: number;
  readonly set: EventSet;
  readonly notes: FileNote[];
}

export async function readShare(
  { sources, options, key }: ReadJob,
  shift: Shift,
): Promise<ReadMonitor[]> {
  const total = sources.reduce((bytes, source) => bytes + source.bytes, 0);
  const onRead = (bytes: number): void => shift.report(bytes, total);

  // The largest first, so that the threads finish together.
  const order = [...sources.keys()].sort((a, b) => sources[b].bytes - sources[a].bytes);
  const monitors: ReadMonitor[] = [];
  const collector = new Collector(key);
  try {
    for (let turn = shift.claim(); turn < order.length; turn = shift.claim()) {
      const slot = order[turn];
      const notes: FileNote[] = [];
      for (const path of sources[slot].files) {
        for (const note of await readFile(path, options, collector, onRead))
          notes.push({ ...note, path });
      }
      monitors.push({
        slot,
        notes,
        set: await naming(sources[slot].name, () => collector.finish(true)),
      });
    }
  } finally {
    collector.close();
  }
  return monitors;
}
