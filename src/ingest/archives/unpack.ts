// This folder reads compressed files and workbooks. `unpack` recognises gzip, zstd, xz and bzip2 by
// a stream's first bytes, and removes each layer in turn. Other streams pass through unchanged. The
// caller then looks at `start` to tell a workbook (`workbook.ts`) from a capture or from text.
import { InputError, LimitError } from "../../errors.js";
import { LAYERS_MAX } from "../../limits.js";
import { type Chunks, peekBytes } from "../chunks.js";
import { bunzip2 } from "./bzip2.js";
import { gunzip } from "./gzip.js";
import { unxz } from "./xz.js";
import { isZstd, unzstd } from "./zstd.js";

const SAMPLE_BYTES = 512;

/** The signatures of formats that are not read, each with advice on how to convert it. */
const UNSUPPORTED: [RegExp, string][] = [
  [/^\x04"M\x18/, "it is packed with lz4; pipe it through `lz4cat`"],
  [/^.{257}ustar[\0 ]/s, "it is a tar archive; unpack it, and name the folder"],
  [/^LPKSHHRH/, "it is a binary journal; convert it with `journalctl --file … -o json`"],
  [/^\x0c\xa5[\x01\x02]\0/, "it is an nfcapd file; convert it with `nfdump -r … -o csv`"],
  [/^\xd0\xcf\x11\xe0/, "it is an old or encrypted Office file; save it as xlsx or CSV"],
];

interface Packing {
  readonly name: string;
  readonly unpack: (chunks: Chunks) => Chunks;
}

export interface Unpacked {
  readonly chunks: Chunks;
  /** The first bytes of the content. */
  readonly start: Buffer;
  /** The layers of compression that were removed, the outermost first. */
  readonly layers: string[];
}

export async function unpack(source: Chunks, layers: string[] = []): Promise<Unpacked> {
  if (layers.length > LAYERS_MAX) throw new LimitError(`it is packed over ${LAYERS_MAX} times`);

  const [start, chunks] = await peekBytes(source, SAMPLE_BYTES);
  const packing = packingOf(start);
  if (packing) return unpack(packing.unpack(chunks), [...layers, packing.name]);
  return { chunks, start, layers };
}

/** How the data that begins so is packed, if it is. Throws for a format that is not read. */
export function packingOf(start: Buffer): Packing | undefined {
  const text = start.toString("latin1", 0, SAMPLE_BYTES);
  if (text.startsWith("\x1f\x8b")) return { name: "gzip", unpack: gunzip };
  if (isZstd(start)) return { name: "zstd", unpack: unzstd };
  if (text.startsWith("\xfd7zXZ\0")) return { name: "xz", unpack: unxz };
  // The header is followed by a block, or in an empty file by the end of the stream.
  if (/^BZh\d(1AY&SY|\x17rE8P\x90)/.test(text)) return { name: "bzip2", unpack: bunzip2 };

  const unsupported = UNSUPPORTED.find(([magic]) => magic.test(text));
  if (unsupported) throw new InputError(unsupported[1]);
  return undefined;
}
