// One file in, its events collected.
import { naming } from "../errors.js";
import type { Collector } from "../kernel/collector.js";
import type { Prefix } from "../kernel/list.js";
import { STANDARD_INPUT, readChunks } from "./chunks.js";
import { toUtf8 } from "./encoding.js";
import { type ListFormat, readList } from "./formats/list.js";
import { lineBlocks } from "./lines.js";
import type { Note } from "./notes.js";

/** How files become events. All monitors of a round must read theirs in the same way. */
export interface ReadOptions {
  readonly format: ListFormat;
  readonly prefix: Prefix;
  /** The encoding of text that has no byte-order mark, if it is not to be guessed. */
  readonly encoding?: string;
}

/** The words by which monitors check that they make events in the same way. */
export function definitionOf({ format, prefix }: ReadOptions): string {
  return format === "text" ? "line as text" : `line /${prefix.ipv4} /${prefix.ipv6}`;
}

export function labelOf(path: string): string {
  return path === STANDARD_INPUT ? "standard input" : path;
}

/** Collects a file's events. Returns what was skipped or interpreted; an error names the file. */
export async function readFile(
  path: string,
  options: ReadOptions,
  collector: Collector,
  onRead: (bytes: number) => void,
): Promise<Note[]> {
  const chunks = readChunks(path, onRead);
  try {
    const blocks = lineBlocks(toUtf8(chunks, options.encoding));
    return await naming(labelOf(path), () =>
      readList(blocks, options.format, options.prefix, collector),
    );
  } finally {
    await chunks[Symbol.asyncIterator]().return?.();
  }
}
