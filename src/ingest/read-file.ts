// Reads one whole file, whatever its format, and reports on what gave no event.
//
// This is the way through `ingest/`: unpack the bytes, decode the text, recognise its format, read
// its records, and let `select/` make events of them. `detect` calls `readFile`. A monitor follows
// growing files with `follow/`, which takes the same steps piece by piece.
import { statSync } from "node:fs";
import { Readable } from "node:stream";
import { withErrorPrefix } from "../errors.js";
import { unpack } from "./archives/unpack.js";
import { isZip, readSheets } from "./archives/workbook.js";
import { type RecordReader, framesOf } from "./capture/frames.js";
import { openPcap } from "./capture/pcap.js";
import { openPcapng } from "./capture/pcapng.js";
import { captureSchema, readFrames } from "./capture/records.js";
import { type Chunks, STANDARD_INPUT, peekBytes, readChunks, untilDamage } from "./chunks.js";
import type { LineBlock } from "./clean.js";
import { toUtf8 } from "./encoding.js";
import type { EvidenceSettings, Reader } from "./format.js";
import { LIST_FORMATS, type ListFormat } from "./formats/list.js";
import { openPattern } from "./formats/pattern.js";
import { lineBlocks, peekLines } from "./lines.js";
import { ListReader } from "./list-events.js";
import { noteOf } from "./notes.js";
import { asJsonLines, recordDepth } from "./readers/json-stream.js";
import { SAMPLE_BYTES, recognise, sampleOf } from "./recognise.js";
import { type FileReport, type Outcome, blankOutcome } from "./report.js";
import { columnOf } from "./select/columns.js";
import { type Consumer, EventSink } from "./select/event-sink.js";
import { type Selection, type SourceSettings, fieldsNamedIn } from "./select/selection.js";
import type { Destination } from "./select/selector.js";

/** How a file's bytes become records. */
export interface ReadSettings extends SourceSettings, EvidenceSettings {
  /** The format of text, if it is not to be recognised. */
  readonly format?: string;
  /** A regular expression with named groups, in place of a format. */
  readonly pattern?: string;
  /** The encoding of text that has no byte-order mark, if it is not to be guessed. */
  readonly encoding?: string;
}

/** How files become events. All monitors of a round must read theirs in the same way. */
export type ReadOptions = ReadSettings & Selection;

/** What the steps of reading one file share. */
export interface ReadJob {
  readonly settings: ReadSettings;
  readonly consumers: readonly Consumer[];
  /** When the file was last written to, if that is known. */
  readonly writtenAt?: number;
  /** Whether the file may still grow. A last line with no break is then skipped as unfinished. */
  readonly mayGrow?: boolean;
}

export function labelOf(path: string): string {
  return path === STANDARD_INPUT ? "standard input" : path;
}

/** Collects a file's events. There is one report, or one for each sheet. An error names the file. */
export async function readFile(
  path: string,
  options: ReadOptions,
  destination: Destination,
  onRead: (bytes: number) => void,
): Promise<FileReport[]> {
  const writtenAt =
    path === STANDARD_INPUT ? undefined : statSync(path, { throwIfNoEntry: false })?.mtimeMs;
  const chunks = readChunks(path, onRead);
  try {
    const consumers = [{ selection: options, destination }];
    const job = { settings: settingsFor(options, options), consumers, writtenAt };
    return (await withErrorPrefix(labelOf(path), () => readStream(path, chunks, job))).flat();
  } finally {
    await chunks[Symbol.asyncIterator]().return?.();
  }
}

/** A selection of whole lines needs its file read as a list, unless a format has been named. */
export function settingsFor(settings: ReadSettings, { key }: Selection): ReadSettings {
  const wantsLines = key?.join() === "line" && !(settings.format ?? settings.pattern);
  return wantsLines ? { ...settings, format: "list" } : settings;
}

