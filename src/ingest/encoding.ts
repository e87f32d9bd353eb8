// Detects a text's encoding, and converts the text to UTF-8.
import { isUtf8 } from "node:buffer";
import type * as Chardet from "chardet";
import type Iconv from "iconv-lite";
import { InputError, UsageError } from "../errors.js";
import { requireFromPackage } from "../platform/package-files.js";
import { type Chunks, peekBytes } from "./chunks.js";
import { shortenPadding, splitAtPadding } from "./padding.js";

const SAMPLE_BYTES = 8192;

/**
 * The least confidence, out of 100, at which chardet is believed. Its wrong guesses on a few words
 * score 10 to 20.
 */
const CONFIDENCE_MIN = 30;

/** Where one mark is a prefix of another, the longer must come first. */
const BYTE_ORDER_MARKS: [hex: string, encoding: string][] = [
  ["efbbbf", "utf-8"],
  ["fffe0000", "utf-32le"],
  ["0000feff", "utf-32be"],
  ["fffe", "utf-16le"],
  ["feff", "utf-16be"],
];

let loaded: typeof Iconv | undefined;

/** Loaded on first use: most input is UTF-8 already. */
function iconv(): typeof Iconv {
  loaded ??= requireFromPackage("iconv-lite") as typeof Iconv;
  return loaded;
}

export function checkEncoding(encoding: string): void {
  const exists: boolean = iconv().encodingExists(encoding);
  if (exists) return;
  throw new UsageError(
    `there is no encoding "${encoding}"; try one such as windows-1251 or shift_jis`,
  );
}

/** Matches runs of multi-byte UTF-8 in text that was decoded as Latin-1. */
const UTF8_RUNS =
  /((?:[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3})+)/;

/** Decodes the valid UTF-8 as UTF-8, and all other bytes as Windows-1252. */
export function decodeMixed(bytes: Buffer): string {
  const pieces = bytes.toString("latin1").split(UTF8_RUNS);
  return pieces
    .map((piece) => Buffer.from(piece, "latin1"))
    .map((piece) => (isUtf8(piece) ? piece.toString() : iconv().decode(piece, "windows-1252")))
    .join("");
}

/**
 * Converts a stream to UTF-8. The encoding is that of its byte-order mark, or else `declared`, or
 * else a guess from its content.
 */
export async function toUtf8(
  source: Chunks,
  declared: string | undefined,
): Promise<{ chunks: Chunks; encoding: string; isGuess?: boolean }> {
  const [sample, chunks] = await peekBytes(shortenPadding(source), SAMPLE_BYTES);
  const start = sample.toString("hex", 0, 4);
  const marked = BYTE_ORDER_MARKS.find(([mark]) => start.startsWith(mark));
  const given = marked?.[1] ?? declared;
  const codePage = given === undefined ? guessCodePage(sample) : undefined;
  if (codePage) return { chunks: transcode(chunks, codePage), encoding: codePage, isGuess: true };

  const encoding = given ?? guessEncoding(sample);

  // A UTF-8 byte-order mark is left in. It is trimmed later, like those inside concatenated files.
  if (/^utf-?8$/i.test(encoding)) return { chunks, encoding: "utf-8" };
  return { chunks: transcode(chunks, encoding), encoding };
}

async function* transcode(chunks: Chunks, encoding: string): Chunks {
  const decoder = iconv().getDecoder(encoding);
  for await (const chunk of chunks) yield Buffer.from(decoder.write(chunk));
  yield Buffer.from(decoder.end() ?? "");
}

/** Guesses the legacy code page of non-Latin text, which shows as runs of bytes beyond ASCII. */
function guessCodePage(sample: Buffer): string | undefined {
  if (isUtf8(sample) || sample.includes(0) || !isMostlyPrintable(sample)) return undefined;

  const wide = sample.toString().replace(/[\0-\x7f]+/g, "");
  const isRarelyUtf8 = 2 * wide.replaceAll("\ufffd", "").length < wide.length;
  if (!isRarelyUtf8 || !/(?:[\x80-\xff][@-~]?){4}/.test(sample.toString("latin1")))
    return undefined;

  const { analyse } = requireFromPackage("chardet") as typeof Chardet;
  const best = analyse(sample).at(0);
  const isLikely =
    best !== undefined &&
    best.confidence >= CONFIDENCE_MIN &&
    !/^(ISO-8859-1|windows-1252)$/.test(best.name);
  return isLikely && iconv().encodingExists(best.name) ? best.name : undefined;
}

function guessEncoding(sample: Buffer): string {
  const unpadded = Buffer.from(splitAtPadding(sample.toString("latin1")).join(""), "latin1");
  if (isMostlyPrintable(unpadded.length > 0 ? unpadded : sample)) return "utf-8";

  // In UTF-16, every ASCII character comes with a zero byte, always on the same side.
  const units = sample.subarray(0, sample.length & ~1);
  const swapped = Buffer.from(units).swap16();
  if (looksLikeUtf16(units)) return "utf-16le";
  if (looksLikeUtf16(swapped)) return "utf-16be";

  throw new InputError("it is binary, not text; if it is text after all, name its --encoding");
}

function isMostlyPrintable(sample: Buffer): boolean {
  // Tab to carriage return, and the escape that starts a colour code, are normal in text.
  const controls = sample.toString("latin1").replace(/[\t-\r\x1b -\xff]+/g, "").length;
  return controls <= sample.length / 32 + (sample.includes(0) ? 0 : 2);
}

function looksLikeUtf16(littleEndian: Buffer): boolean {
  const text = littleEndian.toString("utf16le");
  const hasLinesOrIsAscii = /[\r\n]/.test(text) || /^[ -~]+$/.test(text);
  return hasLinesOrIsAscii && !/[^\P{Cc}\t-\r]|\p{Cs}(?!$)/u.test(text);
}
