// Reading a stream that has no end: bytes are pushed in, and each whole record counts at once.
import { Readable } from "node:stream";
import { unpack } from "../archives/unpack.js";
import { isZip } from "../archives/workbook.js";
import { FrameSplitter, type Frames, type RecordReader } from "../capture/frames.js";
import { openPcap } from "../capture/pcap.js";
import { openPcapng } from "../capture/pcapng.js";
import { captureSchema, readFrames } from "../capture/records.js";
import { toUtf8 } from "../encoding.js";
import { jsonDepthOf, settingsFor } from "../read-file.js";
import { EventSink } from "../select/event-sink.js";
import type { Feed } from "./progress.js";
import { TextStreamReader } from "./text-stream-reader.js";

/** The longest magic number. Fewer bytes, with no line break, could begin anything. */
export const MAGIC_BYTES = 12;

export interface StreamReader {
  /**
   * Takes at most CHUNK_BYTES. A replay was read before: it only restores what later bytes depend
   * on, such as a header. Throws if the stream cannot be read any further.
   */
  push(chunk: Buffer, isReplay?: boolean): Promise<void> | void;
  /** Takes a last line that has no line break. */
  end?(): Promise<void>;
  /** How many of the last bytes have yet to be accounted for. */
  readonly heldBytes: number;
  /** Whether a replay may leap to any line from here. */
  readonly canLeap?: boolean;
  /** Why what it holds cannot be read so far. More of it may change that. */
  readonly problem?: string;
}

/** An intake for the stream that begins so; none if it can be read only as a whole, as an archive. */
export async function openStreamReader(
  start: Buffer,
  feed: Feed,
): Promise<StreamReader | undefined> {
  const capture = openPcap(start) ?? openPcapng(start);
  if (capture) return captureStreamReader(capture, feed);
  if (feed.takeFrames) return { push: () => undefined, heldBytes: 0, canLeap: true };
  if (isZip(start) || (await unpack(Readable.from([start]))).layers.length > 0) return undefined;

  // A hole at the top of a truncated log would make it look binary.
  const text = Buffer.from(start.toString("latin1").replace(/^\0{4,}|\0{64,}/g, ""), "latin1");
  const { encoding } = await toUtf8(Readable.from([text]), feed.options.encoding);
  const isLines = encoding === "utf-8" && !isJsonDocument(text, feed);
  return isLines ? new TextStreamReader(feed) : undefined;
}

/** A line of JSON that is still being written is no sign of a document. */
function isJsonDocument(text: Buffer, { options }: Feed): boolean {
  const depth = jsonDepthOf(text, settingsFor(options, options));
  return depth !== undefined && (depth > 0 || text.includes("\n") || text.includes("}{"));
}

function captureStreamReader(reader: RecordReader, feed: Feed): StreamReader {
  const splitter = new FrameSplitter(reader);
  const takeAsRecords = (frames: Frames): void => {
    const sink = new EventSink(captureSchema("pcap"), feed.options, [
      { selection: feed.options, destination: feed.timeline },
    ]);
    readFrames(frames.all(), sink);
    feed.count(sink.outcomes()[0]);
  };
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