/** Returns a report for each consumer: one such list for the file, or one for each of its sheets. */
export async function readStream(
  path: string,
  source: Chunks,
  job: ReadJob,
): Promise<FileReport[][]> {
  const label = labelOf(path);
  const { chunks, start, layers } = await unpack(source);

  const pcap = openPcap(start);
  const capture = pcap ?? openPcapng(start);
  if (capture) {
    const outcomes = await readCapture(chunks, capture, pcap ? "pcap" : "pcapng", job);
    return [outcomes.map((outcome) => ({ path, label, layers, ...outcome }))];
  }

  if (isZip(start)) {
    const reports: FileReport[][] = [];
    for (const { name, csv } of await readSheets(chunks)) {
      const sheet = { path, label: `${label} (${name})`, layers: [...layers, "xlsx"] };
      const outcomes = await readText(Readable.from([csv]), { ...job, mayGrow: false });
      reports.push(outcomes.map((outcome) => ({ ...sheet, ...outcome })));
    }
    return reports;
  }

  const text = await toUtf8(chunks, job.settings.encoding);
  const file = {
    path,
    label,
    layers: text.encoding === "utf-8" ? layers : [...layers, text.encoding],
  };
  const guesses = text.isGuess ? [noteOf("guessedCodePage", 0, text.encoding)] : [];
  const mayGrow = job.mayGrow && layers.length === 0;
  const outcomes = await readText(text.chunks, { ...job, mayGrow });
  return [
    outcomes.map((outcome) => ({ ...file, ...outcome, notes: [...guesses, ...outcome.notes] })),
  ];
}

async function readCapture(
  chunks: Chunks,
  reader: RecordReader,
  format: string,
  { settings, consumers }: ReadJob,
): Promise<Outcome[]> {
  const schema = captureSchema(format);
  const sink = new EventSink(schema, settings, consumers);
  const damage = await untilDamage(framesOf(chunks, reader), (frames) =>
    readFrames(frames.all(), sink),
  );
  return sink.outcomes().map((outcome) => ({ ...blankOutcome(schema), ...outcome, damage }));
}

async function readText(source: Chunks, job: ReadJob): Promise<Outcome[]> {
  const { settings, consumers, writtenAt, mayGrow } = job;

  const [bytes, chunks] = await peekBytes(source, SAMPLE_BYTES);
  const depth = jsonDepthOf(bytes, settings);
  const lines =
    depth === undefined ? lineBlocks(chunks, mayGrow) : lineBlocks(asJsonLines(chunks, depth));

  const [start, blocks] = await peekLines(lines, SAMPLE_BYTES);
  const reader = readerFor(start, settings, consumers);
  if (typeof reader === "string")
    return readList(blocks, new ListReader(start, reader, settings, consumers));

  const blank = { ...blankOutcome(reader), ...(depth === undefined ? {} : { unit: "record" }) };
  const hasKey = consumers.some(({ selection }) => selection.key);
  if (!hasKey && reader.isGeneral && !columnOf("src_ip", reader, false).isKnown)
    return consumers.map(() => ({ ...blank, needsKey: true }));

  const sink = new EventSink(reader, settings, consumers, writtenAt);
  const damage = await untilDamage(blocks, (block) => {
    for (const note of block.notes) sink.notes.add(note, sink.rows + (reader.held ?? 0));
    reader.read(block.bytes, sink);
  });
  reader.end?.(sink);
  return sink.outcomes().map((outcome) => ({ ...blank, ...outcome, damage }));
}

async function readList(blocks: AsyncIterable<LineBlock>, list: ListReader): Promise<Outcome[]> {
  try {
    const damage = await untilDamage(blocks, (block) => list.push(block));
    return list.finish().map((outcome) => ({ ...outcome, damage }));
  } finally {
    list.close();
  }
}

/** How deep the records of a text lie, if it is JSON that has to be laid out as lines first. */
export function jsonDepthOf(start: Buffer, { format, pattern }: ReadSettings): number | undefined {
  const isList = LIST_FORMATS.some((name) => name === format);
  return isList || pattern !== undefined ? undefined : recordDepth(start);
}

/** A reader for the text that begins with these lines, or the way to read it as a list. */
export function readerFor(
  start: Buffer,
  settings: ReadSettings,
  consumers: readonly Consumer[],
): Reader | ListFormat {
  const { format, pattern } = settings;
  if (pattern !== undefined) return openPattern(pattern);

  const wanted = new Set(consumers.flatMap(({ selection }) => fieldsNamedIn(selection)));
  return recognise(sampleOf(start, [...wanted]), format, settings);
}
