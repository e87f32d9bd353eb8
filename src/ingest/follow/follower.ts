// Follows the files that a path or a glob stands for, through rotation, truncation and copying.
//
// The owner of a `Follower` calls `poll` now and then, and new records go to the subscribers of its
// feed. `position` says how far each file has been read, so that a later follower can go on from
// there. Each file is read once, however many subscribers there are.
import { resolve } from "node:path";
import { InputError } from "../../errors.js";
import { FOLLOWED_FILES_MAX } from "../../limits.js";
import { describeError, errorCode } from "../../platform/system-errors.js";
import { CopyIndex } from "./copies.js";
import type { Feed, Problem } from "./feed.js";
import { FollowedFile } from "./followed-file.js";
import { FormerPositions } from "./former-positions.js";
import {
  type Match,
  PACKED_SUFFIX,
  describeAbsence,
  matchesOf,
  neighboursOf,
} from "./matching-files.js";
import { type Look, type ReadPosition, endOfLines } from "./read-position.js";

/** A file stays open this long after it last matched or grew, since its writer may still have it. */
const LINGER_MS = 60_000;

/** A file may be missing for this long, as it is in the middle of a rotation. */
const ROTATION_MS = 3000;

/** A last line that stays without its line break for this long is reported. */
const UNFINISHED_MS = 30_000;

export class Follower {
  /** The open files, by inode. */
  readonly #files = new Map<string, FollowedFile>();
  readonly #former: FormerPositions;
  /** The open files that so far hold nothing but what other files do. */
  readonly #possibleCopies = new Set<FollowedFile>();
  readonly #matchedAt = new WeakMap<FollowedFile, number>();
  /** The closed files that are older than every window, as they last matched, by inode. */
  #dormant = new Map<string, Match>();
  /** When the pattern last matched more than rotated files. */
  #presentAt = 0;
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
    return [...open, ...this.#former.all()].filter(
      ({ offset, lastLook }) => offset > 0 || lastLook?.size === 0,
    );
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
    return isUnchanged(this.#dormant.get(file.inode), file) && file.unreadBytes === 0;
  }

  #findFiles(now: number, since: number): void {
    this.#problems = [];
    for (const file of this.#files.values()) this.#inspect(file);

    const matches = this.#matches(now);
    if (!this.#hasPolled) this.#recover(matches, now, since);
    this.#hasPolled = true;

    // The file that the pattern names is always followed, since its time may be wrong.
    const named = resolve(this.pattern);
    const old: Match[] = [];
    for (const match of matches) {
      const writtenAt = this.#files.get(match.inode)?.writtenAt ?? match.modifiedAt;
      if (writtenAt >= since || match.path === named) this.#follow(match, now);
      else if (!this.#files.has(match.inode)) old.push(match);
    }
    this.#skipOldFiles(old, now, since);
  }

  /** Originals are read first, so that their copies can be recognised. */
  async #readAll(
    files: readonly FollowedFile[],
    signal: AbortSignal,
    limitOf: (file: FollowedFile) => number | undefined,
  ): Promise<void> {
    const copies = files.filter((file) => this.#possibleCopies.has(file) && file.unreadBytes > 0);
    for (const file of files)
      if (!this.#possibleCopies.has(file)) await file.read(signal, { limit: limitOf(file) });
    if (copies.length === 0) return;

    const index = new CopyIndex(files, this.#former.all());
    const positionsAt = (anchor: string): ReadPosition[] => index.positionsAt(anchor);
    const rank = ({ path }: FollowedFile): number => Number(PACKED_SUFFIX.test(path));
    for (const file of copies.sort((a, b) => rank(a) - rank(b) || a.writtenAt - b.writtenAt)) {
      const known = index.knownPartOf(file);
      if (known && known.offset > file.position.offset) file.resume(known);

      const { offset } = file.position;
      await file.read(signal, { limit: limitOf(file), positionsAt });
      if (file.position.offset > offset) this.#possibleCopies.delete(file);
      index.add(file);
    }
  }

  #inspect(file: FollowedFile): void {
    const former = file.inspect();
    if (former?.offset) this.#former.add({ ...former, seenAt: Date.now() });
    if (former) this.#possibleCopies.add(file);
  }

  #matches(now: number): Match[] {
    try {
      const matches = matchesOf(this.pattern);
      if (matches.some(({ isRotated }) => !isRotated)) this.#presentAt = now;
      else if (now - this.#presentAt > ROTATION_MS)
        this.#addProblem(this.pattern, describeAbsence(this.pattern), false);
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
    for (const { path, inode } of neighboursOf(lost.map(({ origin }) => origin))) {
      const file = inodes.has(inode) ? this.#open(path, false) : undefined;
      if (file && (this.#possibleCopies.has(file) || file.writtenAt < since))
        this.#close(file, now);
      else if (file) present.add(inode);
    }

    // A reboot or a restore can give a file another device or inode. Its content is still checked.
    const inodeByPath = new Map(matches.map(({ path, inode }) => [path, inode]));
    this.#former.renumber(({ inode, origin }) =>
      present.has(inode) ? inode : (inodeByPath.get(origin) ?? inode),
    );
  }

  /**
   * By their times, these have nothing for any window. They are marked as read, in case they grow
   * again. One that has grown since it was last seen is followed, whatever its time.
   */
  #skipOldFiles(matches: readonly Match[], now: number, since: number): void {
    const dormant = new Map<string, Match>();
    for (const match of matches) {
      const { path, inode } = match;
      const isKnown = isUnchanged(this.#dormant.get(inode), match);
      const file = isKnown ? undefined : this.#open(path, false);
      if (file && file.writtenAt >= since) {
        this.#matchedAt.set(file, now);
        continue;
      }

      dormant.set(inode, match);
      file?.skipTo(endOfLines(file.descriptor, file.size));
      if (file) this.#close(file, now);
    }
    this.#dormant = dormant;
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
    const latest = this.#former.latestOf(file.inode);
    const position = this.#former.takeOwn(file);
    if (position?.offset) file.resume(position);
    else this.#possibleCopies.add(file);

    // A file with other content is the same one, truncated, if its name and its time have stayed.
    const wasTruncated = latest?.origin === path && latest.lastLook?.modifiedAt === file.modifiedAt;
    const earlier = position ?? (wasTruncated ? latest : undefined);
    if (earlier?.lastLook) file.compareWith(earlier.lastLook, earlier.seenAt);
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

function isUnchanged(before: Look | undefined, { size, modifiedAt }: Look): boolean {
  return before?.size === size && Math.abs(before.modifiedAt - modifiedAt) <= 1;
}

function problemsOf({ path, problem, hasUnfinishedLine, writtenAt }: FollowedFile): Problem[] {
  if (problem) return [{ text: `${path}: ${problem}`, isLoss: true }];
  if (!hasUnfinishedLine || Date.now() - writtenAt < UNFINISHED_MS) return [];

  const text = `${path}: its last line has no line break, and is not read until it has`;
  return [{ text, isLoss: false }];
}
