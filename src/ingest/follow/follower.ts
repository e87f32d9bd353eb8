// Follows the files that a path or a glob stands for, through rotation, truncation and copying.
import { InputError } from "../../errors.js";
import { FOLLOWED_FILES_MAX } from "../../limits.js";
import { describeError, errorCode } from "../../platform/system-errors.js";
import { knownPartOf } from "./copies.js";
import { FollowedFile } from "./followed-file.js";
import { type Match, matchesOf, neighboursOf } from "./matches.js";
import type { Feed, Problem } from "./progress.js";
import { type ReadPosition, endOfLines, fits } from "./read-position.js";

/** A writer may keep to a file for a while after it has been rotated away or deleted. */
const LINGER_MS = 60_000;

/** A last line that stays without its end for this long is worth a word. */
const UNFINISHED_MS = 30_000;

export class Follower {
  readonly #files = new Map<string, FollowedFile>();
  /** Of files that are no longer open, or no longer hold what was read. A copy may yet turn up. */
  #former: ReadPosition[];
  /** The files that so far hold nothing but what other files do. */
  readonly #copies = new Set<FollowedFile>();
  readonly #matchedAt = new WeakMap<FollowedFile, number>();
  /** By inode, when each closed file that is older than the window was last written to. */
  #dormant = new Map<string, number>();
  #problems: Problem[] = [];
  #hasPolled = false;

  constructor(
    private readonly pattern: string,
    private readonly feed: Feed,
    positions: readonly ReadPosition[] = [],
  ) {
    this.#former = [...positions];
  }

