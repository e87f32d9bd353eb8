// The read positions of files that are no longer open, or no longer hold what was read. They are
// kept because the file may grow again, or a copy of it may turn up.
import { FOLLOWED_FILES_MAX } from "../../limits.js";
import { type ReadPosition, fits } from "./read-position.js";

export class FormerPositions {
  /** In the order in which they were added. */
  readonly #all = new Set<ReadPosition>();
  readonly #byInode = new Map<string, ReadPosition[]>();

  constructor(positions: readonly ReadPosition[]) {
    for (const position of positions) this.add(position);
  }

  all(): ReadPosition[] {
    return [...this.#all];
  }

  add(position: ReadPosition): void {
    this.#all.add(position);
    this.#byInode.set(position.inode, [...(this.#byInode.get(position.inode) ?? []), position]);
  }

  /** Removes and returns the latest position that has an open file's inode and fits its content. */
  takeOwn({ inode, descriptor }: { inode: string; descriptor: number }): ReadPosition | undefined {
    const own = this.#byInode.get(inode)?.findLast((position) => fits(position, descriptor));
    if (own) this.#remove(own);
    return own;
  }

  /** The latest position with an inode, whether or not the file still has that content. */
  latestOf(inode: string): ReadPosition | undefined {
    return this.#byInode.get(inode)?.at(-1);
  }

  /** Keeps the positions that pass a test, up to the limit. The oldest go first. */
  keep(test: (position: ReadPosition) => boolean): void {
    for (const position of this.#all) if (!test(position)) this.#remove(position);
    for (const position of this.all().slice(0, -FOLLOWED_FILES_MAX)) this.#remove(position);
  }

  /** Gives each position the inode that its file has now. */
  renumber(inodeOf: (position: ReadPosition) => string): void {
    const positions = this.all();
    this.#all.clear();
    this.#byInode.clear();
    for (const position of positions) this.add({ ...position, inode: inodeOf(position) });
  }

  #remove(position: ReadPosition): void {
    this.#all.delete(position);
    const others = this.#byInode.get(position.inode)?.filter((other) => other !== position) ?? [];
    if (others.length > 0) this.#byInode.set(position.inode, others);
    else this.#byInode.delete(position.inode);
  }
}
