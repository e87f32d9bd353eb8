// Handles padding: the runs of zero bytes that a crash, or a rotation by truncation, leaves in a
// log.
import type { Chunks } from "./chunks.js";

/** This many zero bytes in a row are padding. Text never has them, even in UTF-32. */
const RUN_BYTES_MIN = 8;

/**
 * The size of a UTF-32 code unit. A run is shortened by multiples of it, to keep later text
 * aligned.
 */
const UNIT_BYTES = 4;

const RUNS = new RegExp(`\\0{${RUN_BYTES_MIN},}`, "g");

/** Shortens each run of padding, which could otherwise fill a sample or make a line too long. */
export async function* shortenPadding(chunks: Chunks): Chunks {
  // Zeros at the end of a chunk are held back, since their run may go on in the next.
  let held = "";
  for await (const chunk of chunks) {
    if (held === "" && !chunk.includes(0)) {
      yield chunk;
      continue;
    }

    const text = (held + chunk.toString("latin1")).replace(RUNS, (run) =>
      run.slice(0, RUN_BYTES_MIN + (run.length % UNIT_BYTES)),
    );
    let end = text.length;
    while (text[end - 1] === "\0") end--;
    held = text.slice(end);
    if (end > 0) yield Buffer.from(text.slice(0, end), "latin1");
  }
  if (held !== "") yield Buffer.from(held, "latin1");
}

/** Splits text at its padding. The text must be decoded as Latin-1, one character for each byte. */
export function splitAtPadding(latin1: string): string[] {
  return latin1.split(RUNS);
}
