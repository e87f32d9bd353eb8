// This folder reads compressed files and workbooks. `unpack` recognises gzip and zstd by a stream's
// first bytes, and removes each layer in turn. Other streams pass through unchanged. The caller
// then looks at `start` to tell a workbook (`workbook.ts`) from a capture or from text.
import { InputError, LimitError } from "../../errors.js";
import { LAYERS_MAX } from "../../limits.js";
import { type Chunks, peekBytes } from "../chunks.js";
import { gunzip } from "./gzip.js";
import { isZstd, unzstd } from "./zstd.js";

const SAMPLE_BYTES = 512;

/** The signatures of formats that are not read, each with advice on how to convert it. */
const UNSUPPORTED: [RegExp, string][] = [
  [/^BZh\d1AY&SY/, "it is packed with bzip2; pipe it through `bzcat`"],
  [/^\xfd7zXZ\0/, "it is packed with xz; pipe it through `xzcat`"],
  [/^\x04"M\x18/, "it is packed with lz4; pipe it through `lz4cat`"],
  [/^.{257}ustar[\0 ]/s, "it is a tar archive; unpack it, and name the folder"],
  [/^LPKSHHRH/, "it is a binary journal; convert it with `journalctl --file … -o json`"],
  [/^\x0c\xa5[\x01\x02]\0/, "it is an nfcapd file; convert it with `nfdump -r … -o csv`"],
  [/^\xd0\xcf\x11\xe0/, "it is an old or encrypted Office file; save it as xlsx or CSV"],
];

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
  if (start[0] === 0x1f && start[1] === 0x8b) return unpack(gunzip(chunks), [...layers, "gzip"]);
  if (isZstd(start)) return unpack(unzstd(chunks), [...layers, "zstd"]);

  const unsupported = UNSUPPORTED.find(([magic]) => magic.test(start.toString("latin1")));
  if (unsupported) throw new InputError(unsupported[1]);
  return { chunks, start, layers };
}
