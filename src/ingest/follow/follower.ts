// Follows the files that a path or a glob stands for, through rotation, truncation and copying.
//
// The owner of a `Follower` calls `poll` now and then, and new records go to the subscribers of its
// feed. `position` says how far each file has been read, so that a later follower can go on from
// there. Each file is read once, however many subscribers there are.
import { InputError } from "../../errors.js";
import { FOLLOWED_FILES_MAX } from "../../limits.js";
import { describeError, errorCode } from "../../platform/system-errors.js";
import { CopyIndex } from "./copies.js";
import type { Feed, Problem } from "./feed.js";
import { FollowedFile } from "./followed-file.js";
import { FormerPositions } from "./former-positions.js";
import { type Match, matchesOf, neighboursOf } from "./matches.js";
import { type ReadPosition, endOfLines } from "./read-position.js";

/** A file stays open this long after it last matched or grew, since its writer may still have it. */
const LINGER_MS = 60_000;

/** A last line that stays without its line break for this long is reported. */
const UNFINISHED_MS = 30_000;

export class Follower {
  /** The open files, by inode. */
  readonly #files = new Map<string, FollowedFile>();
  readonly #former: FormerPositions;
  /** The open files that so far hold nothing but what other files do. */
  readonly #possibleCopies = new Set<FollowedFile>();
  readonly #matchedAt = new WeakMap<FollowedFile, number>();
  /** The closed files that are older than every window: when each was last written to, by inode. */
  #dormant = new Map<string, number>();
  /** The problems that the last poll met outside the open files. */
  #problems: Problem[] = [];
  #hasPolled = false;

  constructor(
    private readonly pattern: string,
    private readonly feed: Feed,
    positions: readonly ReadPosition[] = [],
  ) {
    this.#former = new FormerPositions(positions);
  }

