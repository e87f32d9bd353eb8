// Converts other layouts of JSON to JSON Lines, as a stream: an array of records, records spread
// over many lines or run together on one, or an object that wraps an array of records.
import { type Chunks, CorruptInput } from "../chunks.js";
import { parseObject } from "./json-lines.js";

const QUOTE = 0x22;
const COMMA = 0x2c;
const BACKSLASH = 0x5c;
const SPACE = 0x20;
const LF = 0x0a;

/** A value in an array that is not an object becomes the one field of a record. */
const BEFORE_VALUE = Buffer.from('{"value":');
const AFTER_VALUE = Buffer.from("}\n");

/** Matches the start of a wrapping object: a few scalar members, and then an array of objects. */
const WRAPPER = /^\{(?:\s*"[^"]*"\s*:\s*(?:"[^"]*"|[\w.+-]+)\s*,){0,20}\s*"[^"]*"\s*:\s*\[\s*\{/;

/**
 * Returns how many arrays and objects enclose each record, or undefined if no conversion is needed.
 */
export function recordDepth(start: Buffer): number | undefined {
  const text = start.toString().trimStart();
  if (/^\[\s*(\{\s*["}]|"[^"\n]*"\s*[,\]]|\]\s*$)/.test(text)) return 1;
  if (!/^\{\s*"/.test(text)) return undefined;

  const lines = text.split(/[\r\n]+/, 16);
  if (lines.slice(1).some((line) => parseObject(line)) && !/^\{\s*$/.test(lines[0]))
    return undefined;

  const wrapper = WRAPPER.exec(text)?.[0];
  if (wrapper && !/\d\.\d+\.\d+\.\d|::/.test(wrapper)) return 2;
  return parseObject(lines[0]) ? undefined : 0;
}

export async function* asJsonLines(chunks: Chunks, depth: number): Chunks {
  const converter = new JsonLinesConverter(depth);
  for await (const chunk of chunks) {
    yield converter.push(chunk);
    if (converter.isCorrupt)
      throw new CorruptInput("the JSON is corrupt: it closes more than it opens");
  }
  if (!converter.isWhole) throw new CorruptInput("the JSON is cut short");
}

class JsonLinesConverter {
  #depth = 0;
  #isInString = false;
  #isEscaped = false;
  #isInArray = false;
  #isInValue = false;

  constructor(private readonly recordDepth: number) {}

  get isWhole(): boolean {
    return this.#depth === 0 && !this.#isInString;
  }

  get isCorrupt(): boolean {
    return this.#depth < 0;
  }

  push(chunk: Buffer): Buffer {
    const { recordDepth } = this;
    const out = Buffer.allocUnsafe(7 * chunk.length + BEFORE_VALUE.length + AFTER_VALUE.length);
    let written = 0;

    for (let at = 0; at < chunk.length && !this.isCorrupt; at++) {
      const byte = chunk[at];
      const wasInside = this.#depth > recordDepth;
      const isPlain = this.#step(byte);
      const isWanted = recordDepth === 0 || this.#isInArray;

      if (wasInside || this.#depth > recordDepth) {
        if (isWanted && (byte > SPACE || this.#isInString)) out[written++] = Math.max(byte, SPACE);
        if (isWanted && this.#depth === recordDepth) out[written++] = LF;
      } else if (isPlain && recordDepth > 0 && this.#depth === recordDepth && isWanted) {
        if (!this.#isInValue) written += BEFORE_VALUE.copy(out, written);
        this.#isInValue = true;
        out[written++] = Math.max(byte, SPACE);
      } else if (this.#isInValue) {
        written += AFTER_VALUE.copy(out, written);
        this.#isInValue = false;
      }
    }
    return out.subarray(0, written);
  }

  /**
   * Updates the state for one byte. Returns whether it is part of a string, a number or a literal.
   */
  #step(byte: number): boolean {
    if (this.#isInString) {
      this.#isInString = this.#isEscaped || byte !== QUOTE;
      this.#isEscaped = !this.#isEscaped && byte === BACKSLASH;
      return true;
    }

    // `[` and `{` differ only in the bit 0x20, as do `]` and `}`.
    if ((byte | 0x20) === 0x7b) {
      if (++this.#depth === this.recordDepth) this.#isInArray = byte === 0x5b;
      return false;
    }
    if ((byte | 0x20) === 0x7d) {
      this.#depth--;
      return false;
    }
    this.#isInString = byte === QUOTE;
    return byte > SPACE && byte !== COMMA;
  }
}
