// Reads a stream that has no end: bytes are pushed in, and each whole record is delivered at once.
import { Readable } from "node:stream";
import { packingOf } from "../archives/unpack.js";
import { isZip } from "../archives/workbook.js";
import { FrameSplitter, type Frames, type RecordReader } from "../capture/frames.js";
import { openPcap } from "../capture/pcap.js";
import { openPcapng } from "../capture/pcapng.js";
import { captureSchema, readFrames } from "../capture/records.js";
import { toUtf8 } from "../encoding.js";
import { jsonDepthOf } from "../read-file.js";
import { type Feed, fanOut } from "./feed.js";
import { TextStreamReader } from "./text-stream-reader.js";

/** The longest magic number. Fewer bytes, with no line break, could begin anything. */
export const MAGIC_BYTES = 12;

export interface StreamReader {
  /**
   * Takes at most CHUNK_BYTES, and throws if the stream cannot be read any further. A replayed
   * chunk has been delivered before. It only restores what later bytes depend on, such as a header.
   */
  push(chunk: Buffer, isReplay?: boolean): void;
  /** Takes a last line that has no line break. */
  end?(): void;
  /** How many of the last bytes belong to a record that is not whole yet. */
  readonly heldBytes: number;
  /** Whether a replay may skip from here to any later line, since no line depends on those between. */
  readonly canSkipAhead?: boolean;
  /** Equal for two readers that take a stream to have the same format and fields. */
  readonly layout?: string;
  /** Why the bytes so far cannot be read. More bytes may change that. */
  readonly problem?: string;
}

/** A reader for the stream that begins so, or undefined if it can be read only whole, as an archive. */
export async function openStreamReader(
  start: Buffer,
  feed: Feed,
): Promise<StreamReader | undefined> {
  const capture = openPcap(start) ?? openPcapng(start);
  if (capture) return captureStreamReader(capture, feed);
  if (feed.takeFrames) return { push: () => undefined, heldBytes: 0, canSkipAhead: true };
  if (isZip(start) || packingOf(start)) return undefined;

  // A hole at the top of a truncated log would make it look binary.
  const text = Buffer.from(start.toString("latin1").replace(/^\0{4,}|\0{64,}/g, ""), "latin1");
  const { encoding } = await toUtf8(Readable.from([text]), feed.settings.encoding);
  const isLines = encoding === "utf-8" && !isJsonDocument(text, feed);
  return isLines ? new TextStreamReader(feed) : undefined;
}

/** A line of JSON that is still being written is no sign of a document. */
function isJsonDocument(text: Buffer, { settings }: Feed): boolean {
  const depth = jsonDepthOf(text, settings);
  return depth !== undefined && (depth > 0 || text.includes("\n") || text.includes("}{"));
}

function captureStreamReader(reader: RecordReader, feed: Feed): StreamReader {
  const splitter = new FrameSplitter(reader);
  const takeAsRecords = (frames: Frames): void =>
    fanOut(feed, captureSchema("pcap"), (sink) => readFrames(frames.all(), sink));
  const { takeFrames = takeAsRecords } = feed;
  return {
    push(chunk, isReplay) {
      for (const frames of splitter.push(chunk))
        if (!isReplay) takeFrames(frames, splitter.heldBytes);
    },
    get heldBytes() {
      return splitter.heldBytes;
    },
  };
}
