// One file in, whatever its format; its events collected, and a report of the rest.
import { statSync } from "node:fs";
import { Readable } from "node:stream";
import { naming } from "../errors.js";
import { isZip, readSheets } from "./archives/workbook.js";
import { unpack } from "./archives/unpack.js";
import { type RecordReader, framesOf } from "./capture/frames.js";
import { openPcap } from "./capture/pcap.js";
import { openPcapng } from "./capture/pcapng.js";
import { captureSchema, readFrames } from "./capture/records.js";
import { type Chunks, STANDARD_INPUT, peekBytes, readChunks, untilDamage } from "./chunks.js";
import { toUtf8 } from "./encoding.js";
import { readListEvents } from "./list-events.js";
import type { Reader } from "./format.js";
import type { ListFormat } from "./formats/list.js";
import { openPattern } from "./formats/pattern.js";
import { lineBlocks, peekLines } from "./lines.js";
import { noteOf } from "./notes.js";
import { asJsonLines, recordDepth } from "./readers/json-stream.js";
import { SAMPLE_BYTES, recognise, sampleOf } from "./recognise.js";
import { type FileReport, type Outcome, blankOutcome } from "./report.js";
import { columnOf } from "./select/columns.js";
import { type Destination, EventSink } from "./select/event-sink.js";
import { type Selection, fieldsNamedIn } from "./select/selection.js";

/** How files become events. All monitors of a round must read theirs in the same way. */
export interface ReadOptions extends Selection {
  /** The format of text, if it is not to be recognised. */
  readonly format?: string;
  /** A regular expression with named groups, in place of a format. */
  readonly pattern?: string;
  /** The encoding of text that has no byte-order mark, if it is not to be guessed. */
  readonly encoding?: string;
}

/** What the steps of reading one file share. */
export interface Reading {
  readonly options: ReadOptions;
  readonly destination: Destination;
  /** When the file was last written to, if that is known. */
  readonly writtenAt?: number;
  /** A last line with no break is then skipped, as it may be only a part of one. */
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
    return await naming(labelOf(path), () =>
      readStream(path, chunks, { options, destination, writtenAt }),
    );
  } finally {
    await chunks[Symbol.asyncIterator]().return?.();
  }
}

export async function readStream(
  path: string,
  source: Chunks,
  reading: Reading,
): Promise<FileReport[]> {
  const label = labelOf(path);
  const { chunks, start, layers } = await unpack(source);

  const pcap = openPcap(start);
  const capture = pcap ?? openPcapng(start);
  if (capture)
    return [
      {
        path,
        label,
        layers,
        ...(await readCapture(chunks, capture, pcap ? "pcap" : "pcapng", reading)),
      },
    ];

  if (!isZip(start)) {
    const text = await toUtf8(chunks, reading.options.encoding);
    const encodings = text.encoding === "utf-8" ? [] : [text.encoding];
    const outcome = await readText(text.chunks, {
      ...reading,
      mayGrow: reading.mayGrow && layers.length === 0,
    });
    const guesses = text.isGuess ? [noteOf("guessedCodePage", 0, text.encoding)] : [];
    return [
      {
        path,
        label,
        layers: [...layers, ...encodings],
        ...outcome,
        notes: [...guesses, ...outcome.notes],
      },
    ];
  }

  const reports: FileReport[] = [];
  for (const { name, csv } of await readSheets(chunks)) {
    const outcome = await readText(Readable.from([csv]), { ...reading, mayGrow: false });
    reports.push({ path, label: `${label} (${name})`, layers: [...layers, "xlsx"], ...outcome });
  }
  return reports;
}

async function readCapture(
  chunks: Chunks,
  reader: RecordReader,
  format: string,
  reading: Reading,
): Promise<Outcome> {
  const schema = captureSchema(format);
  const sink = new EventSink(schema, reading.options, reading.destination);
  const damage = await untilDamage(framesOf(chunks, reader), (frames) =>
    readFrames(frames.all(), sink),
  );
  return { ...blankOutcome(schema), ...sink.outcome(), damage };
}

async function readText(source: Chunks, reading: Reading): Promise<Outcome> {
  const { options, destination, writtenAt } = reading;

  const [bytes, chunks] = await peekBytes(source, SAMPLE_BYTES);
  const depth = jsonDepthOf(bytes, options);
  const lines =
    depth === undefined
      ? lineBlocks(chunks, reading.mayGrow)
      : lineBlocks(asJsonLines(chunks, depth));

  const [start, blocks] = await peekLines(lines, SAMPLE_BYTES);
  const reader = readerFor(start, options);
  if (typeof reader === "string")
    return readListEvents(start, blocks, reader, options, destination);

  const outcome = { ...blankOutcome(reader), ...(depth === undefined ? {} : { unit: "record" }) };
  if (!options.key && reader.isGeneral && !columnOf("src_ip", reader, false).isKnown)
    return { ...outcome, needsKey: true };

  const sink = new EventSink(reader, options, destination, writtenAt);
  const damage = await untilDamage(blocks, (block) => {
    for (const note of block.notes) sink.notes.add(note, sink.rows + (reader.held ?? 0));
    reader.read(block.bytes, sink);
  });
  reader.end?.(sink);
  return { ...outcome, ...sink.outcome(), damage };
}

function formatIn({ key, format }: ReadOptions): string | undefined {
  return format ?? (key?.join() === "line" ? "list" : undefined);
}

/** How deep the records of a text lie, if it is JSON that has to be laid out as lines first. */
export function jsonDepthOf(start: Buffer, options: ReadOptions): number | undefined {
  const isList = /^(list|text|addresses)$/.test(formatIn(options) ?? "");
  return isList || options.pattern !== undefined ? undefined : recordDepth(start);
}

/** A reader for the text that begins with these lines, or the way to read it as a list. */
export function readerFor(start: Buffer, options: ReadOptions): Reader | ListFormat {
  if (options.pattern !== undefined) return openPattern(options.pattern);
  return recognise(sampleOf(start, fieldsNamedIn(options)), formatIn(options));
}