  /** Where to go on after a restart. It always agrees with what the subscribers have been given. */
  position(): ReadPosition[] {
    const open = [...this.#files.values()].map((file) => file.position);
    return [...open, ...this.#former.all()].filter(({ offset }) => offset > 0);
  }

  /** How many bytes wait to be read. It is undefined before the first poll. */
  lag(): number | undefined {
    const files = [...this.#files.values()];
    return this.#hasPolled ? files.reduce((total, file) => total + file.unreadBytes, 0) : undefined;
  }

  problems(): Problem[] {
    return [...this.#problems, ...[...this.#files.values()].flatMap(problemsOf)];
  }

  /**
   * Reads all that has been written up to now. Only one poll may run at a time. With a `leader`, no
   * file is read further than the leader has read it, so that the leader can then `absorb` this one.
   */
  async poll(signal: AbortSignal, leader?: Follower): Promise<void> {
    const now = Date.now();
    const since = this.feed.since();
    this.#findFiles(now, since);

    const files = [...this.#files.values()];
    await this.#readAll(files, signal, (file) =>
      leader ? leader.#files.get(file.inode)?.position.offset : undefined,
    );

    for (const file of files) {
      const lastActiveAt = Math.max(file.writtenAt, this.#matchedAt.get(file) ?? 0);
      if (now - lastActiveAt > LINGER_MS && !signal.aborted) this.#close(file, now);
    }
    this.#former.keep(({ seenAt, inode }) => seenAt >= since || this.#dormant.has(inode));
  }

  /**
   * If another follower of the same files has read exactly as far as this one, closes it and returns
   * true. This one can then go on for the subscribers of both. The other must just have polled with
   * this one as its leader.
   */
  absorb(other: Follower): boolean {
    const theirs = [...other.#files.values()];
    if (!theirs.every((file) => this.#isLevelWith(file))) return false;

    for (const file of theirs) {
      const own = this.#files.get(file.inode);
      // The other's rules may name a field that shows where a table's header is.
      if (own && file.layout && own.layout && file.layout !== own.layout) own.recogniseAgain();
      if (!own) this.#former.add(file.position);
    }
    other.close();
    return true;
  }

  close(): void {
    for (const file of this.#files.values()) this.#close(file, Date.now());
  }

  /** Whether this follower has delivered as much of a file as another follower's `file` has. */
  #isLevelWith(file: FollowedFile): boolean {
    const own = this.#files.get(file.inode);
    if (own) return own.position.digest === file.position.digest;

    // A file that is older than this follower's windows has been read for the other's longer one.
    const isDormant = Math.abs((this.#dormant.get(file.inode) ?? NaN) - file.writtenAt) <= 1;
    return isDormant && file.unreadBytes === 0;
  }

  #findFiles(now: number, since: number): void {
    this.#problems = [];
    for (const file of this.#files.values()) this.#inspect(file);

    const matches = this.#matches();
    if (!this.#hasPolled) this.#recover(matches, now, since);
    this.#hasPolled = true;

    for (const match of matches) if (match.writtenAt >= since) this.#follow(match, now);
    const old = matches.filter(
      ({ writtenAt, inode }) => writtenAt < since && !this.#files.has(inode),
    );
    this.#skipOldFiles(old, now);
  }

  /** Originals are read first, so that their copies can be recognised. */
  async #readAll(
    files: readonly FollowedFile[],
    signal: AbortSignal,
    limitOf: (file: FollowedFile) => number | undefined,
  ): Promise<void> {
    const copies = files.filter((file) => this.#possibleCopies.has(file) && file.unreadBytes > 0);
    for (const file of files)
      if (!this.#possibleCopies.has(file)) await file.read(signal, limitOf(file));
    if (copies.length === 0) return;

    const index = new CopyIndex(files, this.#former.all());
    for (const file of copies.sort((a, b) => a.writtenAt - b.writtenAt)) {
      const known = index.knownPartOf(file);
      if (known && known.offset > file.position.offset) file.resume(known);
      if (file.position.offset < endOfLines(file.descriptor, file.size))
        this.#possibleCopies.delete(file);

      await file.read(signal, limitOf(file));
      index.add(file);
    }
  }

  #inspect(file: FollowedFile): void {
    const former = file.inspect();
    if (former?.offset) this.#former.add({ ...former, seenAt: Date.now() });
    if (former) this.#possibleCopies.add(file);
  }

  #matches(): Match[] {
    try {
      const matches = matchesOf(this.pattern);
      if (matches.length === 0 && this.#files.size === 0)
        this.#addProblem(this.pattern, "there is no such file yet", false);
      return matches;
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.#addProblem(this.pattern, error.message, true);
      return [];
    }
  }

  /** Finds the files that were being read before a restart, if they no longer match. */
  #recover(matches: readonly Match[], now: number, since: number): void {
    const present = new Set(matches.map(({ inode }) => inode));
    const lost = this.#former.all().filter(({ inode }) => !present.has(inode));
    const inodes = new Set(lost.map(({ inode }) => inode));

    // They may have been rotated to any name, with lines that came after the last poll.
    for (const { path, inode, writtenAt } of neighboursOf(lost.map(({ origin }) => origin))) {
      const file = inodes.has(inode) && writtenAt >= since ? this.#open(path, false) : undefined;
      if (file && this.#possibleCopies.has(file)) this.#close(file, now);
      else if (file) present.add(inode);
    }

    // A reboot or a restore can give a file another device or inode. Its content is still checked.
    const inodeByPath = new Map(matches.map(({ path, inode }) => [path, inode]));
    this.#former.renumber(({ inode, origin }) =>
      present.has(inode) ? inode : (inodeByPath.get(origin) ?? inode),
    );
  }

  /** These have nothing for any window. They are marked as read, in case they grow again. */
  #skipOldFiles(matches: readonly Match[], now: number): void {
    for (const { path, inode, writtenAt } of matches) {
      const file = this.#dormant.get(inode) === writtenAt ? undefined : this.#open(path, false);
      if (!file) continue;

      const isStillOld = Math.abs(file.writtenAt - writtenAt) <= 1;
      if (isStillOld) file.skipTo(endOfLines(file.descriptor, file.size));
      this.#close(file, now);
    }
    this.#dormant = new Map(matches.map(({ inode, writtenAt }) => [inode, writtenAt]));
  }

  #follow({ path, inode }: Match, now: number): void {
    if (!this.#files.has(inode) && this.#files.size >= FOLLOWED_FILES_MAX) {
      this.#addProblem(path, `only ${FOLLOWED_FILES_MAX} files are followed at once`, true);
      return;
    }

    const file = this.#files.get(inode) ?? this.#open(path, true);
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
        this.#addProblem(path, describeError(error), true);
      return undefined;
    }
    // Since it was matched, the path has come to name a file that is open already.
    if (this.#files.has(file.inode)) {
      file.close();
      return undefined;
    }

    file.inspect();
    this.#files.set(file.inode, file);
    const position = this.#former.takeOwn(file);
    if (position) file.resume(position);
    else this.#possibleCopies.add(file);
    return file;
  }

  #close(file: FollowedFile, now: number): void {
    this.#former.add({ ...file.position, seenAt: now });
    this.#files.delete(file.inode);
    this.#possibleCopies.delete(file);
    file.close();
  }

  #addProblem(path: string, why: string, isLoss: boolean): void {
    this.#problems.push({ text: `${path}: ${why}`, isLoss });
  }
}

function problemsOf({ path, problem, hasUnfinishedLine, writtenAt }: FollowedFile): Problem[] {
  if (problem) return [{ text: `${path}: ${problem}`, isLoss: true }];
  if (!hasUnfinishedLine || Date.now() - writtenAt < UNFINISHED_MS) return [];

  const text = `${path}: its last line has no line break, and is not read until it has`;
  return [{ text, isLoss: false }];
}
