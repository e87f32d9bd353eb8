// Reads one source once for all the rules of a monitor.
//
// Rules that have read equally far share a `Reading`: one open reader, whose records fan out to all
// of them. A new rule, or one whose window has grown, first reads back in a reading of its own.
// When that has caught up, it is merged into the oldest reading, which is called its leader.
import type { Problem, Subscriber } from "../../ingest/follow/feed.js";
import { type ReadSettings, settingsFor } from "../../ingest/read-file.js";
import type { Source, SourceReader } from "./source.js";

/** Every poll has something to read. A reading is behind only if its poll takes longer than this. */
const PROMPT_POLL_MS = 1000;

export interface Subscription {
  /** Identifies the rule, also in the store. */
  readonly id: string;
  readonly subscriber: Subscriber;
  /** How far the rule had read before a restart. Without it, the rule reads back. */
  readonly position?: unknown;
}

export interface ReadingStatus {
  /** As `SourceReader.lag`. */
  readonly lag: number | undefined;
  /** Whether a poll has only just begun, so that some lag is no sign of falling behind. */
  readonly hasJustBegunPoll: boolean;
  readonly problems: Problem[];
}

class Reading {
  readonly reader: SourceReader;
  readonly closing = new AbortController();
  /** The poll in which this reading takes part, and when that began. */
  poll: Promise<void> | undefined;
  polledAt = 0;
  hasCaughtUp = false;

  constructor(
    source: Source,
    readonly settings: ReadSettings,
    readonly subscribers: Map<string, Subscriber>,
    position: unknown,
  ) {
    const all = (): Subscriber[] => [...subscribers.values()];
    const since = (): number =>
      Math.min(...all().map(({ destination }) => destination.moment().since));
    this.reader = source.open({ settings, subscribers: all, since }, position);
  }

  /** A poll that is running still uses the reader's files, so closing waits for it. */
  async close(): Promise<void> {
    this.closing.abort();
    await this.poll?.catch(() => undefined);
    this.reader.close();
  }
}

export class SharedSource {
  /** Identifies the source in the store. A source that is read in another way now is read again. */
  readonly id: string;

  /** The oldest first. */
  readonly #readings = new Set<Reading>();

  constructor(readonly source: Source) {
    this.id = `${source.name} ${JSON.stringify(source.settings)}`;
  }

  /** Rules that are subscribed together, with equal positions, share a reading from the start. */
  subscribe(subscriptions: readonly Subscription[]): void {
    const groups = new Map<string, Subscription[]>();
    for (const subscription of subscriptions) {
      const key = JSON.stringify([this.#settingsOf(subscription), subscription.position]);
      groups.set(key, [...(groups.get(key) ?? []), subscription]);
    }

    for (const group of groups.values()) {
      const subscribers = new Map(group.map(({ id, subscriber }) => [id, subscriber]));
      const [first] = group;
      this.#readings.add(
        new Reading(this.source, this.#settingsOf(first), subscribers, first.position),
      );
    }
  }

  unsubscribe(id: string): void {
    const reading = this.#readingOf(id);
    reading?.subscribers.delete(id);
    if (reading?.subscribers.size !== 0) return;

    this.#readings.delete(reading);
    void reading.close();
  }

  /** Reads what is new for a rule, or joins the poll that is doing so. */
  poll(id: string): Promise<void> {
    const reading = this.#readingOf(id);
    if (!reading) return Promise.resolve();
    if (reading.poll) return reading.poll;

    const [leader, ...others] = this.#readingsLike(reading);
    const canFollow = (one: Reading): boolean => one.hasCaughtUp && !one.poll;
    const isWithLeader = reading === leader || (canFollow(reading) && !leader.poll);
    return isWithLeader
      ? this.#startPoll(leader, others.filter(canFollow))
      : this.#startPoll(reading, []);
  }

  /** Resolves when a rule has been given all that was written before now. */
  async catchUp(id: string): Promise<void> {
    // A poll that is running may have looked before the last line was written.
    await this.#readingOf(id)?.poll;
    await this.poll(id);
  }

  status(id: string, since: number): ReadingStatus {
    const reading = this.#readingOf(id);
    if (!reading) return { lag: 0, hasJustBegunPoll: false, problems: [] };

    const { reader, poll, polledAt } = reading;
    return {
      lag: reader.lag(),
      hasJustBegunPoll: poll !== undefined && Date.now() - polledAt < PROMPT_POLL_MS,
      problems: [...(this.source.problems?.() ?? []), ...reader.problems(since)],
    };
  }

  /** Each reading's rules, and where they are to go on after a restart. */
  positions(): { source: string; rules: string[]; position: unknown }[] {
    return [...this.#readings].map(({ subscribers, reader }) => ({
      source: this.id,
      rules: [...subscribers.keys()],
      position: reader.position?.(),
    }));
  }

  /** Ends the running polls, so that the positions can be stored for the last time. */
  async stopPolling(): Promise<void> {
    const readings = [...this.#readings];
    for (const { closing } of readings) closing.abort();
    await Promise.allSettled(readings.flatMap(({ poll }) => poll ?? []));
  }

  close(): void {
    for (const { reader } of this.#readings) reader.close();
    this.#readings.clear();
  }

  #startPoll(leader: Reading, followers: readonly Reading[]): Promise<void> {
    const readings = [leader, ...followers];
    const poll = this.#pollAndMerge(leader, followers).finally(() => {
      for (const reading of readings) reading.poll = undefined;
    });
    for (const reading of readings) Object.assign(reading, { poll, polledAt: Date.now() });
    return poll;
  }

  /** The leader stands still while each follower reads up to it, so that they meet on a busy log. */
  async #pollAndMerge(leader: Reading, followers: readonly Reading[]): Promise<void> {
    const isOpen = ({ closing }: Reading): boolean => !closing.signal.aborted;
    if (isOpen(leader)) await leader.reader.poll?.(leader.closing.signal);
    leader.hasCaughtUp = leader.reader.lag() !== undefined;

    for (const follower of followers) {
      const { reader, closing, subscribers } = follower;
      if (isOpen(follower))
        await reader.poll?.(closing.signal, isOpen(leader) ? leader.reader : undefined);
      if (!isOpen(leader) || !isOpen(follower) || !leader.reader.absorb(reader)) continue;

      for (const [id, subscriber] of subscribers) leader.subscribers.set(id, subscriber);
      this.#readings.delete(follower);
    }
  }

  #readingOf(id: string): Reading | undefined {
    return [...this.#readings].find(({ subscribers }) => subscribers.has(id));
  }

  /** A rule that counts whole lines reads a log as a list, so it cannot share with the others. */
  #readingsLike({ settings }: Reading): Reading[] {
    return [...this.#readings].filter((other) => other.settings.format === settings.format);
  }

  #settingsOf({ subscriber }: Subscription): ReadSettings {
    return settingsFor(this.source.settings, subscriber.selection);
  }
}