  /** Where to go on after a restart. They agree with the timeline between any two turns. */
  positions(): ReadPosition[] {
    const open = [...this.#files.values()].map((file) => file.position);
    return [...open, ...this.#former].filter(({ offset }) => offset > 0);
  }

  /** How many bytes wait to be read. Before the first look, nobody knows. */
  get lag(): number | undefined {
    const files = [...this.#files.values()];
    return this.#hasPolled ? files.reduce((total, file) => total + file.unreadBytes, 0) : undefined;
  }

  problems(): Problem[] {
    const ofFiles = [...this.#files.values()].flatMap(
      ({ path, problem, hasUnfinishedLine, writtenAt }): Problem[] => {
        if (problem) return [{ text: `${path}: ${problem}`, isLoss: true }];
        if (!hasUnfinishedLine || Date.now() - writtenAt < UNFINISHED_MS) return [];
        return [
          {
            text: `${path}: its last line has no line break, and is not read until it has`,
            isLoss: false,
          },
        ];
      },
    );
    return [...this.#problems, ...ofFiles];
  }

  /** Reads all that has been written up to now. Only one look may run at a time. */
  async poll(signal: AbortSignal): Promise<void> {
    const { now, since } = this.feed.timeline.moment();
    this.#problems = [];
    for (const file of this.#files.values()) this.#inspect(file);
    const matches = this.#matches();
    if (!this.#hasPolled) this.#recover(matches, now, since);
    for (const match of matches) if (match.writtenAt >= since) this.#admit(match, now);
    this.#passOver(
      matches.filter((match) => match.writtenAt < since && !this.#files.has(match.inode)),
      now,
    );
    this.#hasPolled = true;

    // Originals go first, so that their copies can be known for what they are.
    const files = [...this.#files.values()];
    const copies = files.filter((file) => this.#copies.has(file));
    for (const file of files) if (!this.#copies.has(file)) await file.read(signal);
    for (const file of copies.sort((a, b) => a.writtenAt - b.writtenAt)) {
      if (file.unreadBytes > 0) this.#skipWhatIsKnown(file);
      await file.read(signal);
    }

    for (const file of files) {
      const lastSign = Math.max(file.writtenAt, this.#matchedAt.get(file) ?? 0);
      if (now - lastSign > LINGER_MS && !signal.aborted) this.#close(file, now);
    }
    this.#former = this.#former
      .filter(({ seenAt, inode }) => seenAt >= since || this.#dormant.has(inode))
      .slice(-FOLLOWED_FILES_MAX);
  }

  close(): void {
    for (const file of this.#files.values()) this.#close(file, Date.now());
  }

  #inspect(file: FollowedFile): void {
    const former = file.inspect();
    if (former?.offset) this.#former.push({ ...former, seenAt: Date.now() });
    if (former) this.#copies.add(file);
  }

  #matches(): Match[] {
    try {
      const matches = matchesOf(this.pattern);
      if (matches.length === 0 && this.#files.size === 0)
        this.#complain(this.pattern, "there is no such file yet", false);
      return matches;
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.#complain(this.pattern, error.message, true);
      return [];
    }
  }

  /** Finds the files that were being read before a restart, if they no longer match. */
  #recover(matches: readonly Match[], now: number, since: number): void {
    const present = new Set(matches.map(({ inode }) => inode));
    const lost = this.#former.filter(({ inode }) => !present.has(inode));
    const inodes = new Set(lost.map(({ inode }) => inode));

    // They may have been rotated to any name, with lines that came after the last look.
    for (const { path, inode, writtenAt } of neighboursOf(lost.map(({ origin }) => origin))) {
      const file = inodes.has(inode) && writtenAt >= since ? this.#open(path, false) : undefined;
      if (file && this.#copies.has(file)) this.#close(file, now);
      else if (file) present.add(inode);
    }

    // A reboot or a restore can give a file another device or inode. Its content is still checked.
    const byPath = new Map(matches.map(({ path, inode }) => [path, inode]));
    this.#former = this.#former.map((mark) =>
      present.has(mark.inode) ? mark : { ...mark, inode: byPath.get(mark.origin) ?? mark.inode },
    );
  }

  /** These have nothing for the window. They are marked as read, in case they grow again. */
  #passOver(matches: readonly Match[], now: number): void {
    for (const { path, inode, writtenAt } of matches) {
      const file = this.#dormant.get(inode) === writtenAt ? undefined : this.#open(path, false);
      if (!file) continue;
      // It may have been written to since it was matched.
      if (Math.abs(file.writtenAt - writtenAt) <= 1)
        file.skipTo(endOfLines(file.descriptor, file.size));
      this.#close(file, now);
    }
    this.#dormant = new Map(matches.map(({ inode, writtenAt }) => [inode, writtenAt]));
  }

  #admit({ path, inode }: Match, now: number): void {
    let file = this.#files.get(inode);
    if (!file && this.#files.size >= FOLLOWED_FILES_MAX) {
      this.#complain(path, `only ${FOLLOWED_FILES_MAX} files are followed at once`, true);
      return;
    }
    file ??= this.#open(path, true);
    if (!file) return;
    file.path = path;
    this.#matchedAt.set(file, now);
  }

  #open(path: string, isNeeded: boolean): FollowedFile | undefined {
    let file: FollowedFile;
    try {
      file = new FollowedFile(path, this.feed);
    } catch (error) {
      if (isNeeded && errorCode(error) !== "ENOENT")
        this.#complain(path, describeError(error), true);
      return undefined;
    }
    // The path has come to name a file that is open already, since it was matched.
    if (this.#files.has(file.inode)) {
      file.close();
      return undefined;
    }

    file.inspect();
    this.#files.set(file.inode, file);
    const own = this.#former.findLast(
      (mark) => mark.inode === file.inode && fits(mark, file.descriptor),
    );
    this.#former = this.#former.filter((mark) => mark !== own);
    if (own) file.resume(own);
    else this.#copies.add(file);
    return file;
  }

  #skipWhatIsKnown(file: FollowedFile): void {
    const known = knownPartOf(file, [...this.#files.values()], this.#former);
    if (known && known.offset > file.position.offset) file.resume(known);
    if (file.position.offset < endOfLines(file.descriptor, file.size)) this.#copies.delete(file);
  }

  #close(file: FollowedFile, now: number): void {
    this.#former.push({ ...file.position, seenAt: now });
    this.#files.delete(file.inode);
    this.#copies.delete(file);
    file.close();
  }

  #complain(path: string, why: string, isLoss: boolean): void {
    this.#problems.push({ text: `${path}: ${why}`, isLoss });
  }
}
