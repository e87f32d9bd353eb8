// Reads the inputs of commands that act for one monitor: its events, its secret and small files.
import { findSources } from "../../detect/find-sources.js";
import { checkFields, readSources } from "../../detect/read-sources.js";
import type { InputOptions } from "../../detect/read-task.js";
import { WorkerPool } from "../../detect/worker-pool.js";
import { LimitError, UsageError, withErrorPrefix } from "../../errors.js";
import type { EventSet } from "../../events/event-set.js";
import { readChunks } from "../../ingest/chunks.js";
import type { HashKey } from "../../kernel/strings.js";
import { checkSecret } from "../../protocol/keys.js";
import { ProgressBar } from "../output/progress.js";
import { say } from "../output/streams.js";
import { describeSkips } from "../output/summary.js";
import { checkUndamaged, describeWarnings } from "../output/warnings.js";

const SECRET_FILE_BYTES_MAX = 2 ** 16;

export async function readWhole(path: string, bytesMax: number): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let length = 0;
  for await (const chunk of readChunks(path, () => undefined)) {
    if ((length += chunk.length) > bytesMax)
      throw new LimitError(`it is larger than the ${bytesMax} bytes that it may have`);
    pieces.push(Buffer.from(chunk));
  }
  return Buffer.concat(pieces);
}

/** A secret never stands on the command line, where other users could see it. */
export async function readSecret(path: string | undefined): Promise<Buffer> {
  const given =
    path === undefined
      ? Buffer.from(process.env.WIDESPREAD_SECRET ?? "")
      : await withErrorPrefix(path, () => readWhole(path, SECRET_FILE_BYTES_MAX));
  if (path === undefined && given.length === 0) {
    throw new UsageError(
      "give the secret in --secret-file or WIDESPREAD_SECRET; `openssl rand -hex 32` makes one",
    );
  }

  // Editors and mail add a mark or a line break, which must not make it another secret.
  const secret = Buffer.from(
    given.toString("latin1").replace(/^\xef\xbb\xbf|[\t-\r ]+$/g, ""),
    "latin1",
  );
  checkSecret(secret);
  return secret;
}

/** Reads all the paths as one monitor. Damage is an error, since others would rely on the set. */
export async function readOneMonitor(
  paths: string[],
  options: InputOptions,
  key: HashKey,
  output?: string,
): Promise<{ set: EventSet; fields: readonly string[] }> {
  const found = findSources(paths);
  if (output !== undefined && found.includes(output))
    throw new UsageError(`${output} is among the input; write elsewhere with --out`);

  const files = found.monitors.flatMap((source) => source.files);
  const bytes = found.monitors.reduce((total, source) => total + source.bytes, 0);
  const bar = new ProgressBar(true);
  const job = { sources: [{ name: paths[0], files, bytes }], options, key };
  const input = await readSources(new WorkerPool(1), job, bar.track("reading")).finally(() =>
    bar.clear(),
  );

  checkFields(input.reports, options);
  [...describeWarnings(input.reports, found.hidden), ...describeSkips(input)].forEach(say);
  checkUndamaged(input.reports);
  return { set: input.sets[0], fields: input.fields };
}
