// The format of a backup: the line `widespread backup 1`, a coordinator's SQLite file in gzip, and
// the SHA-256 of all the bytes before it. test/vectors/backup-1.json has a frozen sample.
import { createHash } from "node:crypto";
import { createReadStream, createWriteStream, statSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { createGunzip, createGzip } from "node:zlib";
import { InputError, LimitError } from "../../errors.js";
import { BACKUP_BYTES_MAX } from "../../limits.js";
import { errorCode } from "../../platform/system-errors.js";

const VERSION = 1;
const HEADER = Buffer.from(`widespread backup ${VERSION}\n`);
const HEADER_PATTERN = /^widespread backup (\d+)\n/;
const CHECKSUM_BYTES = 32;

type Chunks = AsyncIterable<Uint8Array>;

/** Writes a backup of a SQLite file that is not in use. */
export async function packBackup(database: string, path: string): Promise<void> {
  async function* frame(chunks: Chunks): Chunks {
    const checksum = createHash("sha256").update(HEADER);
    yield HEADER;
    for await (const chunk of chunks) {
      checksum.update(chunk);
      yield chunk;
    }
    yield checksum.digest();
  }
  await pipeline(createReadStream(database), createGzip(), frame, (chunks) => save(chunks, path));
}

/** Throws unless the file is a whole backup in a format that this release knows. */
export async function checkBackup(path: string): Promise<void> {
  const start = await buffer(createReadStream(path, { end: 2 * HEADER.length }));
  const version = HEADER_PATTERN.exec(start.toString("latin1"))?.[1];
  if (version === undefined) throw new InputError("it is not a backup of widespread");
  if (Number(version) > VERSION)
    throw new InputError(`a later release wrote it (format ${version}); upgrade widespread`);

  const end = Math.max(0, statSync(path).size - CHECKSUM_BYTES);
  const checksum = createHash("sha256");
  for await (const chunk of createReadStream(path, { end: Math.max(0, end - 1) }))
    checksum.update(chunk as Buffer);
  if (!checksum.digest().equals(await buffer(createReadStream(path, { start: end }))))
    throw new InputError("the backup is damaged or cut short: its checksum is wrong");
}

/** Checks a backup, and writes the SQLite file that it holds. */
export async function unpackBackup(path: string, database: string): Promise<void> {
  await checkBackup(path);
  const end = Math.max(HEADER.length, statSync(path).size - CHECKSUM_BYTES - 1);
  const packed = createReadStream(path, { start: HEADER.length, end });
  try {
    await pipeline(packed, createGunzip(), (chunks: Chunks) => save(chunks, database));
  } catch (error) {
    if (!errorCode(error)?.startsWith("Z_")) throw error;
    throw new InputError("the backup is damaged: it cannot be unpacked", { cause: error });
  }
}

/** Writes a new file that only its owner can read, since a backup holds secrets. */
export async function save(chunks: Chunks, path: string): Promise<void> {
  async function* limited(): Chunks {
    let bytes = 0;
    for await (const chunk of chunks) {
      bytes += chunk.length;
      if (bytes > BACKUP_BYTES_MAX)
        throw new LimitError(`a backup may hold ${BACKUP_BYTES_MAX / 2 ** 30} GiB`);
      yield chunk;
    }
  }
  await pipeline(limited, createWriteStream(path, { flags: "wx", mode: 0o600, flush: true }));
}
