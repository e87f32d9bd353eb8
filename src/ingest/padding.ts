// Runs of zero bytes, which a crash or a rotation by truncating leaves in a log.
import type { Chunks } from "./chunks.js";

/** So many zero bytes in a row are padding. No text has them, in any encoding. */
const RUN_BYTES_MIN = 8;

/** The widest code unit. A run loses only whole ones, so that what follows stays in step. */
const UNIT_BYTES = 4;

const RUNS = new RegExp(`\\0{${RUN_BYTES_MIN},}`, "g");

/** Shortens each run, which could otherwise fill a sample or make a line too long. */
export async function* shortenPadding(chunks: Chunks): Chunks {
  // The zeros at a chunk's end wait for the rest of their run.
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

/** The pieces of a text, with one character for each byte, that padding separates. */
export function splitAtPadding(latin1: string): string[] {
  return latin1.split(RUNS);
}
