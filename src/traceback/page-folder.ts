// Stores pages of packet digests on disk, with a folder for each router and a file for each page.
// The oldest pages are deleted when a router's space is used up.
import {
  mkdirSync,
  readFileSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { InputError, LimitError, WidespreadError } from "../errors.js";
import { CALL_BYTES_MAX, TRACE_PAGES_MAX } from "../limits.js";
import { describeError, errorCode } from "../platform/system-errors.js";
import type { Listing } from "./core/messages.js";
import {
  PAGE_ID,
  type Page,
  type Period,
  overlap,
  periodOf,
  readPage,
  spanning,
} from "./core/page.js";

export const DEFAULT_KEEP_BYTES = 1e9;

const SUFFIX = ".page";

/** A file takes a block of the disk, however short it is. */
const BLOCK_BYTES = 4096;

export class PageFolder {
  /** What is wrong with each damaged page that has been met. */
  readonly damage = new Set<string>();

  constructor(readonly path: string) {}

  routers(): string[] {
    return namesIn(this.path).filter(
      (name) => statSync(join(this.path, name), { throwIfNoEntry: false })?.isDirectory() ?? false,
    );
  }

  ids(router: string): string[] {
    return namesIn(join(this.path, router))
      .flatMap((name) => (name.endsWith(SUFFIX) ? name.slice(0, -SUFFIX.length) : []))
      .filter((id) => PAGE_ID.test(id));
  }

  list(router: string, period: Period): Listing {
    const ids = this.ids(router);
    const pages = ids.filter((id) => overlap(periodOf(id), period));
    if (pages.length > TRACE_PAGES_MAX) {
      throw new LimitError(
        `${router} has over ${TRACE_PAGES_MAX} pages for that time; allow less skew`,
      );
    }
    return { pages, held: ids.map(periodOf).reduce<Period | undefined>(spanning, undefined) };
  }

  pathOf(router: string, id: string): string {
    return join(this.path, router, id + SUFFIX);
  }

  read(router: string, id: string): Buffer {
    const path = this.pathOf(router, id);
    try {
      if (statSync(path).size < CALL_BYTES_MAX) return readFileSync(path);
    } catch (error) {
      throw new InputError(describeError(error), { cause: error });
    }
    throw new InputError("it is too large to be a page");
  }

  *pages(router: string, period: Period): Generator<Page | string> {
    for (const id of this.list(router, period).pages) {
      let page: Page | string;
      try {
        page = readPage(this.read(router, id));
      } catch (error) {
        if (!(error instanceof WidespreadError)) throw error;
        this.damage.add(`${this.pathOf(router, id)}: ${error.message}`);
        page = `the page ${id} cannot be read: ${error.message}`;
      }
      yield page;
    }
  }
}

/** Puts pages into a folder, and removes the longest kept when they take too much room. */
export class Ring {
  removed = 0;

  /** By path, in the order in which they were written. */
  readonly #sizes = new Map<string, number>();
  #bytes = 0;

  /** It takes over the pages that these routers have there. */
  constructor(
    readonly folder: PageFolder,
    routers: readonly string[],
    private readonly bytesMax: number,
  ) {
    const files = routers.flatMap((router) => {
      this.#guard(() => mkdirSync(join(folder.path, router), { recursive: true }));
      const paths = folder
        .ids(router)
        .sort()
        .map((id) => folder.pathOf(router, id));
      return paths.map((path) => ({ path, stats: this.#guard(() => statSync(path)) }));
    });
    files.sort((a, b) => a.stats.mtimeMs - b.stats.mtimeMs);
    for (const { path, stats } of files) this.#note(path, stats.size);
  }

  put(router: string, id: string, bytes: Buffer): void {
    const path = this.folder.pathOf(router, id);
    this.#guard(() => {
      for (const oldest of this.#sizes.keys()) {
        if (this.#bytes + Math.max(BLOCK_BYTES, bytes.length) <= this.bytesMax) break;
        rmSync(oldest, { force: true });
        this.#forget(oldest);
        this.removed++;
      }
      // One name serves all, so that crashes leave no trail of unfinished files.
      const unfinished = join(this.folder.path, router, ".unfinished");
      mkdirSync(join(this.folder.path, router), { recursive: true });
      writeFileSync(unfinished, bytes);
      renameSync(unfinished, path);
    });
    this.#note(path, bytes.length);
  }

  #note(path: string, size: number): void {
    this.#forget(path);
    this.#sizes.set(path, Math.max(BLOCK_BYTES, size));
    this.#bytes += Math.max(BLOCK_BYTES, size);
  }

  #forget(path: string): void {
    this.#bytes -= this.#sizes.get(path) ?? 0;
    this.#sizes.delete(path);
  }

  #guard<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw new WidespreadError(
        `cannot keep digests in ${this.folder.path}: ${describeError(error)}`,
        { cause: error },
      );
    }
  }
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch (error) {
    if (errorCode(error) === "ENOENT") return [];
    throw new InputError(`${folder}: ${describeError(error)}`, { cause: error });
  }
}
