// Finds out how much of a new file has been read already under another name, as after copytruncate.
// Lines with no time of their own would become fresh if they were read again.
import { basename } from "node:path";
import type { FollowedFile } from "./followed-file.js";
import { CONVINCING_BYTES } from "./packed-copies.js";
import {
  type ReadPosition,
  anchorsUpTo,
  digestAt,
  endOfLines,
  fits,
  readAt,
} from "./read-position.js";

/**
 * A new file is compared with at most this many files that share one of its anchors. Only files
 * that are mostly one banner have more, and the worst that follows is reading a copy again.
 */
const COMPARISONS_MAX = 16;

/** What has been read, indexed so that a look-up costs about the same for any number of files. */
export class CopyIndex {
  /** Positions by their anchor. Those from a store of format 1 have none, and are under "". */
  readonly #byAnchor = new Map<string, ReadPosition[]>();
  /** The open files, under each of their anchors. */
  readonly #openByAnchor = new Map<string, FollowedFile[]>();

  constructor(open: Iterable<FollowedFile>, former: readonly ReadPosition[]) {
    for (const position of former) this.#addPosition(position);
    for (const file of open) this.add(file);
  }

  /** Takes an open file, as far as it has been read by now. */
  add(file: FollowedFile): void {
    this.#addPosition(file.position);
    for (const anchor of file.anchors) append(this.#openByAnchor, anchor, file);
  }

  /** Where to go on in a file, if it begins as another one does. */
  knownPartOf(file: FollowedFile): ReadPosition | undefined {
    // A file that takes another's place, under the same name, is new even if it begins alike.
    const isOther = ({ origin }: ReadPosition): boolean => origin !== file.path;
    const isNamedAfter = ({ origin }: ReadPosition): boolean =>
      basename(file.path).startsWith(basename(origin));

    return [...this.#positionsWithin(file), ...this.#originalsReadBeyond(file)]
      .filter((one) => isOther(one) && (one.offset >= CONVINCING_BYTES || isNamedAfter(one)))
      .sort((a, b) => b.offset - a.offset)
      .at(0);
  }

  /** The latest positions whose last anchor is this one. */
  positionsAt(anchor: string): ReadPosition[] {
    return this.#byAnchor.get(anchor)?.slice(-COMPARISONS_MAX) ?? [];
  }

  #addPosition(position: ReadPosition): void {
    if (position.offset === 0) return;
    append(this.#byAnchor, position.anchor ?? "", position);
  }

  /** The positions up to which the file has the same content as what was read. */
  #positionsWithin({ descriptor, size }: FollowedFile): ReadPosition[] {
    const candidates = anchorsUpTo(descriptor, size).flatMap((anchor) => this.positionsAt(anchor));
    return [...candidates, ...(this.#byAnchor.get("") ?? [])].filter(
      (position) => position.offset <= size && fits(position, descriptor),
    );
  }

  /** The original may have grown, and been read further, since the copy was made. */
  #originalsReadBeyond(file: FollowedFile): ReadPosition[] {
    const { descriptor, size } = file;
    const end = endOfLines(descriptor, size);
    if (end === 0 || !readAt(descriptor, end - 1, 1).includes("\n")) return [];

    const digest = digestAt(descriptor, end);
    const anchor = anchorsUpTo(descriptor, end).at(-1) ?? "";
    return (this.#openByAnchor.get(anchor)?.slice(-COMPARISONS_MAX) ?? [])
      .filter((other) => other !== file && other.position.offset > end)
      .filter((other) => digestAt(other.descriptor, end) === digest)
      .map((other) => ({ ...other.position, offset: end }));
  }
}

function append<Key, Value>(lists: Map<Key, Value[]>, key: Key, value: Value): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}
