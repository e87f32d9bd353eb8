// Reads content as a file would be read, without a file.
import { inputOptionsOf } from "../../src/cli/files/reading-flags.js";
import { fieldsOf } from "../../src/events/text.js";
import { readStream, settingsFor } from "../../src/ingest/read-file.js";
import { collect } from "./strings.js";

/** The content in chunks of the given sizes, through one buffer that is reused. */
export async function* chunksOf(content, sizes = [2 ** 19]) {
  const bytes = Buffer.from(content);
  const buffer = Buffer.alloc(Math.max(...sizes));
  for (let at = 0, i = 0; at < bytes.length; at += sizes[i++ % sizes.length]) {
    yield buffer.subarray(0, bytes.copy(buffer, 0, at, at + sizes[i % sizes.length]));
  }
}

/**
 * `flags` are those of the command line, with the key as one string. Events come back sorted, with
 * spaces between their fields, and notes as "kind line count".
 */
export async function read(content, { sizes, key, where, writtenAt, ...flags } = {}) {
  const options = await inputOptionsOf({ ...flags, key: key?.split(","), where: where && [where] });

  let reports;
  const set = await collect(
    async (collector) => {
      const consumers = [{ selection: options, destination: () => collector }];
      const job = { settings: settingsFor(options, options), consumers, writtenAt };
      reports = (await readStream("file", chunksOf(content, sizes), job)).flat();
    },
    { hitsMin: flags.minHits },
  );
  return {
    events: fieldsOf(set)
      .map((values) => values.join(" "))
      .sort(),
    notes: reports.flatMap(({ notes }) =>
      notes.map(({ kind, line, count }) => `${kind} ${line} ${count}`),
    ),
    format: reports[0].format,
    report: reports[0],
  };
}

export const eventsIn = async (content, flags) => (await read(content, flags)).events;
export const lines = (...texts) => `${texts.join("\n")}\n`;
