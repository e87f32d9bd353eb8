// Files in memory, behind those functions of node:fs that following a log uses. A deleted file's
// inode is reused as soon as nobody has it open, as on ext4.
import { basename, dirname } from "node:path";

export const FAKE_ROOT = "/simulated";

/** Real descriptors are far below this. */
const FIRST_DESCRIPTOR = 1e6;

export class FakeDisk {
  files = new Map();
  open = new Map();
  #nextDescriptor = FIRST_DESCRIPTOR;

  append(path, text) {
    const file = this.files.get(path) ?? this.#create(path);
    file.bytes = Buffer.concat([file.bytes, Buffer.from(text)]);
    file.mtimeMs = Date.now();
  }

  truncate(path) {
    Object.assign(this.files.get(path), { bytes: Buffer.alloc(0), mtimeMs: Date.now() });
  }

  rename(from, to) {
    this.files.set(to, this.files.get(from));
    this.files.delete(from);
  }

  timesOpen(path) {
    return [...this.open.values()].filter((file) => file === this.files.get(path)).length;
  }

  /** The functions that take the place of the real ones for paths under FAKE_ROOT. */
  calls = {
    existsSync: (path) => this.files.has(path),
    readdirSync: (folder) =>
      [...this.files.keys()]
        .filter((path) => dirname(path) === folder)
        .map((path) => basename(path)),
    readlinkSync: () => fail("EINVAL"),
    statSync: (path, options) => {
      if (this.files.has(path)) return statsOf(this.files.get(path), options);
      return options?.throwIfNoEntry === false ? undefined : fail("ENOENT");
    },
    openSync: (path) => {
      this.open.set(this.#nextDescriptor, this.files.get(path) ?? fail("ENOENT"));
      return this.#nextDescriptor++;
    },
    fstatSync: (descriptor, options) => statsOf(this.#opened(descriptor), options),
    readSync: (descriptor, buffer, offset, length, position) => {
      const { bytes } = this.#opened(descriptor);
      return bytes
        .subarray(Math.max(0, position), Math.max(0, position) + length)
        .copy(buffer, offset);
    },
    closeSync: (descriptor) => {
      this.#opened(descriptor);
      this.open.delete(descriptor);
    },
  };

  #opened(descriptor) {
    if (!this.open.has(descriptor)) throw new Error("a closed descriptor is used");
    return this.open.get(descriptor);
  }

  #create(path) {
    const taken = new Set([...this.files.values(), ...this.open.values()].map(({ ino }) => ino));
    let ino = 1;
    while (taken.has(ino)) ino++;
    this.files.set(path, { ino, bytes: Buffer.alloc(0) });
    return this.files.get(path);
  }
}

/** `node:fs`, with the simulated paths and descriptors sent to the disk that `current` gives. */
export function withFakeDisk(fs, current) {
  const isFake = (target) =>
    typeof target === "number" ? target >= FIRST_DESCRIPTOR : String(target).startsWith(FAKE_ROOT);
  const replaced = Object.keys(new FakeDisk().calls).map((name) => [
    name,
    (target, ...rest) => (isFake(target) ? current().calls : fs)[name](target, ...rest),
  ]);
  return { ...fs, ...Object.fromEntries(replaced) };
}

function statsOf({ ino, bytes, mtimeMs }, options) {
  const numbers = Object.entries({ dev: 1, ino, size: bytes.length, mtimeMs });
  return {
    ...Object.fromEntries(
      numbers.map(([name, value]) => [name, options?.bigint ? BigInt(value) : value]),
    ),
    isFile: () => true,
    isDirectory: () => false,
  };
}

function fail(code) {
  throw Object.assign(new Error(code), { code });
}
